package vshard

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
)

// ErrStopped reports a call on a replica that is closed.
var ErrStopped = errors.New("the replica has stopped")

// Host is the node around a replica. Its methods are called on the replica's
// actor and must not block.
type Host interface {
	// Now returns the time to stamp an entry with.
	Now() uint64
	// Format returns the database's active version. It never falls.
	Format() format.Version
	// Send passes m to its group's replica on a node. It may be lost.
	Send(node uint16, m Envelope)
	// Leader returns the node that leads a group, or 0 if none is known.
	Leader(group uint16) uint16
	// Finish reports how attempts ended. If answer is set, it is this node's
	// job to tell the origins of those whose home is here.
	Finish(outcomes []calvin.Outcome, answer bool)
	// ProtectedTimestamp returns the oldest timestamp that a scan still reads at, or the
	// highest there is.
	ProtectedTimestamp() uint64
	// Resuming returns how many callers have been answered and are waiting for a
	// processor. Unless that is 0, the group's replica is woken once all have run.
	Resuming(group uint16) int
	// Backlogged reports that a vShard's replica has begun, or ceased, to have
	// several of the sequencer's epochs waiting. HasBacklog says whether any on
	// this node has, and the sequencer is woken when none has any more.
	Backlogged(has bool)
	HasBacklog() bool
	// Changed reports a change in the View's leadership, health or members, or
	// in the metadata.
	Changed(group uint16)
}

// Config describes a Replica.
type Config struct {
	raftlog.Replica
	Routes *routing.Table
	// Bootstrap is true if the group begins with this replica as its only
	// member, and with the data that its store holds.
	Bootstrap bool

	Dir     string
	Store   lsm.Options
	Log     *raftlog.Log
	Host    Host
	Runtime sched.Runtime
	Logger  *slog.Logger

	// Epoch is the longest that an epoch stays open while the log has room.
	Epoch time.Duration
	// Retention is how long old versions stay readable.
	Retention time.Duration
	// QueueBytes bounds the inbox, and CacheBytes the log kept for followers.
	QueueBytes, CacheBytes    int
	Limits                    calvin.Limits
	Env                       calvin.Env
	NoPrefetch, NoSpeculation bool
	// Observe, if not nil, hears of each entry that is applied.
	Observe func(Timing)
}

// Timing describes an entry that was applied.
type Timing struct {
	Requests int
	// Total runs from the entry's arrival at the log to the end of its Execution.
	Total, Execution time.Duration
	// Waits has how long each unit that ran in it had waited.
	Waits []time.Duration
}

// NodeOf returns the node that a replica ID lives on.
func NodeOf(replica uint64) uint16 { return uint16(replica) }

// View is a replica's state at one moment.
type View struct {
	// Ready is true once it has replayed its log, and Leads while it can propose.
	Ready, Leads bool
	Term         uint64
	// Members are those of the last applied entry. A restart may fall back to
	// DurableMembers, those of the checkpoint.
	Members, DurableMembers raftlog.Members
	// Applied and Checkpoint are indexes of the log.
	Applied, Checkpoint uint64
	Clock, Digest       uint64
	Waiting             int
	// Epochs, Transactions and Snapshots count what was applied since Open.
	Epochs, Transactions, Snapshots uint64
	// Disputed is true while another replica's digest differs. Diverged says how,
	// unless a majority agrees with this one. It serves nothing meanwhile.
	Disputed bool
	Diverged string
	// Damage is the first failure of a read from its store. It goes on, since
	// most keys may still be readable, until applying an entry fails too.
	Damage error
	// Err is why it has stopped. Fatal is true if the node's other replicas cannot
	// go on either: their shared log has failed, or a write to their disk.
	Err   error
	Fatal bool
}

// Replica is one member of one group.
type Replica struct {
	config Config
	actor  *sched.Actor
	store  *lsm.Store
	group  *raftlog.Group
	// scheduler is machine, unless that is the sequencer.
	machine   calvin.Machine
	scheduler *calvin.Scheduler
	// next is the View in the making.
	next                View
	stopped, backlogged bool

	inbox       inbox
	epochs      epochs
	pipeline    pipeline
	checkpoints checkpoints
	post        post
	queries     queries
	snapshots   snapshots
	digests     digests
	expiries    expiries
	health      health

	// direct is the clock at which current reads need not ask the actor, or 0.
	direct, nextExpiry atomic.Uint64

	mu   sync.Mutex
	view View
}

// Open opens or makes a replica. It does nothing until Start.
func Open(c Config) (*Replica, error) {
	r := &Replica{config: c, inbox: inbox{wakeAt: 1}}
	r.actor = sched.NewActor(c.Runtime, r.settle)
	r.stopped = true
	c.Store.Notify = func() { r.actor.Post(r.storeChanged) }
	store, err := lsm.Open(c.Dir, c.Store)
	if err != nil {
		return nil, err
	}
	r.store = store
	state, err := r.loadState()
	if err == nil {
		r.setMachine(state.Machine)
		r.standAt(state.Checkpoint)
		r.group, err = c.Log.Group(raftlog.Config{Replica: c.Replica, Checkpoint: state.Checkpoint, Handler: (*handler)(r),
			Actor: r.actor, Runtime: c.Runtime, Logger: c.Logger, CacheBytes: c.CacheBytes})
	}
	if err != nil {
		return nil, errors.Join(err, store.Close())
	}
	r.view.Members = state.Members
	return r, nil
}

// loadState returns the store's checkpoint, and writes the first if it is due.
func (r *Replica) loadState() (State, error) {
	c := &r.config
	state := NewState(c.Group, c.Routes)
	if stored := r.store.State(); stored != nil {
		var err error
		if state, err = DecodeState(c.Dir, stored); err != nil {
			return State{}, err
		}
		if state.Group != c.Group || state.Routes.VShards() != c.Routes.VShards() {
			return State{}, &fault.Corruption{File: c.Dir, Cause: fmt.Sprintf("it holds group %d of a database with %d vShards", state.Group, state.Routes.VShards())}
		}
	}
	if !c.Bootstrap || state.Members.Has(c.ID) || c.Log.Has(c.Replica) && state.Index > 0 {
		return state, nil
	}
	if c.Log.Has(c.Replica) {
		return State{}, &fault.Corruption{File: c.Dir, Cause: "the store is empty, but the log shows that it was in use"}
	}
	if state.Index == 0 {
		state.EntryID = raftlog.Founding()
	}
	state.Members = raftlog.Members{Voters: []uint64{c.ID}}
	r.store.Checkpoint(state.Encode(), r.store.Horizon())
	return state, r.store.Wait(context.Background())
}

func (r *Replica) setMachine(m calvin.Machine) {
	m.Use(r.config.Env)
	r.machine = m
	r.scheduler, _ = m.(*calvin.Scheduler)
	r.expiries = expiries{}
}

// standAt records that the machine and the store's checkpoint are at c.
func (r *Replica) standAt(c raftlog.Checkpoint) {
	r.pipeline.applied, r.checkpoints.taken = c.Index, c.Index
	r.next.Checkpoint, r.next.DurableMembers = c.Index, c.Members
	r.health.progressed(c.Index)
}

// Start replays the log and begins to take part in the group.
func (r *Replica) Start() {
	r.actor.Post(func() {
		r.stopped = false
		r.publishClock()
		r.restartDigests(r.pipeline.applied)
		if slices.Equal(r.group.At().Members.Voters, []uint64{r.config.ID}) {
			r.group.Campaign()
		}
	})
}

// do runs step on the actor, unless the replica has stopped or failed by then.
func (r *Replica) do(step func()) {
	r.actor.Post(func() {
		if r.running() {
			step()
		}
	})
}

func (r *Replica) running() bool { return !r.stopped && r.next.Err == nil }

// settle runs after every run of steps, and moves on all that can move.
func (r *Replica) settle() {
	if r.stopped {
		return
	}
	r.flush()
	// The next epoch goes to the disk before the last one is executed.
	r.propose()
	r.applyCommitted()
	r.offerSnapshot()
	r.flush()
	r.propose()
	r.serveQueries()
	r.sendLetters()
	r.publish()
	r.speculate()
	if r.pipeline.fresh {
		r.actor.Post(nil)
	}
}

func (r *Replica) flush() {
	r.failLog(r.group.Flush())
	if leads := r.group.Leads(); leads != r.next.Leads || leads && r.group.Term() != r.next.Term {
		r.next.Leads, r.post = leads, post{}
		r.epochs.forgetTerm()
	}
	r.next.Term = r.group.Term()
}

func (r *Replica) publish() {
	at := r.group.At()
	r.next.Applied, r.next.Members = at.Index, at.Members
	r.next.Ready = r.group.Replayed() && at.Index > 0
	r.publishClock()
	r.setBacklogged(r.running() && r.scheduler != nil && r.scheduler.HasBacklog())
	r.mu.Lock()
	old := r.view
	r.view = r.next
	r.mu.Unlock()
	if r.isNews(&old, &r.next) {
		r.config.Host.Changed(r.config.Group)
	}
}

// isNews reports whether the Host should hear of a change of the View.
func (r *Replica) isNews(old, next *View) bool {
	leadership := old.Leads != next.Leads || old.Leads && old.Term != next.Term
	health := old.Ready != next.Ready || (old.Err == nil) != (next.Err == nil) || old.Fatal != next.Fatal || old.Diverged != next.Diverged
	members := !old.Members.Equal(next.Members) || !old.DurableMembers.Equal(next.DurableMembers)
	metadata := r.config.Group == Metadata && old.Digest != next.Digest
	return leadership || health || members || metadata
}

func (r *Replica) setBacklogged(has bool) {
	if has != r.backlogged {
		r.backlogged = has
		r.config.Host.Backlogged(has)
	}
}

func (r *Replica) publishClock() {
	s := r.scheduler
	if s == nil || r.next.Err != nil {
		return
	}
	r.next.Clock, r.next.Digest, r.next.Waiting = s.Clock(), s.Digest(), s.Waiting()
	r.nextExpiry.Store(r.soonestExpiry())
	if r.isAuthority() && s.Waiting() == 0 {
		r.direct.Store(max(s.Clock(), 1))
	} else {
		r.direct.Store(0)
	}
}

// isAuthority reports whether this replica has applied all that anybody has.
func (r *Replica) isAuthority() bool { return r.group.Alone() && r.group.Replayed() }

// View returns the replica's state.
func (r *Replica) View() View {
	r.mu.Lock()
	defer r.mu.Unlock()
	view := r.view
	view.Damage = r.health.damage
	return view
}

// StoreStats returns the figures of the replica's store.
func (r *Replica) StoreStats() lsm.Stats { return r.store.Stats() }

// TickInfo is what the node asks of a replica at a tick.
type TickInfo struct {
	// Members is what a leader should change its group to, if it is not empty.
	Members raftlog.Members
	// Clock is a time that a leader's clock should have reached.
	Clock uint64
	// Trim is the position below which the WAL should be freed, or 0. Unless
	// Urgent is set, that waits for replicas that are catching up.
	Trim   uint64
	Urgent bool
	// Successors, if there are any, are fit to lead while this replica is not.
	Successors []uint64
	// ReplayTime is how much execution a restart may have to repeat.
	ReplayTime time.Duration
}

// Tick moves time on by raftlog.TickInterval. Ticks do not pile up behind a
// busy actor, so load alone times nobody out.
func (r *Replica) Tick(tick TickInfo) {
	r.health.stillTicks.Add(1)
	if r.health.tickDue.Swap(true) {
		return
	}
	r.actor.Post(func() {
		r.tickHealth(tick)
		if !r.running() {
			return
		}
		if len(tick.Members.Voters) > 0 {
			r.group.Reconcile(tick.Members)
		}
		r.epochs.wantClock = max(r.epochs.wantClock, tick.Clock)
		r.tickCheckpoints(tick)
		r.tickPost()
		r.tickQueries()
		r.tickSnapshots()
		r.expiries.pages = 0
		r.digests.wanted = tick.Members
		r.judgeDigests()
		r.group.Yield(tick.Successors)
		r.group.Tick()
	})
}

// HandOver passes the leadership, if it is here, to the first candidate that
// can take it.
func (r *Replica) HandOver(candidates []uint64) {
	r.do(func() { r.group.HandOver(candidates) })
}

// Lost reports that the connection to a node has closed.
func (r *Replica) Lost(node uint16) {
	r.do(func() {
		members := r.group.At().Members
		for _, ids := range [...][]uint64{members.Voters, members.Learners} {
			for _, id := range ids {
				if NodeOf(id) == node {
					r.group.Lost(id)
					r.abandonSending(id)
				}
			}
		}
	})
}

// Close stops the replica and closes its store.
func (r *Replica) Close() error {
	r.actor.Call(func() {
		if r.running() {
			r.checkpointAtClose()
		}
		r.stopped = true
		r.direct.Store(0)
		r.setBacklogged(false)
		r.group.Stop(ErrStopped)
		r.dropStages()
		r.stopSnapshots()
		r.failQueries(ErrStopped)
		r.refuseInbox(calvin.NotLeader)
	})
	return r.store.Close()
}

// Forget frees the WAL of a closed replica that will never be opened again.
func (r *Replica) Forget() { r.config.Log.Forget(r.group) }
