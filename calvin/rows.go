package calvin

import (
	"bytes"
	"fmt"
	"maps"
	"slices"

	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/lsm"
)

// rowSet gathers the rows of one vShard that a group needs from its ranges. It
// is one set for all of them: a row that a range does not need does it no harm.
type rowSet struct {
	rows map[string]row
	// cleared has the group's range deletes so far.
	cleared  []span
	examined int
}

// gather adds the rows that t needs to set and their bytes to size, and reports
// whether that is within the limits.
func (s *Scheduler) gather(set *rowSet, t *transaction, limits *Rules, size *int) bool {
	s.exposeWrites()
	if set.rows == nil {
		set.rows = map[string]row{}
	}
	x := &s.executor
	fits := func() bool { return *size <= limits.Read && set.examined <= limits.Examine && x.err == nil }
	for _, sp := range t.spansOn(s.self, s.routes) {
		left := set.needed(&sp)
		if !fits() {
			return false
		}
		x.err = x.storage.Rows(sp.lower, sp.upper, sp.Reverse, s.clock, func(key []byte, v lsm.Value) bool {
			set.examined += len(key) + rowOverhead
			if sp.Filter != nil {
				x.frame = frame{txn: t, in: wire.NewReader(sp.Filter), limits: limits}
				// A row that the filter fails on goes too, for all to fail on it.
				skipped := !x.holdsFor(x.userKey(key), v.Data) && x.verdict == Committed
				if set.examined += x.work(); skipped {
					return fits()
				}
			}
			*size += set.add(key, v, sp.Bare)
			// Only a row that is sure to be the same at the commit counts.
			if k := s.locks.keys[string(key)]; v.Expires == 0 && (k == nil || k.holders == 0 || !k.exclusive) {
				left--
			}
			return left != 0 && fits()
		})
	}
	return fits()
}

// needed returns how many rows are enough for sp whatever the group has deleted
// before it, or -1 for all.
func (set *rowSet) needed(sp *span) int {
	set.examined += rangeOverhead + len(set.cleared)*rowOverhead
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
	if old, found := set.rows[string(key)]; found && (bare || !old.bare) {
		return 0
	}
	if bare {
		v.Data = nil
	}
	v.Data = bytes.Clone(v.Data)
	set.rows[string(key)] = row{Value: v, bare: bare}
	return len(key) + len(v.Data) + rowOverhead
}

func (set *rowSet) encode() (b []byte) {
	if len(set.rows) == 0 {
		return nil
	}
	for _, key := range slices.Sorted(maps.Keys(set.rows)) {
		w := set.rows[key]
		b = wire.Bool(appendVersion(wire.Bytes(b, key), &w.Value), w.bare)
	}
	return b
}

// groupView is the database as a group that has ranges sees it.
type groupView struct {
	// rows is what all participants contributed, in order.
	rows  []row
	cells map[string]*cell
	// changed has the cells that the group has written, and unnamed those that
	// are none of its keys.
	changed, unnamed []*cell
}

// viewOf returns the view for a run of u on cells, or nil if it has no ranges.
func (s *Scheduler) viewOf(u *unit, cells []*cell) *groupView {
	if !slices.ContainsFunc(u.txns, func(t transaction) bool { return t.access&program.Ranges != 0 }) {
		return nil
	}
	view := &groupView{cells: map[string]*cell{}}
	for i := range u.txns {
		u.txns[i].accesses(func(key []byte, slot int32, _ program.Access) {
			if c := cells[slot]; key != nil && c.key == nil {
				c.key = keyspace.AppendKey(nil, u.txns[i].Tenant, key)
				view.cells[string(c.key)] = c
			}
		})
	}
	for _, c := range u.reads {
		in := wire.NewReader(c.rows)
		for in.Len() > 0 {
			w := row{key: in.Bytes(), Value: readVersion(&in), bare: in.Bool()}
			if _, _, _, ok := keyspace.Split(w.key); ok {
				view.rows = append(view.rows, w)
			} else {
				in.Fail()
			}
		}
		if err := in.Err(); err != nil {
			s.exchange.err = fmt.Errorf("the rows of vShard %d: %w", c.from, err)
		}
	}
	slices.SortFunc(view.rows, func(a, b row) int { return bytes.Compare(a.key, b.key) })
	return view
}

func (v *groupView) cellOf(stored []byte) *cell {
	c := v.cells[string(stored)]
	if c == nil {
		c = &cell{key: stored, loaded: true}
		v.cells[string(stored)], v.unnamed = c, append(v.unnamed, c)
	}
	return c
}

func (v *groupView) within(lower, upper []byte, reverse bool, yield func(row) bool) {
	find := func(key []byte) int {
		at, _ := slices.BinarySearchFunc(v.rows, key, func(w row, key []byte) int { return bytes.Compare(w.key, key) })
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

// keepUnnamed keeps a group's deletes of this vShard's rows.
func (s *Scheduler) keepUnnamed(view *groupView) {
	for _, c := range view.unnamed {
		if _, key, _, _ := keyspace.Split(c.key); c.written > 0 && s.routes.OwnerOf(key) == s.self {
			kept := s.locks.cellOf(c.key)
			kept.value, kept.loaded = c.value, true
			s.recordWrite(kept)
		}
	}
}
