package lsm

import (
	"sync/atomic"
)

const (
	wordSize   = 8
	offsetBits = 15
	minChunk   = 512
	maxChunk   = wordSize << offsetBits
	maxChunks  = 1 << (32 - offsetBits)
)

// ref is a place in an arena: a chunk and a word in it. 0 is no place.
type ref = uint32

// arena hands out memory in which the collector has no pointer to follow. One
// goroutine allocates, and any may resolve a ref that was published to it.
type arena struct {
	budget *Budget
	chunks atomic.Pointer[[][]byte]
	size   atomic.Int64
}

// lane is where an arena puts the next thing of one kind.
type lane struct {
	next ref
	free int
}

func (a *arena) at(r ref) []byte {
	return (*a.chunks.Load())[r>>offsetBits][r&(1<<offsetBits-1)*wordSize:]
}

// alloc returns n zero bytes, aligned to a word.
func (a *arena) alloc(l *lane, n int) ref {
	n = (n + wordSize - 1) &^ (wordSize - 1)
	if n > l.free {
		// Chunks grow with the arena, so that little of a small one is unused.
		size := minChunk
		for size < maxChunk && int64(size)*8 < a.size.Load() {
			size *= 2
		}
		if n > size/4 {
			return a.addChunk(n)
		}
		l.next, l.free = a.addChunk(size), size
	}
	r := l.next
	l.next += ref(n / wordSize)
	l.free -= n
	return r
}

func (a *arena) addChunk(size int) ref {
	chunks := [][]byte{nil}
	if old := a.chunks.Load(); old != nil {
		chunks = *old
	}
	if len(chunks) == maxChunks {
		panic("lsm: the writer has ignored NeedsCheckpoint for gigabytes")
	}
	chunks = append(chunks, make([]byte, size))
	a.chunks.Store(&chunks)
	a.charge(size)
	return ref(len(chunks)-1) << offsetBits
}

func (a *arena) charge(n int) {
	a.size.Add(int64(n))
	a.budget.growActive(int64(n))
}
