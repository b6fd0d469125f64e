package exec

import (
	"bytes"
	"slices"

	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/program"
)

// View stands in for storage while a conflict batch with ranges runs. Its rows
// come from all participants, so that each of them scans the same.
type View struct {
	rows  []Row // sorted by key
	cells map[string]*Cell
	// changed has the cells that the batch has written, and unnamed those that
	// are none of its keys.
	changed, unnamed []*Cell
}

// NewView takes over rows.
func NewView(rows []Row) *View {
	slices.SortFunc(rows, func(a, b Row) int { return bytes.Compare(a.Key, b.Key) })
	return &View{rows: rows, cells: map[string]*Cell{}}
}

// Name gives their keys to the cells that t mentions, so that a scan finds them.
func (v *View) Name(t *Txn, cells []*Cell) {
	t.Mentions(func(key []byte, slot int32, _ program.Access) {
		if c := cells[slot]; key != nil && c.Key == nil {
			c.Key = keyspace.AppendKey(nil, t.Tenant, key)
			v.cells[string(c.Key)] = c
		}
	})
}

// NoteChange shows later scans the value of c. Call it once for each changed cell.
func (v *View) NoteChange(c *Cell) { v.changed = append(v.changed, c) }

// Unnamed returns the cells that range deletes have asked for beside the named ones.
func (v *View) Unnamed() []*Cell { return v.unnamed }

// CellOf implements CellTable.
func (v *View) CellOf(stored []byte) *Cell {
	c := v.cells[string(stored)]
	if c == nil {
		c = &Cell{Key: stored, Loaded: true}
		v.cells[string(stored)] = c
		v.unnamed = append(v.unnamed, c)
	}
	return c
}

func (v *View) within(lower, upper []byte, reverse bool, yield func(Row) bool) {
	find := func(key []byte) int {
		at, _ := slices.BinarySearchFunc(v.rows, key, func(w Row, key []byte) int { return bytes.Compare(w.Key, key) })
		return at
	}
	rows := v.rows[find(lower):find(upper)]
	for i := range rows {
		if reverse {
			i = len(rows) - 1 - i
		}
		if !yield(rows[i]) {
			return
		}
	}
}
