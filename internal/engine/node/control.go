package node

import (
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/vshard"
)

const (
	// alignTicks is how often idle vShards catch up with the busiest one's
	// clock, which keeps a stale scan across them recent.
	alignTicks = 5
	// spaceTicks is how often an idle node looks at the free space.
	spaceTicks = 10
	// feedingFactor is how far past its size the log may grow for the sake of
	// a replica that is catching up.
	feedingFactor = 8
	// replayTime is how much execution a restart may have to repeat. The replicas
	// share it, but each has at least leastReplayTime.
	replayTime      = 2 * time.Second
	leastReplayTime = 250 * time.Millisecond
)

// control is what the node knows of itself and its peers, kept up by a tick.
type control struct {
	actor    *sched.Actor
	news     news
	stopTick func() bool
	stopped  bool
	ticks    uint64

	own   report
	peers map[uint16]*peer
	// settled has, for each group, the newest version of the map that its
	// leader has reached.
	settled map[uint16]uint64
	// shared is the last version of the map that was sent to all members.
	shared uint64
	// stranger is the last node of another cluster that has called, at the tick strangerAt.
	stranger   string
	strangerAt uint64
	// ailments has what the sick among the peers last said of themselves.
	ailments map[uint16]heardAilments
	// stalledUntil is the tick up to which the disk counts as stalled.
	stalledUntil uint64
	// known has the problems of the last tick.
	known map[problemKey]*knownProblem

	// peersHold is the oldest timestamp that a peer's scan reads at.
	peersHold atomic.Uint64
	// responsive has the peers that are up, and whose disks answer.
	responsive atomic.Pointer[[]uint16]
	// newestClock is the highest clock of any vShard.
	newestClock atomic.Uint64
	// heard is the set of peers whose clocks have been seen since the start.
	heard sync.Map
	// changed asks the actor to report to the peers now.
	changed      atomic.Bool
	probingSpace atomic.Bool
	logged       uint64
}

func (c *control) init(n *Node) {
	c.actor = sched.NewActor(n.runtime, n.review)
	c.peers, c.settled = map[uint16]*peer{}, map[uint16]uint64{}
	c.ailments, c.known = map[uint16]heardAilments{}, map[problemKey]*knownProblem{}
	c.peersHold.Store(math.MaxUint64)
	c.responsive.Store(new([]uint16))
}

// refresh makes the actor look at the local replicas again.
func (c *control) refresh() {
	c.changed.Store(true)
	c.actor.Post(nil)
}

func (c *control) stop() {
	if c.stopped = true; c.stopTick != nil {
		c.stopTick()
	}
	c.news.announce()
}

// news lets tasks wait for the next change of what the control actor knows.
// There is one at every tick.
type news struct {
	mu      sync.Mutex
	waiting chan struct{}
}

// next returns a channel that is closed at the next change. Take it before
// looking at the state.
func (w *news) next() <-chan struct{} {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.waiting == nil {
		w.waiting = make(chan struct{})
	}
	return w.waiting
}

func (w *news) announce() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.waiting != nil {
		close(w.waiting)
		w.waiting = nil
	}
}

func (n *Node) tick() {
	c, l := &n.control, n.layout.Load()
	if c.stopped {
		return
	}
	c.stopTick = n.runtime.After(raftlog.TickInterval, func() { c.actor.Post(n.tick) })
	c.ticks++
	c.changed.Store(true)
	n.env.Procedures.Tick()
	n.tickDisk()
	n.tickPeers(l)
	n.tickReplicas(l)
	n.gateway.tick()
	n.tickQueries()
	n.tickHolds()
	n.logProblems(l)
	if n.hosting.behind.Load() && c.ticks%spaceTicks == 0 {
		n.host(n.follow)
	}
}

func (n *Node) tickReplicas(l *layout) {
	c, log := &n.control, n.log.Stats()
	tick := vshard.TickInfo{ReplayTime: max(replayTime/time.Duration(max(len(l.replicas), 1)), leastReplayTime)}
	if log.Size > n.options.LogSize || log.Full {
		tick.Trim = uint64(log.First + (log.Durable+1-log.First)/2)
		tick.Urgent = log.Full || log.Size > feedingFactor*n.options.LogSize
	}
	for _, h := range l.replicas {
		own, g := tick, l.Group(h.id.Group)
		if g != nil {
			own.Members = g.Members()
		}
		if c.ticks%alignTicks == 0 && isCluster(l.Map) && h.id.Group < vshard.Sequencer {
			own.Clock = c.newestClock.Load()
		}
		if !c.own.isFitToLead(h.id.Group) {
			own.Successors = n.fitMajority(l, h.id.Group, h.View().Members.Voters)
		}
		h.Tick(own)
	}
	if c.ticks%spaceTicks == 1 || uint64(log.Durable) != c.logged || n.full.Load() {
		c.logged = uint64(log.Durable)
		n.probeSpace(l, log.Full)
	}
}

// probeSpace decides whether the disk is full. It is, early enough that the
// memtables can still be flushed and a compaction can still give space back.
func (n *Node) probeSpace(l *layout, full bool) {
	if n.control.probingSpace.Swap(true) {
		return
	}
	n.host(func() error {
		defer n.control.probingSpace.Store(false)
		var memtables, tables int64
		for _, h := range l.replicas {
			stats := h.StoreStats()
			memtables, tables, full = memtables+stats.MemtableBytes, tables+stats.TableBytes, full || stats.Full
		}
		// If the question fails, a write that meets a full disk still says so.
		if free, err := n.files.Free(n.dir); err == nil {
			full = full || free < n.options.Headroom+memtables+min(tables/8, 1<<30)
		}
		if n.full.Swap(full) != full {
			n.control.refresh()
		}
		return nil
	})
}

// review runs whenever the control actor settles.
func (n *Node) review() {
	c, l := &n.control, n.layout.Load()
	if c.stopped {
		return
	}
	if c.changed.Swap(false) && l.Map != nil {
		if l.Version != c.shared && l.self != 0 {
			c.shared = l.Version
			n.shareMap(l, true)
		}
		c.own = n.report(l)
		n.gossip(l)
	}
	if l.Map != nil && n.chooseLeaders(l) {
		n.gateway.reroute()
		for _, h := range l.replicas {
			h.Wake()
		}
	}
	c.news.announce()
}
