package lsm

import (
	"bytes"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"
)

const (
	// A scan may add a sixteenth to the cache, up to scanCacheBytes. A longer
	// one would only push out what others use.
	scanCacheShare = 16
	scanCacheBytes = 1 << 20
	// maxPaused bounds the scans that are counted at one key.
	maxPaused = 8
)

// allowance is what one scan may add to the cache. Its cursors share it.
type allowance struct {
	cache        *blockCache
	added, limit int64
}

// isSpent is false while the cache is half empty: a scan then warms it, and harms nobody.
func (a *allowance) isSpent() bool { return a.added >= a.limit && !a.cache.isHalfEmpty() }

// pausedScans remembers where recent iterators stopped, and how much they had
// added to the cache. A scan in pages opens an iterator for each, and one that
// starts where another stopped goes on with the same allowance. A collision
// or a race only makes a scan cache more or less than it should.
type pausedScans [4096]atomic.Uint64

// pausePoint is the contents of a slot. It counts the scans that stopped at the
// key, so that those which merely start there later are not taken for them.
type pausePoint struct {
	keyHash uint32
	scans   uint8
	// added takes 24 bits.
	added int64
}

func (p pausePoint) pack() uint64 {
	return uint64(p.keyHash)<<32 | uint64(p.scans)<<24 | uint64(min(p.added, 1<<24-1))
}

// find gives the same for a key and its successor, which has a 0 appended.
func (p *pausedScans) find(key []byte) (*atomic.Uint64, pausePoint) {
	hash := xxhash.Sum64(bytes.TrimRight(key, "\x00"))
	slot, point := &p[hash%uint64(len(p))], pausePoint{keyHash: uint32(hash >> 32)}
	packed := slot.Load()
	if scans := uint8(packed >> 24); uint32(packed>>32) == point.keyHash && scans > 0 {
		point.scans, point.added = scans, int64(packed&(1<<24-1))
	}
	return slot, point
}

func (p *pausedScans) pause(key []byte, added int64) {
	if len(key) == 0 || added == 0 {
		return
	}
	slot, point := p.find(key)
	point.scans = min(point.scans+1, maxPaused)
	point.added = max(point.added, added)
	slot.Store(point.pack())
}

// resume returns what a scan that stopped at key had added, or 0.
func (p *pausedScans) resume(key []byte) (added int64) {
	slot, point := p.find(key)
	if point.scans > 0 {
		point.scans--
		slot.Store(point.pack())
	}
	return point.added
}

// allowanceFrom returns the allowance of an iterator that starts at key.
func (c *blockCache) allowanceFrom(key []byte) allowance {
	return allowance{cache: c, added: c.scans.resume(key), limit: min(c.limit()/scanCacheShare, scanCacheBytes)}
}
