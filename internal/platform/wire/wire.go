// Package wire reads and writes the fields that the engine's binary formats
// are made of.
package wire

import (
	"encoding/binary"
	"errors"
)

// ErrMalformed reports bytes that do not follow their format.
var ErrMalformed = errors.New("malformed encoding")

// Uint appends n as a uvarint.
func Uint[N ~uint16 | ~uint32 | ~uint64 | ~int](b []byte, n N) []byte {
	return binary.AppendUvarint(b, uint64(n))
}

// Fixed appends n as 8 little-endian bytes.
func Fixed(b []byte, n uint64) []byte { return binary.LittleEndian.AppendUint64(b, n) }

// Bytes appends a uvarint length and then s.
func Bytes[S ~string | ~[]byte](b []byte, s S) []byte { return append(Uint(b, len(s)), s...) }

// Bool appends one byte, 0 or 1.
func Bool(b []byte, v bool) []byte {
	if v {
		return append(b, 1)
	}
	return append(b, 0)
}

// Reader reads fields in order. After the first malformed one it is empty and
// returns zeros, so a decoder checks Err once, at its end.
type Reader struct {
	data   []byte
	at     int
	failed bool
}

// NewReader reads data. The slices that it returns point into data.
func NewReader(data []byte) Reader { return Reader{data: data} }

// Fail marks the input as malformed.
func (r *Reader) Fail() { r.at, r.failed = len(r.data), true }

// Len returns the number of bytes left.
func (r *Reader) Len() int { return len(r.data) - r.at }

// Rest returns the bytes left, without consuming them.
func (r *Reader) Rest() []byte { return r.data[r.at:] }

// Err returns ErrMalformed if a field was malformed.
func (r *Reader) Err() error {
	if r.failed {
		return ErrMalformed
	}
	return nil
}

// End is Err, and also fails if bytes are left.
func (r *Reader) End() error {
	if r.Len() > 0 {
		r.Fail()
	}
	return r.Err()
}

// Byte reads one byte.
func (r *Reader) Byte() byte {
	if r.at >= len(r.data) {
		r.failed = true
		return 0
	}
	r.at++
	return r.data[r.at-1]
}

// Bool reads a byte that must be 0 or 1.
func (r *Reader) Bool() bool {
	b := r.Byte()
	if b > 1 {
		r.Fail()
	}
	return b == 1
}

// Uint64 reads a uvarint.
func (r *Reader) Uint64() uint64 {
	if r.at < len(r.data) && r.data[r.at] < 0x80 {
		r.at++
		return uint64(r.data[r.at-1])
	}
	n, size := binary.Uvarint(r.data[r.at:])
	if size <= 0 {
		r.Fail()
		return 0
	}
	r.at += size
	return n
}

// Int64 reads a zigzag varint.
func (r *Reader) Int64() int64 {
	n := r.Uint64()
	return int64(n>>1) ^ -int64(n&1)
}

// Uint32 reads a uvarint that must fit 32 bits.
func (r *Reader) Uint32() uint32 { return uint32(r.atMost(1<<32 - 1)) }

// Uint16 reads a uvarint that must fit 16 bits.
func (r *Reader) Uint16() uint16 { return uint16(r.atMost(1<<16 - 1)) }

// Int reads a uvarint that must fit 31 bits.
func (r *Reader) Int() int { return int(r.atMost(1<<31 - 1)) }

func (r *Reader) atMost(limit uint64) uint64 {
	n := r.Uint64()
	if n > limit {
		r.Fail()
		return 0
	}
	return n
}

// Count reads the length of a list. Every element takes a byte or more, so a
// count beyond the bytes left is malformed, and no input can ask for memory
// out of proportion to its size.
func (r *Reader) Count() int {
	n := r.Uint64()
	if n > uint64(r.Len()) {
		r.Fail()
		return 0
	}
	return int(n)
}

// Fixed reads 8 little-endian bytes.
func (r *Reader) Fixed() uint64 {
	if b := r.Take(8); len(b) == 8 {
		return binary.LittleEndian.Uint64(b)
	}
	return 0
}

// Bytes reads a uvarint length and that many bytes.
func (r *Reader) Bytes() []byte {
	// Most are keys, whose length takes one byte.
	if rest := r.Rest(); len(rest) > 0 && rest[0] < 0x80 && int(rest[0]) < len(rest) {
		end := 1 + int(rest[0])
		r.at += end
		return rest[1:end:end]
	}
	return r.Take(r.Count())
}

// Take reads n bytes.
func (r *Reader) Take(n int) []byte {
	if n > r.Len() {
		r.Fail()
		return nil
	}
	r.at += n
	return r.data[r.at-n : r.at : r.at]
}
