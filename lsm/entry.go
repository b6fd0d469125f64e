package lsm

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"math"

	"github.com/cockroachdb/pebble/v2/sstable"
)

// An entry of a table is a pack: consecutive versions of one key, newest
// first, so that a key's history costs little more than its data. The entry's
// key is the user key and the inverted timestamp of the pack's oldest version.
// Seeking to a key and a timestamp then finds the one pack that can answer.
const (
	suffixSize = 8
	// entryOverhead is the suffix and the sstable's own trailer on each key.
	entryOverhead = suffixSize + 8
	// packSize ends a pack, which bounds the versions that a read decodes.
	packSize = 1 << 10
)

func appendEntryKey(dst, key []byte, timestamp uint64) []byte {
	return binary.BigEndian.AppendUint64(append(dst, key...), ^timestamp)
}

func userKey(entryKey []byte) []byte {
	n := len(entryKey) - suffixSize
	return entryKey[:n:n]
}

func entryTimestamp(entryKey []byte) uint64 {
	return ^binary.BigEndian.Uint64(entryKey[len(entryKey)-suffixSize:])
}

func compareEntryKeys(a, b []byte) int {
	if c := bytes.Compare(userKey(a), userKey(b)); c != 0 {
		return c
	}
	return cmp.Compare(entryTimestamp(b), entryTimestamp(a))
}

// keyAfter returns the lowest key above key, in dst's memory.
func keyAfter(dst, key []byte) []byte { return append(append(dst[:0], key...), 0) }

// separator shortens an index key. The result is a itself or has a user key
// strictly between the two, so a search that passes the last entry of a block
// never has to look in the next for its key.
func separator(dst, a, b []byte) []byte {
	x, y := userKey(a), userKey(b)
	i := 0
	for i < len(x) && i < len(y) && x[i] == y[i] {
		i++
	}
	if i == len(x) || i == len(y) || (x[i]+1 == y[i] && i+1 == len(y)) {
		return append(dst, a...)
	}
	return appendEntryKey(append(append(dst, x[:i]...), x[i]+1), nil, Latest)
}

var comparer = (&sstable.Comparer{
	Name:                 "ordain.lsm",
	Compare:              compareEntryKeys,
	Equal:                bytes.Equal,
	ComparePointSuffixes: bytes.Compare,
	Split:                func(k []byte) int { return max(len(k)-suffixSize, 0) },
	AbbreviatedKey:       func(k []byte) uint64 { return sstable.DefaultComparer.AbbreviatedKey(userKey(k)) },
	Separator:            separator,
	Successor:            func(dst, a []byte) []byte { return append(dst, a...) },
}).EnsureDefaults()

// packWriter encodes a pack.
type packWriter struct {
	// buf starts with room for the distance from the oldest version to the
	// newest, which is known last.
	buf            []byte
	newest, oldest uint64
}

func (w *packWriter) empty() bool { return len(w.buf) == 0 }

// add appends a version that is older than the rest, and returns its size.
func (w *packWriter) add(v *Value) int {
	b, start := w.buf, len(w.buf)
	if start == 0 {
		b = append(b, make([]byte, binary.MaxVarintLen64)...)
		w.newest, start = v.Timestamp, len(b)-1
	} else {
		b = binary.AppendUvarint(b, w.oldest-v.Timestamp)
	}
	b = binary.AppendUvarint(b, uint64(v.shape()))
	b = binary.AppendUvarint(b, uint64(v.Position))
	if v.Expires != 0 {
		b = binary.AppendUvarint(b, v.Expires)
	}
	w.buf, w.oldest = append(b, v.Data...), v.Timestamp
	return len(w.buf) - start
}

// finish returns the pack, which is valid until the next add.
func (w *packWriter) finish() []byte {
	var span [binary.MaxVarintLen64]byte
	n := binary.PutUvarint(span[:], w.newest-w.oldest)
	pack := w.buf[len(span)-n:]
	copy(pack, span[:n])
	w.buf = w.buf[:0]
	return pack
}

// packReader decodes a pack.
type packReader struct {
	decoder
	oldest uint64
	// previous is the timestamp last returned, or 0.
	previous uint64
}

func readPack(pack []byte, oldest uint64) packReader {
	return packReader{decoder: decoder{rest: pack}, oldest: oldest}
}

// next sets v to the next version. It returns false at the end, and also if
// the pack is malformed, which sets r.bad.
func (r *packReader) next(v *Value) bool {
	if r.previous == r.oldest {
		r.bad = r.bad || len(r.rest) > 0 || r.oldest == 0
		return false
	}
	delta, shape, position := r.uvarint(), r.uvarint(), r.uvarint()
	if r.previous == 0 {
		v.Timestamp = r.oldest + delta
	} else {
		v.Timestamp = r.previous - delta
		r.bad = r.bad || v.Timestamp >= r.previous
	}
	v.Position, v.Expires = uint32(position), 0
	if shape&shapeExpires != 0 {
		v.Expires = r.uvarint()
	}
	data := r.take(shape >> shapeFlagBits)
	if r.bad = r.bad || v.Timestamp < r.oldest || position > math.MaxUint32; r.bad {
		return false
	}
	v.setData(uint32(shape), data)
	r.previous = v.Timestamp
	return true
}

// seek sets v to the newest version at or below at, which is not below the
// pack's oldest, and reports whether it passed a newer one.
func (r *packReader) seek(at uint64, v *Value) (newer bool) {
	for r.next(v) && v.Timestamp > at {
		newer = true
	}
	return newer
}
