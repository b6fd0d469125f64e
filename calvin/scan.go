package calvin

import (
	"bytes"
	"slices"

	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/opcode"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/lsm"
)

// What these cost toward the limits, beside their bytes.
const (
	rangeOverhead = 1 << 10
	rowOverhead   = 16
	// unnamedOverhead is for a deleted row, which needs a cell of its own.
	unnamedOverhead = 64
)

// cellTable has one cell for each stored key.
type cellTable interface {
	cellOf(stored []byte) *cell
}

// row is a stored key and its value.
type row struct {
	key []byte
	lsm.Value
	// bare is true if another vShard has left the data out.
	bare bool
}

func (x *executor) userKey(stored []byte) []byte { return stored[1+len(x.txn.Tenant):] }

func (x *executor) examine(size int) {
	if x.examined += size; x.examined > x.limits.Examine {
		x.abort(examinedTooMuch, nil)
	}
}

// ranged runs an operation on a range, from its other operands on.
func (x *executor) ranged(op opcode.Code, r program.Range) {
	switch op {
	case opcode.Scan:
		x.answer(scanItem, nil, nil)
		x.scanUpTo(&r, func(w *row) bool {
			x.countRead(x.userKey(w.key), len(w.Data))
			x.answer(rowItem, x.userKey(w.key), w.Data)
			return true
		})
	case opcode.DeleteRange:
		x.scanUpTo(&r, func(w *row) bool {
			x.written += unnamedOverhead
			x.write(x.userKey(w.key), x.table.cellOf(w.key), lsm.Value{Deleted: true})
			return true
		})
	case opcode.RangeUnchanged:
		x.validateRange(&r, x.in.Uint64(), x.in.Uint64())
	default:
		x.changeWhere(op, &r)
	}
}

// validateRange needs no dead versions. A row that is no newer than the
// snapshot was in it, so if there are as many, they are the same.
func (x *executor) validateRange(r *program.Range, at, rows uint64) {
	var seen uint64
	x.scan(r, func(w *row) bool {
		if seen++; w.Timestamp > at {
			x.abort(conflict, x.userKey(w.key))
		}
		return true
	})
	if seen != rows && x.verdict == Committed {
		x.abort(conflict, r.Lower)
		x.detail = "a row of the range that starts there is gone"
	}
}

// changeWhere finds all the rows before it changes one.
func (x *executor) changeWhere(op opcode.Code, r *program.Range) {
	access := program.Writes
	if op == opcode.UpdateWhere {
		access |= program.Reads | program.Stores
	}
	var matches []namedKey
	in, slots := x.in, x.slots
	x.scan(r, func(w *row) bool {
		// A row that came without its data is one that this range does not need.
		if x.in, x.slots = in, slots; !w.bare && x.holdsFor(x.userKey(w.key), w.Data) {
			key := bytes.Clone(x.userKey(w.key))
			matches = append(matches, namedKey{key: key, cell: x.named(key, access, Mispredicted)})
		}
		return r.Limit == 0 || len(matches) < r.Limit
	})
	slots = slots[program.SkipCondition(&in):]
	for _, m := range matches {
		switch x.in, x.slots = in, slots; {
		case x.verdict != Committed:
		case op == opcode.DeleteWhere:
			x.write(m.key, m.cell, lsm.Value{Deleted: true})
		default:
			x.row = x.stored(m.key, m.cell)
			x.store(m.key, m.cell, x.value(), m.cell.value.Expires)
			x.examine(in.Len() - x.in.Len())
		}
	}
	if op == opcode.UpdateWhere {
		slots = slots[program.SkipValue(&in):]
	}
	x.in, x.slots = in, slots
}

// holdsFor evaluates the condition at x.in for a row.
func (x *executor) holdsFor(key, data []byte) bool {
	before := x.in.Len()
	x.row = operand{kind: text, text: data, key: key}
	holds := x.condition()
	x.examine(before - x.in.Len())
	return holds
}

// scanUpTo is scan that ends at the range's limit.
func (x *executor) scanUpTo(r *program.Range, visit func(*row) bool) {
	left := r.Limit
	x.scan(r, func(w *row) bool {
		left--
		return visit(w) && left != 0
	})
}

// scan visits the live rows of r as the transaction sees them, until it aborts.
// A row is valid during its visit.
func (x *executor) scan(r *program.Range, visit func(*row) bool) {
	lower, upper := keyspace.StoredBounds(x.txn.Tenant, r.Lower, r.Upper)
	if x.examine(rangeOverhead); x.verdict != Committed || x.err != nil || bytes.Compare(lower, upper) >= 0 {
		return
	}
	direction := 1
	if r.Reverse {
		direction = -1
	}
	changed, going := x.changedIn(lower, upper, direction), true
	var current row
	offer := func(w row) {
		if going && w.Live(x.now) {
			current = w
			x.examine(len(w.key) + rowOverhead)
			going = x.verdict == Committed && visit(&current) && x.verdict == Committed
		}
	}
	x.unchangedRows(lower, upper, r.Reverse, func(w row) bool {
		replaced := false
		for ; len(changed) > 0 && direction*bytes.Compare(changed[0].key, w.key) <= 0; changed = changed[1:] {
			offer(row{key: changed[0].key, Value: changed[0].value})
			replaced = bytes.Equal(changed[0].key, w.key)
		}
		if !replaced {
			offer(w)
		}
		return going
	})
	for _, c := range changed {
		offer(row{key: c.key, Value: c.value})
	}
}

// changedIn returns the cells in a range whose writes are not yet stored, in order.
func (x *executor) changedIn(lower, upper []byte, direction int) []*cell {
	var cells []*cell
	consider := func(c *cell) {
		if x.examined += rowOverhead; bytes.Compare(lower, c.key) <= 0 && bytes.Compare(c.key, upper) < 0 {
			cells = append(cells, c)
		}
	}
	for i := range x.undo {
		consider(x.undo[i].cell)
	}
	if x.group != nil {
		for _, c := range x.group.changed {
			consider(c)
		}
	}
	slices.SortFunc(cells, func(a, b *cell) int { return direction * bytes.Compare(a.key, b.key) })
	return slices.Compact(cells)
}

// unchangedRows yields the rows as they were before the transaction or its group.
func (x *executor) unchangedRows(lower, upper []byte, reverse bool, yield func(row) bool) {
	if x.group != nil {
		x.group.within(lower, upper, reverse, yield)
		return
	}
	err := x.storage.Rows(lower, upper, reverse, x.now, func(key []byte, v lsm.Value) bool { return yield(row{key: key, Value: v}) })
	if x.err == nil {
		x.err = err
	}
}
