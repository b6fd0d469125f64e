package workload

import (
	"bytes"
	"encoding/binary"
	"strconv"
	"sync/atomic"
)

// MinValueSize holds a record's number and its version.
const MinValueSize = 16

// Shape describes the records of a table.
//
// Those numbered below Keys are loaded, and their keys sort as their numbers,
// so a scan shows whether it skipped one. The others are inserted later, each
// behind some loaded one. A value follows from its record's number and version.
type Shape struct {
	Prefix          string
	Keys, ValueSize int
}

// scatter is a permutation of the loaded records that parts neighbours. It
// multiplies by a prime above any number of keys.
func (s *Shape) scatter(n int) int { return int(uint64(n) * 2654435761 % uint64(s.Keys)) }

func (s *Shape) appendKey(b []byte, record int) []byte {
	const digits = 9
	if b = append(b, s.Prefix...); record < s.Keys {
		return appendNumber(b, record, digits)
	}
	return strconv.AppendInt(append(appendNumber(b, s.scatter(record), digits), '+'), int64(record), 10)
}

func (s *Shape) appendValue(b []byte, record int, version uint32) []byte {
	b = binary.LittleEndian.AppendUint64(binary.LittleEndian.AppendUint64(b, uint64(record)), uint64(version))
	return appendNoise(b, weight(record)+weight(int(version)), s.ValueSize-MinValueSize)
}

// Bytes returns the size of the loaded keys and values.
func (s *Shape) Bytes() int64 { return int64(s.Keys) * int64(len(s.appendKey(nil, 0))+s.ValueSize) }

// recordOf returns the number that a value names, or -1.
func (s *Shape) recordOf(value []byte) int {
	if len(value) != s.ValueSize {
		return -1
	}
	return max(int(binary.LittleEndian.Uint64(value)), -1)
}

// versionOf returns the version of record that value is in every byte, if any.
func (s *Shape) versionOf(value []byte, record int, scratch *[]byte) (version uint32, whole bool) {
	if s.recordOf(value) != record {
		return 0, false
	}
	version = binary.LittleEndian.Uint32(value[8:])
	*scratch = s.appendValue((*scratch)[:0], record, version)
	return version, bytes.Equal(value, *scratch)
}

// versions knows which versions of a record a read may return. Writes that
// overlap can take effect in any order. But one that begins while no other is
// under way comes after all before it, so once it is acknowledged they are stale.
type versions struct {
	// state has the number of writes begun in its upper half, and the number
	// under way in its lower.
	state  atomic.Uint64
	oldest atomic.Uint32
}

func (v *versions) begin() (version uint32, alone bool) {
	state := v.state.Add(1<<32 | 1)
	return uint32(state >> 32), uint32(state) == 1
}

func (v *versions) acknowledge(version uint32, alone bool) {
	if alone {
		v.oldest.Store(version)
	}
	v.state.Add(^uint64(0))
}

func (v *versions) newest() uint32 { return uint32(v.state.Load() >> 32) }
