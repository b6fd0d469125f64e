package lsm

import (
	"slices"
	"sync"
	"sync/atomic"
)

const (
	defaultBudget = 64 << 20
	minBudget     = 16 << 10

	// The collector lets the heap grow to twice what is live, so memtables and
	// cache together get well under the whole budget. The cache has what the
	// memtables do not use.
	livePercent     = 60
	memtablePercent = 30
	minCachePercent = 10

	bytesPerCompaction = 512 << 20
	maxCompactions     = 4
)

// Budget is the memory, descriptors and background work that stores share.
type Budget struct {
	bytes  int64
	cache  blockCache
	files  descriptors
	stores atomic.Int64
	// active and frozen are the bytes of memtables.
	active, frozen atomic.Int64

	mu      sync.Mutex
	slots   int
	waiting []*Store
}

// NewBudget returns a budget of the given bytes for memtables and cached
// blocks, indexes and filters. At most maxOpenFiles tables are open for
// reading; 0 means a quarter of the process's limit, up to 4096.
func NewBudget(bytes int64, maxOpenFiles int) *Budget {
	b := &Budget{bytes: max(bytes, minBudget)}
	b.slots = int(min(1+b.bytes/bytesPerCompaction, maxCompactions))
	b.cache.init(b.cacheLimit)
	if maxOpenFiles <= 0 {
		maxOpenFiles = defaultOpenFiles()
	}
	b.files.limit = maxOpenFiles
	return b
}

// Close empties the cache. Close the budget's stores first.
func (b *Budget) Close() { b.cache.shrink(0) }

func (b *Budget) percent(p int64) int64 { return b.bytes / 100 * p }

func (b *Budget) memtableBytes() int64 { return b.active.Load() + b.frozen.Load() }

func (b *Budget) cacheLimit() int64 {
	return max(b.percent(livePercent)-b.memtableBytes(), b.percent(minCachePercent))
}

// growActive makes room for a memtable that has grown by n bytes.
func (b *Budget) growActive(n int64) {
	b.active.Add(n)
	b.cache.shrink(b.cacheLimit())
}

// wantsFlushed reports whether an active memtable has more than its share
// while memory is short. Idle stores cannot be made to flush, so they may keep
// what they took, and everyone is still left a share.
func (b *Budget) wantsFlushed(size int64) bool {
	half := b.percent(memtablePercent) / 2
	return size > 0 && b.active.Load() > half && size*b.stores.Load() >= half
}

// takeSlot claims the right to run a compaction. If there is none, s is
// scheduled again when its turn comes.
func (b *Budget) takeSlot(s *Store) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.slots > 0 {
		b.slots--
		return true
	}
	if !slices.Contains(b.waiting, s) {
		b.waiting = append(b.waiting, s)
	}
	return false
}

// returnSlot offers a slot to the waiting stores in turn. The caller holds no lock.
func (b *Budget) returnSlot() {
	b.mu.Lock()
	b.slots++
	for b.slots > 0 && len(b.waiting) > 0 {
		s := b.waiting[0]
		b.waiting = slices.Delete(b.waiting, 0, 1)
		b.mu.Unlock()
		s.update(func() {})
		b.mu.Lock()
	}
	b.mu.Unlock()
}
