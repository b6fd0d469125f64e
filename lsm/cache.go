package lsm

import (
	"sync"
	"sync/atomic"
)

// cachedOverhead is about the size of a cached and its allocator's slack.
const cachedOverhead = 112

// cached is a decoded part of a table: a data block, the filter or the index.
// Its contents never change, and stay usable after it has left the cache.
type cached struct {
	data  []byte
	index *index
	// life is how many more turns of the clock the part survives unused.
	life atomic.Int32

	// The rest is guarded by blockCache.mu. slot is nil outside the cache.
	slot       *atomic.Pointer[cached]
	size       int64
	prev, next *cached
}

// blockCache evicts by the clock algorithm. It has no map: a part is found
// through a pointer in its table or index, so a hit takes no lock.
type blockCache struct {
	limit func() int64
	scans pausedScans

	mu sync.Mutex
	// size changes only under mu.
	size atomic.Int64
	ring cached
}

func (c *blockCache) init(limit func() int64) {
	c.limit = limit
	c.ring.prev, c.ring.next = &c.ring, &c.ring
}

// peek returns the part if it is cached.
func (p part) peek() *cached {
	e := p.slot().Load()
	if life := p.life(); e != nil && e.life.Load() != life {
		e.life.Store(life)
	}
	return e
}

// life favours indexes and filters, each of which serves many blocks.
func (p part) life() int32 {
	if p.block < 0 {
		return 3
	}
	return 1
}

// cost is the memory that e takes.
func (e *cached) cost() int64 {
	size := cachedOverhead + int64(cap(e.data))
	if e.index != nil {
		size += e.index.size()
	}
	return size
}

// add caches e as p, and returns the copy to use.
func (c *blockCache) add(p part, e *cached) *cached { return c.addWithLife(p, e, p.life()-1) }

func (c *blockCache) addWithLife(p part, e *cached, life int32) *cached {
	size := e.cost()
	limit := c.limit()
	c.mu.Lock()
	defer c.mu.Unlock()
	if other := p.slot().Load(); other != nil {
		return other
	}
	// Nobody could find a block whose index has left the cache.
	if size > limit || (p.block >= 0 && p.index.slot == nil) {
		return e
	}
	e.slot, e.size = p.slot(), size
	e.life.Store(life)
	e.slot.Store(e)
	c.link(e)
	c.size.Add(size)
	c.evict(limit)
	return e
}

func (c *blockCache) shrink(limit int64) {
	c.mu.Lock()
	c.evict(limit)
	c.mu.Unlock()
}

func (c *blockCache) bytes() int64 { return c.size.Load() }

// isHalfEmpty reports whether much can be added before anything is pushed out.
func (c *blockCache) isHalfEmpty() bool { return c.bytes() < c.limit()/2 }

// forget drops all that is cached of t.
func (c *blockCache) forget(t *table) {
	c.mu.Lock()
	c.remove(t.index.Load())
	c.remove(t.filter.Load())
	c.mu.Unlock()
}

// dropUnused removes e now if the clock would at its next turn.
func (c *blockCache) dropUnused(e *cached) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if e.slot != nil && e.life.Load() == 0 {
		c.remove(e)
	}
}

func (c *blockCache) evict(limit int64) {
	for c.size.Load() > limit {
		e := c.ring.next
		if e.life.Add(-1) < 0 {
			c.remove(e)
			continue
		}
		e.unlink()
		c.link(e)
	}
}

func (c *blockCache) remove(e *cached) {
	if e == nil {
		return
	}
	if e.index != nil {
		for i := range e.index.blocks {
			c.remove(e.index.blocks[i].Load())
		}
	}
	e.unlink()
	e.slot.Store(nil)
	e.slot = nil
	c.size.Add(-e.size)
}

func (c *blockCache) link(e *cached) {
	e.prev, e.next = c.ring.prev, &c.ring
	e.prev.next, e.next.prev = e, e
}

func (e *cached) unlink() {
	e.prev.next, e.next.prev = e.next, e.prev
	e.prev, e.next = nil, nil
}
