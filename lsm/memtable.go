package lsm

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"hash/maphash"
	"math/bits"
	"sync/atomic"
	"unsafe"
)

const (
	maxHeight = 12
	// skipStride is the number of versions that a record's skip passes over.
	skipStride = 128
	minSlots   = 16

	nodeSize   = int(unsafe.Sizeof(node{}))
	recordSize = int(unsafe.Sizeof(record{}))
)

// hashSeed keeps users from choosing keys that collide. As with a Go map's
// seed, no result, size or order depends on it.
var hashSeed = maphash.MakeSeed()

func hashKey(key []byte) uint32 { return uint32(maphash.Bytes(hashSeed, key)) }

// node is a key in a memtable. Its forward links follow it, then the key.
type node struct {
	newest atomic.Uint32
	prev   atomic.Uint32
	// mark is the latest of every skipStride-th record. Only the writer uses
	// mark and count.
	mark   ref
	keyLen uint16
	count  uint8
	height uint8
}

// record is a version. Its expiry follows it if it has one, then its data.
type record struct {
	timestamp   uint64
	older, skip ref
	position    uint32
	shape       uint32
}

// memtable holds recent versions for one writer and lock-free readers. A hash
// index leads to a key's chain of versions; the skiplist that orders the keys
// is touched only by the first version of each.
type memtable struct {
	arena
	// Nodes lie apart from records, and the tall ones apart from the rest, so
	// that a search stays within little memory.
	records, shortNodes, tallNodes lane
	// slots is an open-addressed table of hash<<32 | node.
	slots          atomic.Pointer[[]atomic.Uint64]
	head           [maxHeight]atomic.Uint32
	tail           atomic.Uint32
	keys, versions int
	waste          memtableWaste
	// scans counts the iterators that were opened while it was active.
	scans atomic.Int64
}

func newMemtable(b *Budget) *memtable { return &memtable{arena: arena{budget: b}} }

func (m *memtable) node(n ref) *node     { return (*node)(unsafe.Pointer(&m.at(n)[0])) }
func (m *memtable) record(r ref) *record { return (*record)(unsafe.Pointer(&m.at(r)[0])) }

func (m *memtable) key(n ref) []byte {
	b := m.at(n)
	header := (*node)(unsafe.Pointer(&b[0]))
	start := nodeSize + 4*int(header.height)
	end := start + int(header.keyLen)
	return b[start:end:end]
}

// link returns the pointer from n to the next node of a level. Node 0 is the head.
func (m *memtable) link(n ref, level int) *atomic.Uint32 {
	if n == 0 {
		return &m.head[level]
	}
	return (*atomic.Uint32)(unsafe.Pointer(&m.at(n)[nodeSize+4*level]))
}

// lookup returns the node of key, or 0.
func (m *memtable) lookup(key []byte, hash uint32) ref {
	table := m.slots.Load()
	if table == nil {
		return 0
	}
	slots := *table
	for i := hash; ; i++ {
		slot := slots[int(i)&(len(slots)-1)].Load()
		if slot == 0 || (uint32(slot>>32) == hash && bytes.Equal(m.key(ref(slot)), key)) {
			return ref(slot)
		}
	}
}

// read sets v to the version at r and returns the next older one.
func (m *memtable) read(r ref, v *Value) ref {
	b := m.at(r)
	rec := (*record)(unsafe.Pointer(&b[0]))
	b = b[recordSize:]
	v.Timestamp, v.Position, v.Expires = rec.timestamp, rec.position, 0
	if rec.shape&shapeExpires != 0 {
		v.Expires, b = binary.LittleEndian.Uint64(b), b[8:]
	}
	v.setData(rec.shape, b)
	return rec.older
}

// visible sets v to the newest version of node n at or below at, or to none,
// and reports whether n has a newer one.
func (m *memtable) visible(n ref, at uint64, v *Value) (newer bool) {
	for r := m.node(n).newest.Load(); r != 0; newer = true {
		rec := m.record(r)
		if rec.timestamp <= at {
			m.read(r, v)
			return newer
		}
		r = rec.older
		if rec.skip != 0 && m.record(rec.skip).timestamp > at {
			r = rec.skip
		}
	}
	*v = Value{}
	return newer
}

// addVersion adds v to node n, and reports whether the version before it
// could ever be seen as dead.
func (m *memtable) addVersion(n ref, v *Value) (wasMortal bool) {
	header := m.node(n)
	older := header.newest.Load()
	previous := m.record(older)
	if previous.timestamp >= v.Timestamp {
		panic(fmt.Sprintf("lsm: timestamp %d of key %q does not rise above %d", v.Timestamp, m.key(n), previous.timestamp))
	}
	r := m.newRecord(v, older, header.mark)
	if header.count++; header.count%skipStride == 0 {
		header.mark = r
	}
	header.newest.Store(r)
	return previous.shape&(shapeDeleted|shapeExpires) != 0
}

func (m *memtable) newRecord(v *Value, older, skip ref) ref {
	m.versions++
	shape := v.shape()
	start := recordSize
	if v.Expires != 0 {
		start += 8
	}
	end := start + int(shape>>shapeFlagBits)
	r := m.alloc(&m.records, end)
	b := m.at(r)
	*(*record)(unsafe.Pointer(&b[0])) = record{v.Timestamp, older, skip, v.Position, shape}
	if v.Expires != 0 {
		binary.LittleEndian.PutUint64(b[recordSize:], v.Expires)
	}
	copy(b[start:end], v.Data)
	return r
}

// addKey adds a key that m does not have, with its first version. hint, if
// not nil, is the path of an earlier search for the key.
func (m *memtable) addKey(key []byte, hash uint32, v *Value, hint *path) ref {
	m.keys++
	height := nodeHeight(m.keys)
	n := m.alloc(m.laneFor(height), nodeSize+4*height+len(key))
	header := m.node(n)
	header.keyLen, header.height = uint16(len(key)), uint8(height)
	copy(m.key(n), key)
	header.newest.Store(m.newRecord(v, 0, 0))

	var before path
	if hint == nil {
		m.search(key, &before)
	} else {
		for level := range height {
			before[level], _ = m.walk(hint[level], level, key, 0)
		}
	}
	after := m.link(before[0], 0).Load()
	header.prev.Store(before[0])
	for level := range height {
		link := m.link(before[level], level)
		m.link(n, level).Store(link.Load())
		link.Store(n)
	}
	if after == 0 {
		m.tail.Store(n)
	} else {
		m.node(after).prev.Store(n)
	}
	place(m.roomySlots(), uint64(hash)<<32|uint64(n))
	return n
}

func (m *memtable) laneFor(height int) *lane {
	switch {
	case m.size.Load() < 8*maxChunk:
		// It fits the processor's cache, and two more chunks would be waste.
		return &m.records
	case height > 2:
		return &m.tallNodes
	}
	return &m.shortNodes
}

// slowsScans reports whether scans, which a large skiplist slows more than a
// table, have by now lost about what a flush would cost.
func (m *memtable) slowsScans() bool {
	return m.size.Load() >= 16<<20 && 4*m.scans.Load() >= int64(m.versions)
}

// nodeHeight gives one node in four another level. It scrambles a counter, so
// that a memtable's size follows from its writes alone.
func nodeHeight(count int) int {
	x := uint64(count) * 0x9e3779b97f4a7c15
	x = (x ^ x>>32) * 0x9e3779b97f4a7c15
	return min(1+bits.LeadingZeros64(x)/2, maxHeight)
}

// path has the last node below some key, for every level.
type path [maxHeight]ref

// search returns the last node below key and the first one not below it, and
// fills in p if that is not nil.
func (m *memtable) search(key []byte, p *path) (before, after ref) {
	for level := maxHeight - 1; level >= 0; level-- {
		if before, after = m.walk(before, level, key, after); p != nil {
			p[level] = before
		}
	}
	return before, after
}

// walk is search on one level, between two nodes that are known to enclose key.
func (m *memtable) walk(before ref, level int, key []byte, notBelow ref) (_, after ref) {
	for {
		after = m.link(before, level).Load()
		if after == 0 || after == notBelow || bytes.Compare(m.key(after), key) >= 0 {
			return before, after
		}
		before = after
	}
}

// roomySlots returns the hash table, grown if it is over half full. A reader
// of the old table misses only keys that were added after it began.
func (m *memtable) roomySlots() []atomic.Uint64 {
	var old []atomic.Uint64
	if table := m.slots.Load(); table != nil {
		old = *table
	}
	if m.keys*2 <= len(old) {
		return old
	}
	slots := make([]atomic.Uint64, max(2*len(old), minSlots))
	for i := range old {
		if slot := old[i].Load(); slot != 0 {
			place(slots, slot)
		}
	}
	m.slots.Store(&slots)
	m.charge(wordSize * (len(slots) - len(old)))
	return slots
}

func place(slots []atomic.Uint64, slot uint64) {
	i := int(slot >> 32)
	for slots[i&(len(slots)-1)].Load() != 0 {
		i++
	}
	slots[i&(len(slots)-1)].Store(slot)
}

// findInMemtables sets v to the newest version at or below at, if there is one.
func findInMemtables(mems []*memtable, key []byte, hash uint32, at uint64, v *Value) bool {
	for _, m := range mems {
		if n := m.lookup(key, hash); n != 0 {
			if m.visible(n, at, v); v.Timestamp != 0 {
				return true
			}
		}
	}
	return false
}
