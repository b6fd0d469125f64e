package exec

import (
	"bytes"
	"slices"

	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/opcode"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/lsm"
)

// What these cost toward the limits, beside their bytes.
const (
	RangeOverhead = 1 << 10
	RowOverhead   = 16
	// unnamedOverhead is for a deleted row, which needs a cell of its own.
	unnamedOverhead = 64
)

// Row is a stored key and its value.
type Row struct {
	Key []byte
	lsm.Value
	// Bare is true if another vShard has left the data out.
	Bare bool
}

// Needs reports whether t needs a row of a range with that program.Span.Filter.
// It needs one that the filter aborts on too, so that all participants abort.
func (x *Executor) Needs(t *Txn, rules *Rules, filter, key, data []byte) bool {
	x.frame = frame{txn: t, in: wire.NewReader(filter), rules: rules}
	return x.holdsFor(x.userKey(key), data) || x.status != Committed
}

func (x *Executor) cellOf(stored []byte) *Cell {
	if x.view != nil {
		return x.view.CellOf(stored)
	}
	return x.table.CellOf(stored)
}

func (x *Executor) userKey(stored []byte) []byte { return stored[1+len(x.txn.Tenant):] }

func (x *Executor) examine(size int) {
	x.examined += size
	if x.examined > x.rules.Examine {
		x.abort(examinedTooMuch, nil)
	}
}

// ranged runs an operation on a range, from its other operands on.
func (x *Executor) ranged(op opcode.Code, r program.Range) {
	switch op {
	case opcode.Scan:
		x.answer(scanItem, nil, nil)
		x.scanUpTo(&r, func(w *Row) bool {
			x.countRead(x.userKey(w.Key), len(w.Data))
			x.answer(rowItem, x.userKey(w.Key), w.Data)
			return true
		})
	case opcode.DeleteRange:
		x.scanUpTo(&r, func(w *Row) bool {
			x.written += unnamedOverhead
			x.write(x.userKey(w.Key), x.cellOf(w.Key), lsm.Value{Deleted: true})
			return true
		})
	case opcode.RangeUnchanged:
		x.validateRange(&r, x.in.Uint64(), x.in.Uint64())
	case opcode.UpdateWhere, opcode.DeleteWhere:
		x.changeWhere(op, &r)
	default:
		panic(noMeaning(op))
	}
}

// validateRange needs no dead versions. A row that is no newer than the
// snapshot was in it, so if there are as many, they are the same.
func (x *Executor) validateRange(r *program.Range, at, rows uint64) {
	var seen uint64
	x.scan(r, func(w *Row) bool {
		seen++
		if w.Timestamp > at {
			x.abort(conflict, x.userKey(w.Key))
		}
		return true
	})
	if seen != rows && x.status == Committed {
		x.abort(conflict, r.Lower)
		x.detail = "a row of the range that starts there is gone"
	}
}

// changeWhere finds all the rows before it changes one.
func (x *Executor) changeWhere(op opcode.Code, r *program.Range) {
	access := program.Writes
	if op == opcode.UpdateWhere {
		access |= program.Reads | program.Stores
	}
	var matches []namedKey
	// The condition, and then the value, is evaluated from here for each row.
	in, slots := x.in, x.slots
	x.scan(r, func(w *Row) bool {
		x.in, x.slots = in, slots
		// A row that came without its data is one that this range does not need.
		if !w.Bare && x.holdsFor(x.userKey(w.Key), w.Data) {
			key := bytes.Clone(x.userKey(w.Key))
			matches = append(matches, namedKey{key: key, cell: x.named(key, access, Mispredicted)})
		}
		return r.Limit == 0 || len(matches) < r.Limit
	})
	slots = slots[program.SkipCondition(&in):]
	for _, m := range matches {
		x.in, x.slots = in, slots
		switch {
		case x.status != Committed:
		case op == opcode.DeleteWhere:
			x.write(m.key, m.cell, lsm.Value{Deleted: true})
		default:
			x.row = x.stored(m.key, m.cell)
			x.store(m.key, m.cell, x.value(), m.cell.Value.Expires)
			x.examine(in.Len() - x.in.Len())
		}
	}
	if op == opcode.UpdateWhere {
		slots = slots[program.SkipValue(&in):]
	}
	x.in, x.slots = in, slots
}

// holdsFor evaluates the condition at x.in for a row.
func (x *Executor) holdsFor(key, data []byte) bool {
	before := x.in.Len()
	x.row = operand{kind: text, text: data, key: key}
	holds := x.condition()
	x.examine(before - x.in.Len())
	return holds
}

// scanUpTo is scan that ends at the range's limit.
func (x *Executor) scanUpTo(r *program.Range, visit func(*Row) bool) {
	left := r.Limit
	x.scan(r, func(w *Row) bool {
		left--
		return visit(w) && left != 0
	})
}

// scan visits the live rows of r as the transaction sees them, until it aborts.
// A row is valid during its visit.
func (x *Executor) scan(r *program.Range, visit func(*Row) bool) {
	lower, upper := keyspace.StoredBounds(x.txn.Tenant, r.Lower, r.Upper)
	x.examine(RangeOverhead)
	isEmpty := bytes.Compare(lower, upper) >= 0
	if isEmpty || x.status != Committed || x.err != nil {
		return
	}
	direction := 1
	if r.Reverse {
		direction = -1
	}
	changed, going := x.changedIn(lower, upper, direction), true
	var current Row
	offer := func(w Row) {
		if going && w.Live(x.now) {
			current = w
			x.examine(len(w.Key) + RowOverhead)
			going = x.status == Committed && visit(&current) && x.status == Committed
		}
	}
	// Merge the changed cells into the stored rows.
	x.unchangedRows(lower, upper, r.Reverse, func(w Row) bool {
		replaced := false
		for ; len(changed) > 0 && direction*bytes.Compare(changed[0].Key, w.Key) <= 0; changed = changed[1:] {
			offer(Row{Key: changed[0].Key, Value: changed[0].Value})
			replaced = bytes.Equal(changed[0].Key, w.Key)
		}
		if !replaced {
			offer(w)
		}
		return going
	})
	for _, c := range changed {
		offer(Row{Key: c.Key, Value: c.Value})
	}
}

// changedIn returns the cells in a range whose writes are not yet stored, in order.
func (x *Executor) changedIn(lower, upper []byte, direction int) []*Cell {
	var cells []*Cell
	consider := func(c *Cell) {
		x.examined += RowOverhead
		if bytes.Compare(lower, c.Key) <= 0 && bytes.Compare(c.Key, upper) < 0 {
			cells = append(cells, c)
		}
	}
	for i := range x.undo {
		consider(x.undo[i].Cell)
	}
	if x.view != nil {
		for _, c := range x.view.changed {
			consider(c)
		}
	}
	slices.SortFunc(cells, func(a, b *Cell) int { return direction * bytes.Compare(a.Key, b.Key) })
	return slices.Compact(cells)
}

// unchangedRows yields the rows as they were before the transaction or its conflict batch.
func (x *Executor) unchangedRows(lower, upper []byte, reverse bool, yield func(Row) bool) {
	if x.view != nil {
		x.view.within(lower, upper, reverse, yield)
		return
	}
	err := x.storage.Rows(lower, upper, reverse, x.now, func(key []byte, v lsm.Value) bool { return yield(Row{Key: key, Value: v}) })
	x.Fail(err)
}
