package nodestate

import (
	"slices"
	"sync/atomic"
	"time"

	"github.com/ordaindb/ordain/raftlog"
)

// MaxSkew is how far a node's wall clock may be from the cluster's before the
// node stops believing it.
const MaxSkew = 500 * time.Millisecond

// Clock corrects the wall clock by the peers', so that one that is far off
// does not carry every vShard's timestamps, and so every expiry, with it.
type Clock struct {
	// offset is added to the wall clock.
	offset atomic.Int64
	// ceiling, if not 0, catches a jump before the offset has.
	ceiling atomic.Int64
}

// Now returns the corrected wall clock, in nanoseconds since 1970.
func (s *State) Now() uint64 {
	now := s.Runtime.Now().UnixNano() + s.Clock.offset.Load()
	if ceiling := s.Clock.ceiling.Load(); ceiling != 0 {
		now = min(now, ceiling)
	}
	return uint64(max(now, 1))
}

// Follow takes the peers' clocks as they last told them, and how far each was
// ahead of ours. Of two clocks it believes the earlier: time that stands still
// for a while does less harm than a leap that cannot be taken back.
func (c *Clock) Follow(own int64, walls, offsets []int64) {
	median := func(all []int64) int64 {
		slices.Sort(all)
		return all[(len(all)-1)/2]
	}
	offset := median(append(offsets, 0))
	if time.Duration(offset).Abs() <= MaxSkew {
		offset = 0
	}
	c.offset.Store(offset)
	c.ceiling.Store(median(append(walls, own)) + int64(4*MaxSkew))
}

// Coast lifts the ceiling, faster than time passes, while no peer is heard.
func (c *Clock) Coast() {
	if c.ceiling.Load() != 0 {
		c.ceiling.Add(int64(2 * raftlog.TickInterval))
	}
}
