package gateway

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/frame"
	"github.com/ordaindb/ordain/internal/engine/governor"
	"github.com/ordaindb/ordain/internal/engine/metrics"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/lsm"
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

// Config is what a Gateway needs of its node.
type Config struct {
	State *nodestate.State
	Peers frame.Sender
	Reads Reads
	// Lacks returns the address of a member that lacks a procedure, or "". It
	// knows within a second of the start.
	Lacks func(name []byte, version uint32) (address string, known bool)
	// Metrics may be nil.
	Metrics *metrics.Events

	Env    exec.Env
	Limits exec.Limits
	// QueueBytes bounds the transactions under way.
	QueueBytes int
	// CrossShard is the mode of a transaction that chooses none.
	CrossShard txn.CrossShard
	// ReadOnly, if not nil, is the refusal of every write.
	ReadOnly error
}

// Reads are the current reads that a Gateway makes, of stored keys.
type Reads interface {
	// Values returns the value of key on each of the vShards: the zero one where there is none.
	Values(ctx context.Context, vShards []uint16, key []byte) ([]lsm.Value, error)
	Rows(ctx context.Context, lower, upper []byte, reverse bool, yield func([]byte, lsm.Value) bool) error
}

// Gateway takes each call to the leader of its group, again if need be, and
// ends it exactly once.
type Gateway struct {
	config  Config
	state   *nodestate.State
	peers   frame.Sender
	metrics *metrics.Events
	// Reading those should not miss the cache whenever mu changes hands.
	_ [64]byte

	governor governor.Governor
	resuming resuming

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

// New returns a Gateway with no call under way.
func New(c Config) *Gateway {
	g := &Gateway{config: c, state: c.State, peers: c.Peers, metrics: c.Metrics, forwarded: map[uint16][]forwarder{}}
	// The log still holds the numbers of earlier runs.
	g.last = g.state.Boot >> 1
	binary.LittleEndian.PutUint64(g.session.ID[:], g.state.Runtime.Random())
	binary.LittleEndian.PutUint64(g.session.ID[8:], g.state.Runtime.Random())
	return g
}

// Load returns how many calls are under way, what they take of the capacity, and
// the state of each class of dependent transactions.
func (g *Gateway) Load() (calls, bytes int, classes []governor.State) {
	classes = g.governor.States(g.state.Runtime.Now())
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.calls.count, g.bytes, classes
}

// admit starts a call. If it returns nil, the call ends later, or has ended.
func (g *Gateway) admit(ctx context.Context, c *call) error {
	if ctx.Done() != nil {
		c.ctx = ctx
	}
	if err := ctx.Err(); err != nil {
		return errs.Because(err, errs.Newf(txn.ErrUnavailable, "the transaction was not started: %v", err))
	}
	if c.dependence != nil {
		if err := g.governor.Admit(c.dependence.class, g.state.Runtime.Now()); err != nil {
			return err
		}
	}
	g.mu.Lock()
	if err := g.awaitCapacity(ctx, c.caller); err != nil {
		g.mu.Unlock()
		return err
	}
	if failure := g.state.Failure.Load(); failure != nil || g.closed {
		g.mu.Unlock()
		if failure != nil {
			return failure
		}
		return errs.Closed()
	}
	g.charge(c, c.size())
	g.metrics.Admitted()
	if c.ctx != nil && !g.watching {
		g.watching = true
		g.state.Runtime.After(watchEvery, g.watch)
	}
	if g.peers.IsConnected() && c.access&writes != 0 && c.request.DedupKey == nil {
		g.lendSlot(c)
	}
	var ended endings
	if l := g.state.Layout(); c.dependence == nil {
		g.attempt(l, c, &ended)
	} else {
		g.number(l, c)
		g.askPrediction(c)
	}
	g.mu.Unlock()
	ended.deliver(g)
	return nil
}

func (g *Gateway) lendSlot(c *call) {
	if last := len(g.freeSlots) - 1; last >= 0 {
		c.slot, g.freeSlots = g.freeSlots[last], g.freeSlots[:last]
	} else {
		g.session.Slot++
		c.slot = g.session.Slot
	}
	g.session.Sequence++
	c.runIn(Session{ID: g.session.ID, Slot: c.slot, Sequence: g.session.Sequence})
}

func (g *Gateway) number(l *nodestate.Layout, c *call) {
	if c.number() != 0 {
		g.calls.remove(c)
	}
	g.last++
	c.request.Origin = calvin.Origin{Node: l.Self, Call: g.last}
	g.calls.add(c)
}

// attempt sends c to its leader, or leaves it waiting for one. Every attempt
// has a new number, so an outcome is about that attempt alone.
func (g *Gateway) attempt(l *nodestate.Layout, c *call, ended *endings) {
	g.number(l, c)
	if c.sent {
		c.uncertain, c.waited = true, 0
	}
	c.sent, c.via = false, l.Leader(c.group)
	if c.coordinator != c.group {
		c.viaCoordinator = l.Leader(c.coordinator)
	}
	if c.obstacle = g.obstacle(l, c); c.obstacle != nil {
		if c.obstacle.Reason == txn.ErrOutOfSpace && !awaitsHandOver(l, c) {
			g.end(c, nil, c.givenUp("the disk became full", nil), ended)
		}
		return
	}
	if c.via.Node != l.Self {
		g.forward(l, c)
	} else if r := l.Replica(c.group); r == nil || !r.Submit(&c.request) {
		c.obstacle = refusal(exec.Busy)
		return
	}
	c.sent, c.waited = true, 0
}

func refusal(v exec.Status) *txn.Error {
	_, err := exec.DecodeReply(exec.Refusal(v), nil)
	e, _ := errors.AsType[*txn.Error](err)
	return e
}

// noSpace is the refusal by a node whose disk is full.
func noSpace(l *nodestate.Layout, node uint16) *txn.Error {
	err := refusal(exec.NoSpace)
	if l.IsCluster() {
		err.Message = fmt.Sprintf("on the node at %s, %s", l.Address(node), err.Message)
	}
	return err
}

// awaitsHandOver reports whether each leader of c whose disk is full is about
// to be replaced. In a cluster, a refusal may come just before the node learns of that.
func awaitsHandOver(l *nodestate.Layout, c *call) bool {
	staysFull := func(group uint16) bool { return l.Leader(group).Full && !l.Leader(group).Yielding }
	return l.IsCluster() && !staysFull(c.group) && !slices.ContainsFunc(c.participants, staysFull)
}

// obstacle says why c cannot be sent now, if it cannot. Work for a vShard that
// is down is held back here, before it could take locks on the others.
func (g *Gateway) obstacle(l *nodestate.Layout, c *call) *txn.Error {
	check := func(group uint16, at *nodestate.Leader) *txn.Error {
		switch {
		case at.Node == 0 && g.state.Full.Load() && !l.IsCluster(), at.Full && c.access&program.Stores != 0 && group != vshard.Metadata:
			return noSpace(l, at.Node)
		case at.Node == 0:
			return errs.Newf(txn.ErrUnavailable, "%s", l.Leaderless(group))
		case at.Congested && c.group == vshard.Sequencer:
			return refusal(exec.Busy)
		}
		return nil
	}
	if err := l.Unable(); err != nil {
		return err
	}
	for _, group := range c.participants {
		at := l.Leader(group)
		if err := check(group, &at); err != nil {
			return err
		}
	}
	return check(c.group, &c.via)
}

// Finish takes a replica's outcomes. It ends this node's calls among them and,
// if answer is set, tells the other nodes of theirs.
func (g *Gateway) Finish(outcomes []calvin.Outcome, answer bool) {
	l := g.state.Layout()
	g.finish(l, outcomes)
	if answer && g.peers.IsConnected() {
		g.answerOrigins(l, outcomes)
	}
}

func (g *Gateway) finish(l *nodestate.Layout, outcomes []calvin.Outcome) {
	var ended endings
	g.mu.Lock()
	for i := range outcomes {
		o := &outcomes[i]
		if o.Origin.Node != l.Self {
			continue
		}
		c := g.calls.find(o.Origin.Call)
		if c == nil || !c.sent {
			continue
		}
		switch status := o.Reply.Status(); status {
		case exec.Deferred:
			c.sent = false
			g.attempt(l, c, &ended)
		case exec.Mispredicted:
			g.mispredicted(c, &ended)
		case exec.NotLeader:
			g.metrics.NotLeader()
			fallthrough
		case exec.Busy:
			c.sent, c.obstacle = false, refusal(status)
		case exec.NoSpace:
			c.sent, c.obstacle = false, noSpace(l, c.via.Node)
			if !awaitsHandOver(l, c) {
				g.end(c, nil, c.givenUp("the disk became full", nil), &ended)
			}
		default:
			if c.dependence != nil {
				g.governor.Predicted(c.dependence.class, g.state.Runtime.Now())
			}
			if ended.calls == nil {
				ended.calls = make([]*call, 0, len(outcomes)-i)
			}
			c.panicked = o.Panic
			g.end(c, o.Reply, nil, &ended)
		}
	}
	g.mu.Unlock()
	ended.deliver(g)
}

func (g *Gateway) end(c *call, reply exec.Reply, err error, ended *endings) {
	g.calls.remove(c)
	c.ended, c.reply, c.err = true, reply, err
	// An attempt that was given up may still hold the lock on its slot's deduplication entry,
	// and the next call in that slot would wait for it.
	mayBeWaiting := reply == nil && (c.sent || c.uncertain)
	if c.slot != 0 && !mayBeWaiting {
		g.freeSlots = append(g.freeSlots, c.slot)
	}
	g.charge(c, 0)
	ended.calls = append(ended.calls, c)
}
