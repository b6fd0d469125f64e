package calvin

import (
	"bytes"
	"fmt"
	"maps"
	"slices"

	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/lsm"
)

// rowSet gathers the rows of one vShard that a conflict batch needs from its ranges. It
// is one set for all of them: a row that a range does not need does it no harm.
type rowSet struct {
	rows map[string]exec.Row
	// cleared has the batch's range deletes so far.
	cleared  []span
	examined int
}

// gather adds the rows that t needs to set and their bytes to size, and reports
// whether that is within the limits.
func (s *Scheduler) gather(set *rowSet, t *transaction, rules *exec.Rules, size *int) bool {
	s.exposeWrites()
	if set.rows == nil {
		set.rows = map[string]exec.Row{}
	}
	x := s.executor
	fits := func() bool { return *size <= rules.Read && set.examined <= rules.Examine && x.Err() == nil }
	for _, sp := range t.spansOn(s.self, s.routes) {
		left := set.needed(&sp)
		if !fits() {
			return false
		}
		err := s.storage.Rows(sp.lower, sp.upper, sp.Reverse, s.clock, func(key []byte, v lsm.Value) bool {
			set.examined += len(key) + exec.RowOverhead
			if sp.Filter != nil {
				needed := x.Needs(&t.Txn, rules, sp.Filter, key, v.Data)
				set.examined += x.Work()
				if !needed {
					return fits()
				}
			}
			*size += set.add(key, v, sp.Bare)
			// Only a row that is sure to be the same at the commit counts.
			if v.Expires == 0 && !s.locks.isHeldExclusively(key) {
				left--
			}
			return left != 0 && fits()
		})
		x.Fail(err)
	}
	return fits()
}

// needed returns how many rows are enough for sp whatever the batch has deleted
// before it, or -1 for all.
func (set *rowSet) needed(sp *span) int {
	set.examined += exec.RangeOverhead + len(set.cleared)*exec.RowOverhead
	rows, all := sp.Limit, sp.Limit == 0
	for i := range set.cleared {
		if earlier := &set.cleared[i]; earlier.overlaps(sp) {
			rows, all = rows+earlier.Limit, all || earlier.Limit == 0
		}
	}
	if sp.Exclusive {
		set.cleared = append(set.cleared, *sp)
	}
	if all {
		return -1
	}
	return rows
}

// add returns by how many bytes the set grew.
func (set *rowSet) add(key []byte, v lsm.Value, bare bool) int {
	if old, found := set.rows[string(key)]; found && (bare || !old.Bare) {
		return 0
	}
	if bare {
		v.Data = nil
	}
	v.Data = bytes.Clone(v.Data)
	set.rows[string(key)] = exec.Row{Value: v, Bare: bare}
	return len(key) + len(v.Data) + exec.RowOverhead
}

func (set *rowSet) encode() (b []byte) {
	if len(set.rows) == 0 {
		return nil
	}
	for _, key := range slices.Sorted(maps.Keys(set.rows)) {
		row := set.rows[key]
		b = wire.Bytes(b, key)
		b = appendValue(b, &row.Value)
		b = wire.Bool(b, row.Bare)
	}
	return b
}

// viewOf returns the view for a run of o on cells, or nil if it has no ranges.
func (s *Scheduler) viewOf(o *lockOwner, cells []*exec.Cell) *exec.View {
	if !slices.ContainsFunc(o.txns, func(t transaction) bool { return t.Access.Has(program.Ranges) }) {
		return nil
	}
	var rows []exec.Row
	for _, r := range o.reads {
		in := wire.NewReader(r.rows)
		for in.Len() > 0 {
			row := exec.Row{Key: in.Bytes(), Value: readValue(&in), Bare: in.Bool()}
			if _, _, _, ok := keyspace.Split(row.Key); ok {
				rows = append(rows, row)
			} else {
				in.Fail()
			}
		}
		if err := in.Err(); err != nil {
			s.exchange.err = fmt.Errorf("the rows of vShard %d: %w", r.from, err)
		}
	}
	view := exec.NewView(rows)
	for i := range o.txns {
		view.Name(&o.txns[i].Txn, cells)
	}
	return view
}

// adoptRangeDeletes keeps a conflict batch's deletes of this vShard's rows.
func (s *Scheduler) adoptRangeDeletes(view *exec.View) {
	for _, c := range view.Unnamed() {
		_, key, _, _ := keyspace.Split(c.Key)
		if c.Written > 0 && s.routes.OwnerOf(key) == s.self {
			s.adoptWrite(s.locks.CellOf(c.Key), c)
		}
	}
}
