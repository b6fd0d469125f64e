// Package program checks, walks and prints encoded transactions. What they
// mean is calvin's business.
package program

import (
	"fmt"

	"github.com/ordaindb/ordain/internal/engine/opcode"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/txn"
)

// Access says what a transaction may do with a key, or what it does at all.
type Access uint8

const (
	// Reads means that it needs the key's value.
	Reads Access = 1 << iota
	// Writes means that it may change or delete the key.
	Writes
	// Stores means that the change may take space.
	Stores

	// Ranges means that it has Spans.
	Ranges
	// Dependent means that some of its keys have to be predicted.
	Dependent
	// Calls means that it calls a procedure.
	Calls
	// NoQueue means that it fails behind a conflicting transaction.
	NoQueue
	// Declares means that a node has appended declarations to it.
	Declares
)

// Has reports whether a has any of the bits.
func (a Access) Has(bits Access) bool { return a&bits != 0 }

// Visitor is told of each mention of a key, in the order of the encoding.
type Visitor func(key []byte, access Access)

// Summary describes a whole transaction.
type Summary struct {
	// Access is the union of all.
	Access Access
	// Format is the lowest version that has all its operations.
	Format format.Version
	// First is the first key or lower bound, if there is one. Its vShard is the
	// transaction's home, which keeps its record. No prediction changes it.
	First []byte
	// Own is the length of the code without its declarations.
	Own int
}

// Check reports whether code is a valid transaction within the input limits,
// and whether it may write.
func Check(code []byte) (writes bool, err error) {
	access, err := Walk(code, nil)
	return access&(Writes|Calls) != 0, err
}

// Walk is Summarize for a caller that needs only the Access.
func Walk(code []byte, visit Visitor) (Access, error) {
	summary, err := Summarize(code, visit)
	return summary.Access, err
}

// Summarize checks code as Check does and calls visit, which may be nil. Its
// errors are *txn.Error.
func Summarize(code []byte, visit Visitor) (Summary, error) {
	if len(code) > txn.MaxSize {
		return Summary{}, &txn.Error{Reason: txn.ErrTxnTooLarge,
			Message: fmt.Sprintf("the transaction takes %d bytes, and the limit is %d", len(code), txn.MaxSize)}
	}
	// A composite literal would be built aside and copied, which stalls.
	var w walker
	w.in, w.Format = wire.NewReader(code), format.V1
	w.transaction(visit)
	switch {
	case w.err != nil:
		return Summary{}, w.err
	case w.in.Err() != nil:
		w.fail(txn.ErrInvalidArgument, "its encoding is malformed")
		return Summary{}, w.err
	case w.keys == 0 && w.Access&(Ranges|Dependent|Calls) == 0:
		return Summary{}, &txn.Error{Reason: txn.ErrInvalidArgument, Message: "the transaction names no key"}
	}
	return w.Summary, nil
}

// Operations yields each operation of a checked transaction, encoded.
func Operations(code []byte) func(yield func([]byte) bool) {
	return func(yield func([]byte) bool) {
		for w := (walker{in: wire.NewReader(code)}); w.in.Len() > 0; {
			rest := w.in.Rest()
			if w.operation(nil, 0); !yield(rest[:len(rest)-w.in.Len()]) {
				return
			}
		}
	}
}

// SkipCondition moves in past a condition of a checked transaction, and returns
// how many mentions of keys it has.
func SkipCondition(in *wire.Reader) int {
	w := walker{in: *in, inRow: true}
	w.condition(nil, 1)
	*in = w.in
	return w.keys
}

// SkipValue is SkipCondition for a value.
func SkipValue(in *wire.Reader) int {
	w := walker{in: *in, inRow: true}
	w.value(nil, 1)
	*in = w.in
	return w.keys
}

// SkipBlock is SkipCondition for a branch.
func SkipBlock(in *wire.Reader) int {
	w := walker{in: *in}
	w.block(nil, 1)
	*in = w.in
	return w.keys
}

// walker takes the Visitor as an argument, not as a field, so that a caller's
// closure stays on its stack.
type walker struct {
	in wire.Reader
	Summary
	operations, keys, ranges int
	// inRow and inKey are set within a predicate or its new value, and within
	// a dependent key. varies is set by a value that is no function of the row.
	inRow, inKey, varies bool
	// spans and shape are collected if they are not nil.
	spans []Span
	shape []byte
	err   *txn.Error
}

func (w *walker) fail(reason txn.Reason, cause string) {
	if w.err == nil {
		w.err = &txn.Error{Reason: reason, Operation: w.operations,
			Message: fmt.Sprintf("operation %d: %s", w.operations, cause)}
	}
	w.in.Fail()
}

func (w *walker) transaction(visit Visitor) {
	size := w.in.Len()
	for w.in.Len() > 0 {
		w.operations++
		if op := opcode.Code(w.in.Rest()[0]); op >= opcode.DeclareKey && op <= opcode.Predicted {
			w.operation(visit, 0)
			continue
		}
		if w.Access&Declares != 0 {
			w.in.Fail()
		}
		if w.operation(visit, 0); w.Access&Calls != 0 && (w.keys+w.ranges > 0 || w.Access&Dependent != 0) {
			w.fail(txn.ErrInvalidArgument, "a transaction that calls a procedure can have no other operation on keys")
		}
		w.Own = size - w.in.Len()
	}
}

func (w *walker) code() opcode.Code {
	op := opcode.Code(w.in.Byte())
	if w.shape != nil && op != opcode.Text && op != opcode.Int {
		w.shape = append(w.shape, byte(op))
	}
	return op
}

// KeyAccess returns what an operation on one key does with it, or 0 if op is none.
func KeyAccess(op opcode.Code) Access {
	switch op {
	case opcode.Get:
		return Reads
	case opcode.Put:
		return Writes | Stores
	case opcode.Delete:
		return Writes
	case opcode.Add, opcode.CompareAndSet, opcode.Append, opcode.Min, opcode.Max:
		return Reads | Writes | Stores
	}
	return 0
}

// operation walks one that lies within depth branches.
func (w *walker) operation(visit Visitor, depth int) {
	op := w.code()
	if access := KeyAccess(op); access != 0 {
		w.key(visit, access)
		w.operands(visit, op, depth+1)
		return
	}
	switch op {
	case opcode.At:
		if op = w.code(); KeyAccess(op) == 0 {
			w.in.Fail()
		}
		w.dependentKey(visit, KeyAccess(op), depth+1)
		w.operands(visit, op, depth+1)
	case opcode.Require:
		w.condition(visit, depth+1)
	case opcode.If:
		w.condition(visit, depth+1)
		w.block(visit, depth+1)
		w.block(visit, depth+1)
	case opcode.Unchanged:
		w.key(visit, Reads)
		w.in.Uint64()
		w.in.Bool()
	case opcode.Deadline:
		w.in.Uint64()
	case opcode.Scan, opcode.DeleteRange, opcode.UpdateWhere, opcode.DeleteWhere, opcode.RangeUnchanged:
		w.span(visit, op, depth+1)
	default:
		w.outermost(visit, op, depth)
	}
}

// outermost walks an operation that concerns the whole transaction.
func (w *walker) outermost(visit Visitor, op opcode.Code, depth int) {
	switch {
	case depth > 0 && (op == opcode.NoQueue || op == opcode.Call):
		w.fail(txn.ErrInvalidArgument, "a branch cannot call a procedure or ask not to queue")
	case depth > 0:
		w.in.Fail()
	case op == opcode.NoQueue:
		w.Access |= NoQueue
	case op == opcode.Call:
		if w.Access&Calls != 0 {
			w.fail(txn.ErrInvalidArgument, "a transaction can call only one procedure")
		}
		name, version, _ := ReadCall(&w.in)
		if w.Access |= Calls; w.shape != nil {
			w.shape = wire.Uint(wire.Bytes(w.shape, name), version)
		}
	case op == opcode.DeclareKey:
		access := Access(w.in.Byte())
		if w.Access |= Declares; access == 0 || access&^(Reads|Writes|Stores) != 0 {
			w.in.Fail()
		}
		w.key(visit, access)
	case op == opcode.DeclareRange:
		w.Access |= Declares
		w.span(visit, op, 1)
	case op == opcode.Predicted:
		w.Access |= Declares | Dependent
	default:
		w.in.Fail()
	}
}

// Called returns the procedure that a checked transaction calls. Only one whose
// Access has Calls does.
func Called(code []byte) (name []byte, version uint32, found bool) {
	for operation := range Operations(code) {
		if opcode.Code(operation[0]) == opcode.Call {
			in := wire.NewReader(operation[1:])
			name, version, _ = ReadCall(&in)
			return name, version, true
		}
	}
	return nil, 0, false
}

// ReadCall reads the operands of opcode.Call.
func ReadCall(in *wire.Reader) (name []byte, version uint32, args []byte) {
	return in.Bytes(), in.Uint32(), in.Bytes()
}

func (w *walker) operands(visit Visitor, op opcode.Code, depth int) {
	switch op {
	case opcode.Get, opcode.Delete:
		return
	case opcode.Put:
		w.in.Uint64()
	case opcode.CompareAndSet:
		w.value(visit, depth)
	}
	w.value(visit, depth)
}

func (w *walker) block(visit Visitor, depth int) {
	size := w.in.Count()
	if w.tooDeep(depth) {
		return
	}
	end := w.in.Len() - size
	for w.in.Len() > end {
		w.operation(visit, depth)
	}
	if w.in.Len() != end {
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
	w.place(key)
	w.keys++
	w.Access |= access
	if visit != nil {
		visit(key, access)
	}
}

// place takes the first key for First. Of the declared ones, only a procedure's
// first is sure to be the same in every prediction.
func (w *walker) place(key []byte) {
	if w.keys+w.ranges == 0 && w.Access&(Declares|Calls) != Declares {
		w.First = key
	}
}

func (w *walker) dependentKey(visit Visitor, access Access, depth int) {
	outer := w.inKey
	w.Access, w.inKey = w.Access|access|Dependent, true
	w.value(visit, depth)
	w.inKey = outer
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
