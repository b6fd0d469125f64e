package program

import (
	"fmt"

	"github.com/ordaindb/ordain/internal/engine/opcode"
	"github.com/ordaindb/ordain/txn"
)

func (w *walker) tooDeep(depth int) bool {
	if depth > txn.MaxDepth {
		w.fail(txn.ErrExpressionTooDeep, fmt.Sprintf("the expression is nested more than %d deep", txn.MaxDepth))
	}
	return depth > txn.MaxDepth
}

func (w *walker) value(visit Visitor, depth int) {
	if w.tooDeep(depth) {
		return
	}
	switch w.code() {
	case opcode.Missing:
	case opcode.Text:
		if size := len(w.in.Bytes()); size > txn.MaxValueSize {
			w.fail(txn.ErrValueTooLarge, fmt.Sprintf("the value has %d bytes, and the limit is %d", size, txn.MaxValueSize))
		}
	case opcode.Int:
		w.in.Uint64()
	case opcode.Stored:
		w.varies = true
		w.key(visit, Reads)
	case opcode.StoredAt:
		w.varies = true
		w.dependentKey(visit, Reads, depth+1)
	case opcode.Plus, opcode.Minus, opcode.Times, opcode.Div, opcode.Mod, opcode.Concat:
		w.value(visit, depth+1)
		w.value(visit, depth+1)
	case opcode.Now, opcode.Version:
		if w.varies = true; w.inKey {
			w.fail(txn.ErrInvalidArgument, "a key cannot come from the commit time or version, which nobody can predict")
		}
	case opcode.Current, opcode.CurrentKey:
		if !w.inRow {
			w.fail(txn.ErrInvalidArgument, "there is no current row outside an update or delete with a predicate")
		}
	default:
		w.in.Fail()
	}
}

func (w *walker) condition(visit Visitor, depth int) {
	if w.tooDeep(depth) {
		return
	}
	switch w.code() {
	case opcode.Exists:
		w.varies = true
		w.key(visit, Reads)
	case opcode.Eq, opcode.Ne, opcode.Lt, opcode.Le, opcode.Gt, opcode.Ge:
		w.value(visit, depth+1)
		w.value(visit, depth+1)
	case opcode.And, opcode.Or:
		w.condition(visit, depth+1)
		w.condition(visit, depth+1)
	case opcode.Not:
		w.condition(visit, depth+1)
	default:
		w.in.Fail()
	}
}
