package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

const (
	writes = program.Writes
	// leaderlessTicks is how long a call waits for a leader. That outlasts an
	// election, and lets a client try another node.
	leaderlessTicks = 30
	// In a cluster, an attempt is repeated after resendTicks and then ever
	// less often, and a call is given up after maxTicks.
	resendTicks = 10
	maxTicks    = 300
	// closeTicks is how long Close waits for the calls under way.
	closeTicks = 20
	// watchEvery is how soon the end of a call's context is noticed. One timer
	// for all costs far less than a select for each.
	watchEvery = 5 * time.Millisecond
)

// gateway takes each call to the leader of its group, again if need be, and
// ends it exactly once.
type gateway struct {
	node *Node
	// Reading node should not miss the cache whenever mu changes hands.
	_ [64]byte

	mu    sync.Mutex
	calls callTable
	last  uint64
	usage
	predictions predictions
	// watching is true while a timer will look for calls whose context has ended.
	watching, closed bool

	// session makes the attempts of a call that came without one harmless.
	session   Session
	freeSlots []uint32
	// forwarded has the last attempt seen from each run of each peer.
	forwarded map[uint16][]forwarder
}

type forwarder struct{ boot, last uint64 }

func (g *gateway) init(n *Node) {
	g.node, g.forwarded = n, map[uint16][]forwarder{}
	// The log still holds the numbers of earlier runs.
	g.last = n.boot >> 1
	copy(g.session.ID[:], wire.Fixed(wire.Fixed(nil, n.runtime.Random()), n.runtime.Random()))
}

// admit starts a call. If it returns nil, the call ends later, or has ended.
func (g *gateway) admit(ctx context.Context, c *call) error {
	n := g.node
	if ctx.Done() != nil {
		c.ctx = ctx
	}
	if err := ctx.Err(); err != nil {
		return because(err, failf(txn.ErrUnavailable, "the transaction was not started: %v", err))
	}
	if c.dependence != nil {
		if err := n.governor.Admit(c.dependence.class, n.runtime.Now()); err != nil {
			return err
		}
	}
	g.mu.Lock()
	if err := g.awaitRoom(ctx, c.caller); err != nil {
		g.mu.Unlock()
		return err
	}
	if failure := n.failure.Load(); failure != nil || g.closed {
		g.mu.Unlock()
		if failure != nil {
			return failure
		}
		return errClosed()
	}
	g.charge(c, c.size())
	n.metrics.Admitted()
	if c.ctx != nil && !g.watching {
		g.watching = true
		n.runtime.After(watchEvery, g.watch)
	}
	if n.options.Network != nil && c.access&writes != 0 && c.request.DedupKey == nil {
		g.lendSlot(c)
	}
	var ended endings
	if l := n.layout.Load(); c.dependence == nil {
		g.attempt(l, c, &ended)
	} else {
		g.number(l, c)
		g.askPrediction(c)
	}
	g.mu.Unlock()
	ended.deliver(n)
	return nil
}

func (g *gateway) lendSlot(c *call) {
	if last := len(g.freeSlots) - 1; last >= 0 {
		c.slot, g.freeSlots = g.freeSlots[last], g.freeSlots[:last]
	} else {
		g.session.Slot++
		c.slot = g.session.Slot
	}
	g.session.Sequence++
	c.runIn(Session{ID: g.session.ID, Slot: c.slot, Sequence: g.session.Sequence})
}

func (g *gateway) number(l *layout, c *call) {
	if c.number() != 0 {
		g.calls.remove(c)
	}
	g.last++
	c.request.Origin = calvin.Origin{Node: l.self, Call: g.last}
	g.calls.add(c)
}

// attempt sends c to its leader, or leaves it waiting for one. Every attempt
// has a new number, so an outcome is about that attempt alone.
func (g *gateway) attempt(l *layout, c *call, ended *endings) {
	g.number(l, c)
	if c.sent {
		c.uncertain, c.waited = true, 0
	}
	c.sent, c.via, c.viaHome = false, l.leader(c.group), l.leader(c.home)
	if c.obstacle = g.obstacle(l, c); c.obstacle != nil {
		if c.obstacle.Reason == txn.ErrOutOfSpace && !l.awaitsHandOver(c) {
			g.end(c, nil, c.givenUp("the disk became full", nil), ended)
		}
		return
	}
	if c.via.node != l.self {
		frame := g.node.frame(l, c.via.node, requestFrame, len(c.request.Code)+64)
		g.node.send(l, c.via.node, c.request.AppendTo(wire.Uint(wire.Fixed(frame, g.node.boot), c.group)))
	} else if r := l.replica(c.group); r == nil || !r.Submit(&c.request) {
		c.obstacle = refusal(calvin.Busy)
		return
	}
	c.sent, c.waited = true, 0
}

func refusal(v calvin.Status) *txn.Error {
	_, err := calvin.DecodeReply(calvin.Refusal(v), nil)
	e, _ := errors.AsType[*txn.Error](err)
	return e
}

// noSpace is the refusal by a node whose disk is full.
func (l *layout) noSpace(node uint16) *txn.Error {
	err := refusal(calvin.NoSpace)
	if isCluster(l.Map) {
		err.Message = fmt.Sprintf("on the node at %s, %s", l.address(node), err.Message)
	}
	return err
}

// awaitsHandOver reports whether each leader of c whose disk is full is about
// to be replaced. In a cluster, a refusal may come just before the news of that.
func (l *layout) awaitsHandOver(c *call) bool {
	staysFull := func(group uint16) bool { return l.leader(group).full && !l.leader(group).yielding }
	return isCluster(l.Map) && !staysFull(c.group) && !slices.ContainsFunc(c.participants, staysFull)
}

// obstacle says why c cannot be sent now, if it cannot. Work for a vShard that
// is down is held back here, before it could take locks on the others.
func (g *gateway) obstacle(l *layout, c *call) *txn.Error {
	check := func(group uint16) *txn.Error {
		switch at := l.leader(group); {
		case at.node == 0 && g.node.full.Load() && !isCluster(l.Map), at.full && c.access&program.Stores != 0 && group != vshard.Metadata:
			return l.noSpace(at.node)
		case at.node == 0:
			return failf(txn.ErrUnavailable, "%s", l.leaderless(group))
		case at.congested && c.group == vshard.Sequencer:
			return refusal(calvin.Busy)
		}
		return nil
	}
	if err := l.unable(); err != nil {
		return err
	}
	for _, group := range c.participants {
		if err := check(group); err != nil {
			return err
		}
	}
	return check(c.group)
}

// isFresh reports whether a forwarded attempt is new. A repeated one is
// dropped, or the refusal of one copy would hide that the other took effect.
func (g *gateway) isFresh(from uint16, boot, attempt uint64) bool {
	const runsKept = 4
	g.mu.Lock()
	defer g.mu.Unlock()
	runs := g.forwarded[from]
	i := slices.IndexFunc(runs, func(f forwarder) bool { return f.boot == boot })
	if i < 0 {
		g.forwarded[from] = append(runs[max(0, len(runs)+1-runsKept):], forwarder{boot: boot, last: attempt})
		return true
	}
	fresh := attempt > runs[i].last
	runs[i].last = max(runs[i].last, attempt)
	return fresh
}

// finish takes the outcomes that belong to this node's calls.
func (g *gateway) finish(l *layout, outcomes []calvin.Outcome) {
	var ended endings
	g.mu.Lock()
	for i := range outcomes {
		o := &outcomes[i]
		if o.Origin.Node != l.self {
			continue
		}
		c := g.calls.find(o.Origin.Call)
		if c == nil || !c.sent {
			continue
		}
		switch verdict := o.Reply.Status(); verdict {
		case calvin.Deferred:
			c.sent = false
			g.attempt(l, c, &ended)
		case calvin.Mispredicted:
			g.mispredicted(c, &ended)
		case calvin.NotLeader:
			g.node.metrics.NotLeader()
			fallthrough
		case calvin.Busy:
			c.sent, c.obstacle = false, refusal(verdict)
		case calvin.NoSpace:
			c.sent, c.obstacle = false, l.noSpace(c.via.node)
			if !l.awaitsHandOver(c) {
				g.end(c, nil, c.givenUp("the disk became full", nil), &ended)
			}
		default:
			if c.dependence != nil {
				g.node.governor.Predicted(c.dependence.class, g.node.runtime.Now())
			}
			if ended.calls == nil {
				ended.calls = make([]*call, 0, len(outcomes)-i)
			}
			c.panicked = o.Panic
			g.end(c, o.Reply, nil, &ended)
		}
	}
	g.mu.Unlock()
	ended.deliver(g.node)
}

func (g *gateway) end(c *call, reply calvin.Reply, err error, ended *endings) {
	g.calls.remove(c)
	c.ended, c.reply, c.err = true, reply, err
	// An attempt that was given up may still hold the lock on its slot's record,
	// and the next call in that slot would wait for it.
	mayBeWaiting := reply == nil && (c.sent || c.uncertain)
	if c.slot != 0 && !mayBeWaiting {
		g.freeSlots = append(g.freeSlots, c.slot)
	}
	g.charge(c, 0)
	ended.calls = append(ended.calls, c)
}

// endings are calls that have ended, to be told once the mutex is free.
type endings struct{ calls []*call }

// deliver runs callbacks on a task of their own, where they hold up no replica
// and may even call the node.
func (e endings) deliver(n *Node) {
	blocked := 0
	for _, c := range e.calls {
		if c.done == nil {
			blocked++
		}
	}
	if blocked > 0 {
		n.resuming.count.Add(int64(blocked))
	}
	callbacks := e.calls[:0]
	for _, c := range e.calls {
		if c.done == nil {
			c.finished <- struct{}{}
		} else {
			callbacks = append(callbacks, c)
		}
	}
	if len(callbacks) > 0 {
		n.runtime.Go(n.runCallbacks(callbacks))
	}
}

func (n *Node) runCallbacks(calls []*call) func() {
	return func() {
		for _, c := range calls {
			if c.mayHaveRun(c.err) {
				n.runtime.Go(func() { n.callBack(c) }) // It reads, and the others should not wait.
			} else {
				n.callBack(c)
			}
		}
	}
}

func (n *Node) callBack(c *call) {
	c.done(n.resultOf(c))
	c.recycle()
}

// watch ends the calls whose context has ended.
func (g *gateway) watch() {
	g.visit(func(c *call) bool { return c.ctx != nil && c.ctx.Err() != nil }, func(c *call, ended *endings) {
		g.end(c, nil, c.givenUp(c.ctx.Err().Error(), c.ctx.Err()), ended)
	})
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.watching = g.calls.count > 0; g.watching {
		g.node.runtime.After(watchEvery, g.watch)
	}
}

// visit calls step, in order, for each call that matches.
func (g *gateway) visit(match func(*call) bool, step func(*call, *endings)) {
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
	ended.deliver(g.node)
}

// reroute tries again the calls whose leaders have changed. Without a Network
// nothing is ever lost, and calls have no record that would allow a repeat.
func (g *gateway) reroute() {
	l, mayRepeat := g.node.layout.Load(), g.node.options.Network != nil
	g.visit(func(c *call) bool {
		return !c.isParked() && (!c.sent || mayRepeat && (!c.via.same(l.leader(c.group)) || !c.viaHome.same(l.leader(c.home))))
	}, func(c *call, ended *endings) { g.attempt(l, c, ended) })
}

func (g *gateway) tick() {
	l, mayRepeat := g.node.layout.Load(), g.node.options.Network != nil
	g.visit(func(c *call) bool {
		c.age++
		if c.isParked() {
			return mayRepeat && c.age > maxTicks
		}
		c.waited++
		return !c.sent || mayRepeat && (c.waited > max(c.resendAt, resendTicks) || c.age > maxTicks)
	}, func(c *call, ended *endings) {
		if !c.sent && c.waited > leaderlessTicks || mayRepeat && c.age > maxTicks {
			g.end(c, nil, c.givenUp("no outcome came in time", nil), ended)
			return
		}
		if c.sent {
			c.resendAt = 2 * c.waited
		}
		g.attempt(l, c, ended)
	})
}

func (g *gateway) failAll(why func(*call) error) {
	g.visit(func(*call) bool { return true }, func(c *call, ended *endings) { g.end(c, nil, why(c), ended) })
}

// close takes no more calls, and gives those under way a little time.
func (g *gateway) close() {
	n := g.node
	late := make(chan struct{})
	stop := n.runtime.After(closeTicks*raftlog.TickInterval, func() { close(late) })
	defer stop()
	g.mu.Lock()
	g.closed = true
	for patient := true; patient && g.calls.count > 0; {
		room := g.roomChannel()
		g.mu.Unlock()
		patient = n.runtime.Await(room, late)
		g.mu.Lock()
	}
	g.mu.Unlock()
	g.failAll(func(c *call) error { return c.givenUp("the database was closed", txn.ErrClosed) })
}
