package gateway

import (
	"cmp"
	"slices"

	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/txn"
)

// watch ends the calls whose context has ended.
func (g *Gateway) watch() {
	g.visit(func(c *call) bool { return c.ctx != nil && c.ctx.Err() != nil }, func(c *call, ended *endings) {
		g.end(c, nil, c.givenUp(c.ctx.Err().Error(), c.ctx.Err()), ended)
	})
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.watching = g.calls.count > 0; g.watching {
		g.state.Runtime.After(watchEvery, g.watch)
	}
}

// visit calls step, in order, for each call that matches.
func (g *Gateway) visit(match func(*call) bool, step func(*call, *endings)) {
	var ended endings
	g.mu.Lock()
	var matching []*call
	for c := range g.calls.all {
		if match(c) {
			matching = append(matching, c)
		}
	}
	slices.SortFunc(matching, func(a, b *call) int { return cmp.Compare(a.number(), b.number()) })
	for _, c := range matching {
		step(c, &ended)
	}
	g.mu.Unlock()
	ended.deliver(g)
}

// Reroute tries again the calls whose leaders have changed. Without a network
// nothing is ever lost, and calls have no deduplication key that would allow a repeat.
func (g *Gateway) Reroute() {
	l, mayRepeat := g.state.Layout(), g.peers.IsConnected()
	isDue := func(c *call) bool {
		hasNewCoordinator := c.coordinator != c.group && !c.viaCoordinator.Same(l.Leader(c.coordinator))
		hasNewLeader := hasNewCoordinator || !c.via.Same(l.Leader(c.group))
		return !c.isParked() && (!c.sent || mayRepeat && hasNewLeader)
	}
	g.visit(isDue, func(c *call, ended *endings) { g.attempt(l, c, ended) })
}

// Tick moves time on by raftlog.TickInterval. It repeats the attempts that may be
// lost, and gives up on the calls that have waited too long.
func (g *Gateway) Tick() {
	l, mayRepeat := g.state.Layout(), g.peers.IsConnected()
	isTooOld := func(c *call) bool { return mayRepeat && c.age > maxTicks }
	g.visit(func(c *call) bool {
		c.age++
		if c.isParked() {
			return isTooOld(c)
		}
		c.waited++
		mayBeLost := mayRepeat && c.waited > max(c.resendAt, resendTicks)
		return !c.sent || mayBeLost || isTooOld(c)
	}, func(c *call, ended *endings) {
		// No election helps a group whose replicas differ.
		findsNoLeader := !c.sent && (c.waited > leaderlessTicks || c.waited > resendTicks && l.Leader(c.group).Diverged)
		if findsNoLeader || isTooOld(c) {
			g.end(c, nil, c.givenUp("no outcome came in time", nil), ended)
			return
		}
		if c.sent {
			c.resendAt = 2 * c.waited
		}
		g.attempt(l, c, ended)
	})
}

// Fail ends every call under way with err.
func (g *Gateway) Fail(err error) { g.failAll(func(*call) error { return err }) }

func (g *Gateway) failAll(why func(*call) error) {
	g.visit(func(*call) bool { return true }, func(c *call, ended *endings) { g.end(c, nil, why(c), ended) })
}

// Close takes no more calls, and gives those under way a little time.
func (g *Gateway) Close() {
	late := make(chan struct{})
	stop := g.state.Runtime.After(closeTicks*raftlog.TickInterval, func() { close(late) })
	defer stop()
	g.mu.Lock()
	g.closed = true
	for inTime := true; inTime && g.calls.count > 0; {
		freed := g.freedChannel()
		g.mu.Unlock()
		inTime = g.state.Runtime.Await(freed, late)
		g.mu.Lock()
	}
	g.mu.Unlock()
	g.failAll(func(c *call) error { return c.givenUp("the database was closed", txn.ErrClosed) })
}
