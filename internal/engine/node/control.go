package node

import (
	"time"

	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/vshard"
)

const (
	// alignTicks is how often idle vShards catch up with the busiest one's
	// clock, which keeps a stale scan across them recent.
	alignTicks = 5
	// followTicks is how often a node whose disk was full tries to follow the map again.
	followTicks = 10
	// feedingFactor is how far past its size the log may grow for the sake of
	// a replica that is catching up.
	feedingFactor = 8
	// replayTime is how much execution a restart may have to repeat. The replicas
	// share it, but each has at least leastReplayTime.
	replayTime      = 2 * time.Second
	leastReplayTime = 250 * time.Millisecond
)

// control ticks the parts and the replicas.
type control struct {
	actor    *sched.Actor
	stopTick func() bool
	stopped  bool
	ticks    uint64
}

func (n *Node) tick() {
	c := &n.control
	if c.stopped {
		return
	}
	c.stopTick = n.state.Runtime.After(raftlog.TickInterval, func() { c.actor.Post(n.tick) })
	c.ticks++
	n.monitor.Tick()
	n.gossip.Tick()
	n.tickReplicas(n.state.Layout())
	n.Gateway.Tick()
	n.Reader.Tick()
	if n.hosting.behind.Load() && c.ticks%followTicks == 0 {
		n.host(n.catchUp)
	}
}

func (n *Node) stopTicking() {
	c := &n.control
	c.stopped = true
	if c.stopTick != nil {
		c.stopTick()
	}
	n.state.Changes.Notify()
}

func (n *Node) tickReplicas(l *nodestate.Layout) {
	log := n.log.Stats()
	shared := vshard.TickInfo{ReplayTime: max(replayTime/time.Duration(max(len(l.Hosted), 1)), leastReplayTime)}
	if log.Size > n.options.LogSize || log.Full {
		shared.Trim = uint64(log.First + (log.Durable+1-log.First)/2)
		shared.Urgent = log.Full || log.Size > feedingFactor*n.options.LogSize
	}
	for _, h := range l.Hosted {
		tick := shared
		tick.Successors = n.gossip.Successors(l, h)
		if wanted := l.Group(h.Group); wanted != nil {
			tick.Members = wanted.Members()
		}
		if n.control.ticks%alignTicks == 0 && l.IsCluster() && h.Group < vshard.Sequencer {
			tick.Clock = n.state.NewestClock.Load()
		}
		h.Tick(tick)
	}
}

// review runs whenever the control actor settles.
func (n *Node) review() {
	if n.control.stopped {
		return
	}
	if leadersChanged := n.gossip.Review(); leadersChanged {
		n.Reroute()
		for _, h := range n.state.Layout().Hosted {
			h.Wake()
		}
	}
	n.state.Changes.Notify()
}

// fail stops the node from taking transactions, for good.
func (n *Node) fail(err error) {
	if failure := errs.ExplainFailure(err); n.state.Failure.CompareAndSwap(nil, failure) {
		n.state.Logger.Error("storage has failed: no more writes are taken", "error", failure)
		n.Fail(failure)
		n.gossip.Refresh()
	}
}
