package workload

import (
	"context"
	"encoding/binary"
	"fmt"
	"strconv"

	"github.com/ordaindb/ordain/txn"
)

// Workload is work whose result can be checked.
type Workload interface {
	// Setup loads the data.
	Setup(ctx context.Context) error
	// Do performs one operation for a client, numbered from 0.
	Do(ctx context.Context, client int) error
	// Verify fails with txn.ErrCorruption unless the data is what the
	// acknowledged operations leave.
	Verify(ctx context.Context) error
}

// Invalid is the error for bad options.
func Invalid(format string, args ...any) error {
	return &txn.Error{Reason: txn.ErrInvalidArgument, Message: fmt.Sprintf(format, args...)}
}

// Wrong is the error for a wrong result.
func Wrong(format string, args ...any) error {
	return &txn.Error{Reason: txn.ErrCorruption, Message: fmt.Sprintf(format, args...)}
}

// padding keeps the states of clients on different cache lines.
type padding [64]byte

// weight is a hash of a number. In a sum of counts times weights, errors do not
// cancel out.
func weight(n int) uint64 {
	w := uint64(n+1) * 0x9e3779b97f4a7c15
	w = (w ^ w>>32) * 0xd6e8feb86659fd93
	return w ^ w>>32
}

// appendNoise appends size bytes that do not compress and depend on seed alone.
func appendNoise(b []byte, seed uint64, size int) []byte {
	end := len(b) + size
	for i := int(seed); len(b) < end; i++ {
		b = binary.LittleEndian.AppendUint64(b, weight(i))
	}
	return b[:end]
}

// appendNumber appends n with leading zeros, so that keys sort as their numbers.
func appendNumber(b []byte, n, digits int) []byte {
	b = append(b, make([]byte, digits)...)
	for i := 1; i <= digits; i++ {
		b[len(b)-i] = byte('0' + n%10)
		n /= 10
	}
	return b
}

// digitsFor returns the width of the numbers below count.
func digitsFor(count int) int { return len(strconv.Itoa(count - 1)) }
