package vshard

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/txn"
)

// Replica is one member of one group.
type Replica struct {
	config Config
	store  *lsm.Store
	status status
	raft   *raftActor
	apply  *applyActor
}

// Open opens or makes a replica. It does nothing until Start.
func Open(config Config) (*Replica, error) {
	r := &Replica{config: config}
	c := &r.config
	c.Env.Returned = r.status.callReturned
	r.makeActors()
	c.Store.Notify = func() {
		r.apply.storeChanged.Store(true)
		r.apply.wake()
	}
	var err error
	if r.store, err = lsm.Open(c.Dir, c.Store); err != nil {
		return nil, err
	}
	if err := r.load(); err != nil {
		return nil, errors.Join(err, r.store.Close())
	}
	return r, nil
}

func (r *Replica) makeActors() {
	c := &r.config
	r.apply = &applyActor{config: c, status: &r.status, sender: sender{network: c.Host}, digests: digests{self: c.ID, logger: c.Logger}}
	r.raft = &raftActor{config: c, role: roleOf(c.Group), status: &r.status, apply: r.apply,
		inbox: inbox{capacity: c.QueueBytes, wakeAt: 1}, batcher: batcher{longest: c.Epoch}, receiver: newReceiver(c.Host, c.Group)}
	r.apply.actor = sched.NewActor(c.Runtime, r.apply.settle)
	r.raft.actor = sched.NewActor(c.Runtime, r.raft.settle)
	r.apply.wakeRaft = func() { r.raft.actor.Post(nil) }
}

// load gives the actors the store's checkpoint and the log.
func (r *Replica) load() error {
	c := &r.config
	state, err := loadState(c, r.store)
	if err != nil {
		return err
	}
	group, err := c.Log.Group(raftlog.Config{Replica: c.Replica, Checkpoint: state.Checkpoint, Handler: r.raft,
		Actor: r.raft.actor, Runtime: c.Runtime, Logger: c.Logger, CacheBytes: c.CacheBytes})
	if err != nil {
		return err
	}
	r.raft.store, r.raft.group = r.store, group
	r.raft.snapshots = snapshots{config: c, store: r.store, group: group, do: r.raft.do, fail: r.raft.fail}
	r.apply.store, r.apply.replayEnd = r.store, group.ReplayEnd()
	r.apply.startFrom(state, group.TakeMarks())
	r.apply.publishClock()
	r.apply.report()
	r.status.swapView(&View{Members: state.Members})
	return nil
}

// loadState returns the store's checkpoint, and writes the first if it is due.
func loadState(c *Config, store *lsm.Store) (State, error) {
	state := NewState(c.Group, c.Routes)
	if stored := store.State(); stored != nil {
		var err error
		if state, err = DecodeState(c.Dir, stored); err != nil {
			return State{}, err
		}
		if state.Group != c.Group || state.Routes.VShards() != c.Routes.VShards() {
			return State{}, &fault.Corruption{File: c.Dir, Cause: fmt.Sprintf("it holds group %d of a database with %d vShards", state.Group, state.Routes.VShards())}
		}
	}
	hasRun := state.Members.Has(c.ID) || c.Log.Has(c.Replica) && state.Index > 0
	if !c.Bootstrap || hasRun {
		return state, nil
	}
	if c.Log.Has(c.Replica) {
		return State{}, &fault.Corruption{File: c.Dir, Cause: "the store is empty, but the log shows that it was in use"}
	}
	if state.Index == 0 {
		state.EntryID = raftlog.Founding()
	}
	state.Members = raftlog.Members{Voters: []uint64{c.ID}}
	store.Checkpoint(state.Encode(), store.Horizon())
	return state, store.Wait(context.Background())
}

// Start replays the log and begins to take part in the group.
func (r *Replica) Start() {
	r.raft.actor.Post(func() {
		r.raft.active = true
		if group := r.raft.group; group.At().Members.IsOnlyVoter(r.config.ID) {
			group.Campaign()
		}
	})
}

// Submit adds a checked request to the open epoch, and reports whether there
// was room. The Host then hears of its outcome, unless the leadership is lost.
func (r *Replica) Submit(request *calvin.Request) bool {
	added, wake := r.raft.inbox.add(request)
	if wake {
		r.raft.actor.Post(nil)
	}
	return added
}

// Receive takes the body of an Envelope. It fails if that is malformed.
func (r *Replica) Receive(body []byte) error {
	step, err := r.raft.decode(body)
	if err == nil && !r.status.raftTicks.isBlocked() {
		r.raft.do(step)
	}
	return err
}

// Wake lets the replica act on a change in its Host.
func (r *Replica) Wake() { r.apply.wake() }

// Tick moves time on by raftlog.TickInterval. Ticks do not pile up behind a
// busy actor, so load alone times nobody out.
func (r *Replica) Tick(tick TickInfo) {
	r.status.tick()
	if r.status.raftTicks.add() {
		r.raft.actor.Post(func() { r.raft.tick(tick) })
	}
}

// HandOver passes the leadership, if it is here, to the first candidate that
// can take it.
func (r *Replica) HandOver(candidates []uint64) {
	r.raft.do(func() { r.raft.group.HandOver(candidates) })
}

// Lost reports that the connection to a node has closed.
func (r *Replica) Lost(node uint16) {
	r.raft.do(func() { r.raft.lost(node) })
}

// CompareDigest takes the digest that the replica on node had after an entry.
func (r *Replica) CompareDigest(node uint16, index, digest uint64) {
	view := r.View()
	isKnown := view.Applied == index && view.Digest == digest && !view.Disputed
	if isKnown || index == 0 || r.status.isApplyBlocked() {
		return
	}
	a := r.apply
	a.actor.Post(func() {
		a.digests.hear(node, digestAt{index, digest})
		a.mustReport = true
	})
}

// Instant returns a safe timestamp for m, if that takes no waiting.
func (r *Replica) Instant(m Moment) (Instant, bool) {
	// The expiry is loaded first: a later one may already look past this clock.
	nextExpiry := r.status.nextExpiry.Load()
	clock := r.status.direct.Load()
	if clock == 0 || m.At > clock {
		return Instant{}, false
	}
	return Instant{At: cmp.Or(m.At, clock), NextExpiry: nextExpiry}, true
}

// AwaitInstant calls done, which must not block, once span can be read at m.
func (r *Replica) AwaitInstant(span Span, m Moment, done func(Instant, error)) {
	if r.status.isApplyBlocked() {
		done(Instant{}, ErrNotNow)
		return
	}
	q := &query{Span: span, Moment: m, below: m.At, done: done}
	r.raft.actor.Post(func() { r.raft.admit(q) })
}

// View returns the replica's state.
func (r *Replica) View() View {
	s := &r.status
	s.mu.Lock()
	defer s.mu.Unlock()
	view := s.view
	view.Corruption = s.corruption
	return view
}

// Stuck reports whether the replica does not get on, and at which entry.
func (r *Replica) Stuck() (entry uint64, stuck bool) {
	return r.status.applied.Load() + 1, r.status.stillTicks.Load() > StuckTicks
}

// StoreStats returns the figures of the replica's store.
func (r *Replica) StoreStats() lsm.Stats { return r.store.Stats() }

// Flush makes all that the replica has applied part of a durable checkpoint.
func (r *Replica) Flush(ctx context.Context) error {
	a, taken := r.apply, make(chan struct{})
	var failure error
	a.actor.Post(func() {
		a.takeOrders()
		failure = a.nextReport.progress.err
		if failure == nil && a.applier.awaitsMark() {
			failure = &txn.Error{Reason: txn.ErrUnavailable, Message: "the replica is still replaying its log: try again when it has finished"}
		} else if a.running() {
			a.checkpoint()
		}
		close(taken)
	})
	if !r.config.Runtime.Await(taken, ctx.Done()) {
		return ctx.Err()
	}
	if failure != nil {
		return failure
	}
	return r.store.Wait(ctx)
}

// Close stops the replica and closes its store.
func (r *Replica) Close() error {
	r.raft.actor.Call(r.raft.deactivate)
	r.apply.actor.Call(r.apply.close)
	r.raft.actor.Call(r.raft.close)
	return r.store.Close()
}

// Forget frees the WAL of a closed replica that will never be opened again.
func (r *Replica) Forget() { r.config.Log.Forget(r.raft.group) }
