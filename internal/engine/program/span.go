package program

import (
	"fmt"
	"math"

	"github.com/cespare/xxhash/v2"

	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/txn"
)

// Range is the user's keys in [Lower, Upper). An empty Upper is no bound.
type Range struct {
	Lower, Upper []byte
	// Limit, if not 0, is how many rows the operation takes.
	Limit   int
	Reverse bool
}

// Span is one mention of a range, and which of its rows the operation needs.
type Span struct {
	Range
	// Exclusive is true if it changes keys that the transaction does not name.
	Exclusive bool
	// Bare is true if it needs no values.
	Bare bool
	// Filter, if not nil, is a condition on the row alone that the rows meet.
	Filter []byte
}

// NewRange converts r, and says what is wrong with it.
func NewRange(r txn.Range) (Range, *txn.Error) {
	lower, upper := keyspace.Bounds(r.Prefix, r.From, r.To)
	converted := Range{Lower: []byte(lower), Upper: []byte(upper), Limit: r.Limit, Reverse: r.Reverse}
	return converted, converted.check()
}

func (r *Range) check() *txn.Error {
	// One byte more than a key makes a bound just above any key.
	if size := max(len(r.Lower), len(r.Upper)); size > txn.MaxKeySize+1 {
		return &txn.Error{Reason: txn.ErrKeyTooLarge,
			Message: fmt.Sprintf("a bound of the range has %d bytes, and the limit for a key is %d", size, txn.MaxKeySize)}
	}
	if r.Limit < 0 {
		return &txn.Error{Reason: txn.ErrInvalidArgument, Message: fmt.Sprintf("the limit %d is negative", r.Limit)}
	}
	return nil
}

// ReadRange reads an encoded range.
func ReadRange(in *wire.Reader) Range {
	return Range{Lower: in.Bytes(), Upper: in.Bytes(), Limit: int(min(int64(in.Uint64()), math.MaxInt32)), Reverse: in.Bool()}
}

// AppendTo appends what ReadRange reads.
func (r *Range) AppendTo(b []byte) []byte {
	b = wire.Bytes(b, r.Lower)
	b = wire.Bytes(b, r.Upper)
	b = wire.Uint(b, r.Limit)
	return wire.Bool(b, r.Reverse)
}

// Spans returns the ranges that a checked transaction mentions, in order.
func Spans(code []byte) []Span {
	w := walker{in: wire.NewReader(code), spans: []Span{}}
	w.transaction(nil)
	return w.spans
}

// Class returns a hash of a checked transaction's shape, without its keys and constants.
func Class(code []byte) uint64 {
	w := walker{in: wire.NewReader(code), shape: []byte{}}
	w.transaction(nil)
	return xxhash.Sum64(w.shape)
}
