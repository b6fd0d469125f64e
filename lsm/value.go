package lsm

import (
	"errors"
	"math"
)

const (
	// MaxKeySize is the length of the longest key.
	MaxKeySize = 16 << 10
	// MaxValueSize is the length of the longest Value.Data.
	MaxValueSize = 8 << 20
	// Latest is the timestamp that sees the newest version of every key.
	Latest uint64 = math.MaxUint64
)

var (
	// ErrTooOld reports a read below the horizon, the GC threshold.
	ErrTooOld = errors.New("lsm: the timestamp is too old: its versions may have been garbage-collected")
	// ErrClosed reports the use of a closed Store, Image or Importer.
	ErrClosed = errors.New("lsm: closed")
	// ErrReadOnly reports an attempt to change a store opened with ReadOnly.
	ErrReadOnly = errors.New("lsm: store is read-only")
)

// Value is one version of a key. The zero Value means that there is none.
type Value struct {
	// Data is nil in a tombstone, and otherwise never nil when read back.
	Data []byte
	// Timestamp orders the versions of a key.
	Timestamp uint64
	// Position is kept for the caller and has no meaning to the store.
	Position uint32
	// Expires is the timestamp from which the value is dead, or 0 for never.
	Expires uint64
	// Deleted marks a tombstone.
	Deleted bool
}

// Live reports whether v is a version that is neither deleted nor expired at
// the given timestamp.
func (v Value) Live(at uint64) bool {
	return v.Timestamp != 0 && !v.Deleted && (v.Expires == 0 || v.Expires > at)
}

// deadFrom returns the first timestamp that sees v as dead, or 0 if none does.
func (v *Value) deadFrom() uint64 {
	switch {
	case v.Deleted:
		return v.Timestamp
	case v.Expires != 0:
		return max(v.Timestamp, v.Expires)
	}
	return 0
}

// A version's shape is the length of its data and these flags, in memtables
// and tables alike.
const (
	shapeDeleted = 1 << iota
	shapeExpires
	shapeFlagBits = iota
)

func (v *Value) shape() uint32 {
	shape := uint32(len(v.Data)) << shapeFlagBits
	if v.Deleted {
		shape = shapeDeleted
	}
	if v.Expires != 0 {
		shape |= shapeExpires
	}
	return shape
}

// setData is the inverse of shape: it takes v's data from the start of b.
func (v *Value) setData(shape uint32, b []byte) {
	n := shape >> shapeFlagBits
	v.Data, v.Deleted = b[:n:n], shape&shapeDeleted != 0
	if v.Deleted {
		v.Data = nil
	}
}

// earlier returns the lower of two timestamps, where 0 stands for never.
func earlier(a, b uint64) uint64 {
	if a == 0 || (b != 0 && b < a) {
		return b
	}
	return a
}
