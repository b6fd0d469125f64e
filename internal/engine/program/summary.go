package program

import (
	"fmt"
	"iter"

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

	keyAccess = Reads | Writes | Stores
)

// Has reports whether a has any of the bits.
func (a Access) Has(bits Access) bool { return a&bits != 0 }

// Visitor is told of each mention of a key, in the order of the encoding.
type Visitor func(key []byte, access Access)

// Summary describes a whole transaction.
//
// It has four fields in 32 bytes, which Go passes in registers. A larger one is
// copied through memory, at 2% of a transfer's time.
type Summary struct {
	// Access is the union of all.
	Access Access
	// Format is the lowest version that has all its operations.
	Format format.Version
	// Own is the length of the code without its declarations.
	Own int32
	// First is the first key or lower bound, if there is one. Its vShard is the
	// transaction's coordinator, which keeps its deduplication entry. No prediction
	// changes it.
	First []byte
}

// Check reports whether code is a valid transaction within the input limits,
// and whether it may write.
func Check(code []byte) (writes bool, err error) {
	access, err := Walk(code, nil)
	return access.Has(Writes | Calls), err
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
	case !w.usesKeys() && !w.Access.Has(Calls):
		return Summary{}, &txn.Error{Reason: txn.ErrInvalidArgument, Message: "the transaction names no key"}
	}
	return w.Summary, nil
}

// Operations yields each operation of a checked transaction, encoded.
func Operations(code []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		for w := (walker{in: wire.NewReader(code)}); w.in.Len() > 0; {
			rest := w.in.Rest()
			w.op(nil, Operation, 0)
			if !yield(rest[:len(rest)-w.in.Len()]) {
				return
			}
		}
	}
}

// SkipCondition moves in past a condition of a checked transaction, and returns
// how many mentions of keys it has.
func SkipCondition(in *wire.Reader) int {
	w := walker{in: *in, inRow: true}
	w.op(nil, Condition, 1)
	*in = w.in
	return w.keys
}

// SkipValue is SkipCondition for a value.
func SkipValue(in *wire.Reader) int {
	w := walker{in: *in, inRow: true}
	w.op(nil, Value, 1)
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
