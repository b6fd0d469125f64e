// Package program checks, walks and prints encoded transactions. What they
// mean is calvin's business.
package program

import (
	"fmt"

	"github.com/ordaindb/ordain/internal/opcode"
	"github.com/ordaindb/ordain/internal/wire"
	"github.com/ordaindb/ordain/txn"
)

// Access says what a transaction may do with a key.
type Access uint8

const (
	// Reads means that it needs the key's value.
	Reads Access = 1 << iota
	// Writes means that it may change or delete the key.
	Writes
	// Stores means that the change may take space.
	Stores
)

// Visitor is told of each mention of a key, in the order of the encoding.
type Visitor func(key []byte, access Access)

// Check reports whether code is a valid transaction within the input limits,
// and whether it may write.
func Check(code []byte) (writes bool, err error) {
	access, err := Walk(code, nil)
	return access&Writes != 0, err
}

// Walk checks code as Check does and calls visit, which may be nil. It returns
// the union of all accesses. Its errors are *txn.Error.
func Walk(code []byte, visit Visitor) (Access, error) {
	if len(code) > txn.MaxSize {
		return 0, &txn.Error{Reason: txn.ErrTxnTooLarge,
			Message: fmt.Sprintf("the transaction takes %d bytes, and the limit is %d", len(code), txn.MaxSize)}
	}
	w := walker{in: wire.NewReader(code)}
	for w.in.Len() > 0 {
		w.operations++
		w.operation(visit)
	}
	switch {
	case w.err != nil:
		return 0, w.err
	case w.in.Err() != nil:
		w.fail(txn.ErrInvalidArgument, "its encoding is malformed")
		return 0, w.err
	case w.keys == 0:
		return 0, &txn.Error{Reason: txn.ErrInvalidArgument, Message: "the transaction names no key"}
	}
	return w.access, nil
}

// SkipCondition moves in past a condition of a checked transaction, and
// returns how many keys that mentions.
func SkipCondition(in *wire.Reader) (keys int) {
	w := walker{in: *in}
	w.condition(nil, 1)
	*in = w.in
	return w.keys
}

// walker takes the Visitor as an argument, not as a field, so that a caller's
// closure stays on its stack.
type walker struct {
	in         wire.Reader
	operations int
	keys       int
	access     Access
	err        *txn.Error
}

func (w *walker) fail(reason txn.Reason, cause string) {
	if w.err == nil {
		w.err = &txn.Error{Reason: reason, Operation: w.operations,
			Message: fmt.Sprintf("operation %d: %s", w.operations, cause)}
	}
	w.in.Fail()
}

func (w *walker) operation(visit Visitor) {
	switch opcode.Code(w.in.Byte()) {
	case opcode.Get:
		w.key(visit, Reads)
	case opcode.Put:
		w.key(visit, Writes|Stores)
		w.in.Uint64()
		w.value(visit, 1)
	case opcode.Delete:
		w.key(visit, Writes)
	case opcode.Add:
		w.key(visit, Reads|Writes|Stores)
		w.value(visit, 1)
	case opcode.CompareAndSet:
		w.key(visit, Reads|Writes|Stores)
		w.value(visit, 1)
		w.value(visit, 1)
	case opcode.Require:
		w.condition(visit, 1)
	default:
		w.in.Fail()
	}
}

func (w *walker) key(visit Visitor, access Access) {
	key := w.in.Bytes()
	if w.in.Err() != nil {
		return
	}
	if len(key) == 0 || len(key) > txn.MaxKeySize {
		err := CheckKey(len(key))
		w.fail(err.Reason, err.Message)
		return
	}
	w.keys++
	w.access |= access
	if visit != nil {
		visit(key, access)
	}
}

// CheckKey returns what is wrong with a key of that size, or nil.
func CheckKey(size int) *txn.Error {
	switch {
	case size == 0:
		return &txn.Error{Reason: txn.ErrInvalidArgument, Message: "the key is empty"}
	case size > txn.MaxKeySize:
		return &txn.Error{Reason: txn.ErrKeyTooLarge,
			Message: fmt.Sprintf("the key has %d bytes, and the limit is %d", size, txn.MaxKeySize)}
	}
	return nil
}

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
	switch opcode.Code(w.in.Byte()) {
	case opcode.Missing:
	case opcode.Text:
		if size := len(w.in.Bytes()); size > txn.MaxValueSize {
			w.fail(txn.ErrValueTooLarge, fmt.Sprintf("the value has %d bytes, and the limit is %d", size, txn.MaxValueSize))
		}
	case opcode.Int:
		w.in.Uint64()
	case opcode.Stored:
		w.key(visit, Reads)
	case opcode.Plus, opcode.Minus, opcode.Times, opcode.Div, opcode.Mod:
		w.value(visit, depth+1)
		w.value(visit, depth+1)
	default:
		w.in.Fail()
	}
}

func (w *walker) condition(visit Visitor, depth int) {
	if w.tooDeep(depth) {
		return
	}
	switch opcode.Code(w.in.Byte()) {
	case opcode.Exists:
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
