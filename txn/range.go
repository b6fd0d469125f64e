package txn

import (
	"github.com/ordaindb/ordain/internal/engine/opcode"
	"github.com/ordaindb/ordain/internal/platform/wire"
)

// Scan adds the rows in r at this point to the result. Like every operation on
// a range it locks all of r, and involves every vShard unless r lies within
// one {tag}.
func (t *Txn) Scan(r Range) *Txn { return t.ranged(opcode.Scan, r) }

// DeleteRange removes the rows in r, or the first r.Limit of them.
func (t *Txn) DeleteRange(r Range) *Txn { return t.ranged(opcode.DeleteRange, r) }

// UpdateWhere stores value in each row of r for which where holds, or in the
// first r.Limit of those. Both may use Current and CurrentKey. A row keeps its
// expiry. It makes the transaction a dependent one: see At.
func (t *Txn) UpdateWhere(r Range, where Cond, value Expr) *Txn {
	return t.ranged(opcode.UpdateWhere, r).condition(where).operand(value)
}

// DeleteWhere removes the rows that UpdateWhere would change.
func (t *Txn) DeleteWhere(r Range, where Cond) *Txn {
	return t.ranged(opcode.DeleteWhere, r).condition(where)
}

// RangeUnchanged aborts with ErrConflict unless r, taken without its Limit, is
// still as a scan at the timestamp saw it, which found that many rows.
func (t *Txn) RangeUnchanged(r Range, at Timestamp, rows int) *Txn {
	r.Limit, r.Reverse = 0, false
	return t.ranged(opcode.RangeUnchanged, r).number(uint64(at)).number(uint64(rows))
}

func (t *Txn) ranged(op opcode.Code, r Range) *Txn {
	lower, upper := r.bounds()
	t.begin(op)
	t.code = wire.Bytes(t.code, lower)
	t.code = wire.Bytes(t.code, upper)
	t.code = wire.Uint(t.code, r.Limit)
	t.code = wire.Bool(t.code, r.Reverse)
	return t
}
