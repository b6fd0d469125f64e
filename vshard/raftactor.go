package vshard

import (
	"runtime"
	"slices"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/wal"
)

const (
	// An entry of yieldBytes takes so long to prepare that its write, which
	// waits for the same processor, should start first.
	yieldBytes = 2 << 10
	// A follower whose apply actor is blocked takes no entries beyond maxUnapplied.
	// They would stay in its memory, perhaps for ever.
	maxUnapplied = 64
)

// raftActor is the half of a replica that orders entries. It is the
// raftlog.Handler of its group.
type raftActor struct {
	config *Config
	role   role
	// store is used only through its methods for any goroutine.
	store  *lsm.Store
	status *status
	actor  *sched.Actor
	// apply is reached only through its mailboxes, its atomics and its actor.
	apply *applyActor
	inbox inbox

	group      *raftlog.Group
	leadership leadership
	// committed is the last entry that went to the apply actor.
	committed uint64
	// progress is that of the last report.
	progress progress
	// viewIsStale is set when something that the View shows may have changed.
	viewIsStale bool
	// active is true from Start until Close.
	active bool
	// err and fatal are the View's.
	err   error
	fatal bool
	// pinsLog is set once a failed replica cannot let go of the WAL.
	pinsLog bool

	batcher   batcher
	proposals proposals
	receiver  receiver
	// queries wait for their read index.
	queries   queries
	snapshots snapshots
}

func (r *raftActor) running() bool { return r.active && r.err == nil }

// do runs step on the actor, unless the replica has stopped or failed by then.
func (r *raftActor) do(step func()) {
	r.actor.Post(func() {
		if r.running() {
			step()
		}
	})
}

// order adds to the apply actor's orders. The next settle sees that it gets them.
func (r *raftActor) order(add func(*orders)) {
	r.apply.orders.put(func(o *orders) {
		o.leadership, o.err = r.leadership, r.err
		add(o)
	})
}

// settle runs after every run of steps, and moves on all that can move.
func (r *raftActor) settle() {
	if !r.active {
		return
	}
	// The next epoch goes to the disk before the last one is executed.
	r.advance()
	r.apply.runInline(r.apply.applyCommitted)
	// What was applied has made room in the log, and has answered callers who are
	// back by now.
	r.advance()
	r.passQueries()
	r.publish()
	// Speculation comes last, since it only fills the wait for the disk.
	r.apply.runInline(r.apply.serveAndSpeculate)
	if r.apply.reports.full.Load() {
		r.actor.Post(nil)
	}
}

// advance brings Raft up to date with all that has happened, and proposes.
func (r *raftActor) advance() {
	r.takeReport()
	r.flush()
	r.offerSnapshot()
	r.propose()
}

// flush writes, sends and commits what Raft has ready.
func (r *raftActor) flush() {
	if err := r.group.Flush(); err != nil && r.err == nil {
		// The log is shared, so the node's other replicas cannot go on either.
		r.fail(err)
		r.fatal = true
	}
	r.noteLeadership()
}

func (r *raftActor) noteLeadership() {
	now := leadership{leads: r.group.Leads(), term: r.group.Term(), leader: r.group.Leader()}
	if now == r.leadership {
		return
	}
	if now.isNewTenure(r.leadership) {
		r.receiver.reset()
		r.batcher.forgetTerm()
	}
	r.leadership, r.viewIsStale = now, true
	r.order(func(*orders) {})
}

// takeReport tells Raft what the apply actor has done.
func (r *raftActor) takeReport() {
	reported := r.apply.reports.take()
	if reported == nil {
		return
	}
	defer reported.reset()
	for _, e := range reported.entries {
		r.group.Applied(e)
		r.proposals.requests[e.GetIndex()%maxInFlight] = 0
	}
	for _, received := range reported.received {
		r.receiver.applied[received.From] = received.Number
	}
	r.batcher.askForClock(reported.wantClock)
	// A checkpoint is reported no earlier than the entries that it holds.
	if reported.stored && r.err == nil {
		r.group.Checkpointed(reported.progress.durable)
	}
	r.progress, r.viewIsStale = reported.progress, true
	r.setMark()
	r.fail(r.progress.err)
}

// setMark has the next WAL record carry the digest of what has been applied.
func (r *raftActor) setMark() {
	if p := &r.progress; r.role.executes && p.applied.Index > 0 && r.config.Host.Format() >= format.V2 {
		r.group.SetMark(raftlog.Mark{Index: p.applied.Index, Digest: p.digest})
	}
}

// committedUnapplied counts the entries that the apply actor has and Raft awaits.
func (r *raftActor) committedUnapplied() int {
	applied := r.progress.applied.Index
	return int(max(r.committed, applied) - applied)
}

// Appending implements raftlog.Handler.
func (r *raftActor) Appending(entries []*pb.Entry) {
	r.order(func(o *orders) { o.appended = append(o.appended, entries...) })
	if len(entries[0].GetData()) >= yieldBytes {
		runtime.Gosched()
	}
}

// Committed implements raftlog.Handler.
func (r *raftActor) Committed(entries []*pb.Entry) {
	r.committed = entries[len(entries)-1].GetIndex()
	r.order(func(o *orders) { o.committed = append(o.committed, entries...) })
}

// Send implements raftlog.Handler.
func (r *raftActor) Send(m *pb.Message) {
	if m.GetType() != pb.MsgSnap {
		r.config.send(NodeOf(m.GetTo()), encodeRaft(m))
		return
	}
	r.do(func() {
		if r.progress.diverged == "" {
			r.snapshots.begin(m.GetTo(), m.GetTerm())
			return
		}
		r.snapshots.endSending(m.GetTo())
		r.group.SnapshotSent(m.GetTo(), false)
	})
}

// offerSnapshot passes a whole snapshot to Raft, once no entry is on its way
// to the machine: the library would count a dropped one against it for ever.
func (r *raftActor) offerSnapshot() {
	in := r.snapshots.received()
	if in == nil || r.group.Stuck() {
		return
	}
	isApplying := r.committedUnapplied() > 0 || r.apply.speculating.Load()
	if isApplying {
		return
	}
	r.group.OfferSnapshot(in.peer, in.term, in.state.Checkpoint)
	r.flush()
	r.takeReport()
	if !r.group.Installing() {
		r.snapshots.endReceiving()
	}
}

// Install implements raftlog.Handler. Here alone does Raft wait for the apply
// actor, which has no entry to apply then.
func (r *raftActor) Install(c raftlog.Checkpoint) (err error) {
	in := r.snapshots.received()
	if in == nil || in.state.EntryID != c.EntryID {
		panic("vshard: Raft installs a snapshot that was not offered")
	}
	r.apply.actor.Call(func() { err = r.apply.install(in.importer, *in.state) })
	if err != nil {
		if !fault.IsFull(err) {
			r.fail(err)
		}
		return err
	}
	r.snapshots.receiving = nil
	r.status.forgetCorruption()
	r.config.Logger.Info("installed a snapshot", "index", c.Index)
	return nil
}

func (r *raftActor) stepRaft(m *pb.Message) {
	isFarBehind := r.group.Unapplied() >= maxUnapplied && r.status.applyTicks.isBlocked()
	if m.GetType() != pb.MsgApp || !isFarBehind {
		r.group.Step(m)
	}
}

func (r *raftActor) acceptMessages(messages []calvin.Message) {
	if r.leadership.leads {
		r.receiver.accept(messages)
	}
}

func (r *raftActor) acceptAck(ack calvin.Ack) {
	if r.leadership.leads && r.receiver.acceptAck(ack) {
		r.order(func(o *orders) { o.acks = withAck(o.acks, ack) })
	}
}

// admit takes a new query.
func (r *raftActor) admit(q *query) {
	// Nobody can have applied more than a group's only member.
	isAuthority := r.group.Alone() && r.group.Replayed()
	switch {
	case !r.active:
		q.done(Instant{}, ErrStopped)
	case r.err != nil:
		q.done(Instant{}, r.err)
	case !r.role.executes || r.group.At().Index == 0:
		q.done(Instant{}, ErrNotNow)
	case r.progress.diverged != "" && !q.Audit:
		q.done(Instant{}, ErrDiverged)
	default:
		if q.At == 0 && !q.Stale && !isAuthority {
			q.ticket = r.group.AskReadIndex()
		}
		r.queries.add(q)
	}
}

// passQueries gives the apply actor those that need nothing more of Raft.
func (r *raftActor) passQueries() {
	r.queries = slices.DeleteFunc(r.queries, func(q *query) bool {
		if q.ticket != 0 && r.err == nil {
			index, known := r.group.ReadIndex(q.ticket)
			if !known {
				return false
			}
			q.index = index
		}
		r.order(func(o *orders) { o.queries.add(q) })
		return true
	})
}

func (r *raftActor) tick(tick TickInfo) {
	r.status.raftTicks.taken()
	if !r.running() {
		r.tickStopped(tick)
		return
	}
	if len(tick.Members.Voters) > 0 {
		r.group.Reconcile(tick.Members)
	}
	r.batcher.askForClock(tick.Clock)
	needsCheckpoint := r.trim(tick)
	r.order(func(o *orders) {
		o.tick = &tick
		o.checkpoint = o.checkpoint || needsCheckpoint
	})
	// A finalize logs no entry, and the calls before it need their mark too.
	r.setMark()
	r.group.WriteMark(r.progress.lastCall)
	r.receiver.tick()
	r.queries.tick()
	r.snapshots.tick()
	r.group.Yield(tick.Successors)
	r.group.Tick()
}

// trim frees the WAL as far as the tick asks, or says that it needs a checkpoint first.
func (r *raftActor) trim(tick TickInfo) (needsCheckpoint bool) {
	if tick.Trim == 0 || !r.group.Replayed() || r.store.Flushing() {
		return false
	}
	if !tick.Urgent && r.group.CatchingUp() {
		return false
	}
	return r.group.Trim(wal.Position(tick.Trim))
}

func (r *raftActor) publish() {
	if !r.viewIsStale {
		return
	}
	r.viewIsStale = false
	p := &r.progress
	next := View{Ready: r.group.Replayed() && p.applied.Index > 0, Leads: r.leadership.leads, Term: r.leadership.term,
		Members: p.applied.Members, DurableMembers: p.durable.Members, Applied: p.applied.Index, Checkpoint: p.durable.Index,
		Clock: p.clock, Digest: p.digest, Waiting: p.waiting, Epochs: p.epochs, Transactions: p.transactions, Snapshots: p.snapshots,
		Disputed: p.disputed, Diverged: p.diverged, Err: r.err, Fatal: r.fatal}
	if old := r.status.swapView(&next); r.concernsHost(&old, &next) {
		r.config.Host.Changed(r.config.Group)
	}
}

// concernsHost reports whether the Host should hear of a change of the View.
func (r *raftActor) concernsHost(old, next *View) bool {
	leadership := old.Leads != next.Leads || old.Leads && old.Term != next.Term
	health := old.Ready != next.Ready || (old.Err == nil) != (next.Err == nil) || old.Fatal != next.Fatal || old.Diverged != next.Diverged
	members := !old.Members.Equal(next.Members) || !old.DurableMembers.Equal(next.DurableMembers)
	writes := r.role.announcesWrites && old.Digest != next.Digest
	return leadership || health || members || writes
}

// lost tells Raft that the connection to a node has closed.
func (r *raftActor) lost(node uint16) {
	members := r.group.At().Members
	for _, id := range slices.Concat(members.Voters, members.Learners) {
		if NodeOf(id) == node {
			r.group.Lost(id)
			r.snapshots.abandonSending(id)
		}
	}
}

// deactivate is the first step of Close: nothing more goes to the apply actor.
func (r *raftActor) deactivate() {
	r.active = false
	r.snapshots.stop()
	r.queries.fail(ErrStopped)
	r.refuseInbox(exec.NotLeader)
}

// close is the last step of Close, after the apply actor's.
func (r *raftActor) close() {
	r.takeReport()
	r.group.WriteMark(r.progress.lastCall)
	r.group.Stop(ErrStopped)
}
