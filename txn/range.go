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
	t.ranged(opcode.UpdateWhere, r)
	t.code = append(t.code, where.code...)
	return t.operand(value)
}

// DeleteWhere removes the rows that UpdateWhere would change.
func (t *Txn) DeleteWhere(r Range, where Cond) *Txn {
	t.ranged(opcode.DeleteWhere, r)
	t.code = append(t.code, where.code...)
	return t
}

// RangeUnchanged aborts with ErrConflict unless r, taken without its Limit, is
// still as a scan at the timestamp saw it, which found that many rows.
func (t *Txn) RangeUnchanged(r Range, at Timestamp, rows int) *Txn {
	r.Limit, r.Reverse = 0, false
	t.ranged(opcode.RangeUnchanged, r)
	t.code = wire.Uint(wire.Uint(t.code, at), rows)
	return t
}

func (t *Txn) ranged(op opcode.Code, r Range) *Txn {
	lower, upper := r.bounds()
	t.code = appendText(appendText(append(t.code, byte(op)), lower), upper)
	t.code = wire.Bool(wire.Uint(t.code, r.Limit), r.Reverse)
	return t
}
