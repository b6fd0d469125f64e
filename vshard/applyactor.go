package vshard

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"time"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
)

// An entry is applied in these steps, and each needs the one before it:
//
//  1. Prepare: decode it, and fetch its keys. That depends on no earlier entry, so it
//     runs while the log is written. Later it would stall all that follow on the disk.
//  2. Execute and store, once it is committed and the store has capacity. A leader
//     may execute earlier, but stores nothing then: the entry may yet be replaced.
//  3. Check the mark, in a replay. Nothing of a differing entry must be seen.
//  4. Publish the clock. Reads take their timestamp from it without asking any
//     actor, so before step 2 they would miss writes at that timestamp.
//  5. Release the outcomes. A caller may read the moment that it has one, so before
//     step 4 it would miss its own write.
//  6. Take a checkpoint, if one is due. It holds the data and the state machine as of
//     one index, so it cannot come inside an entry.
//  7. Report to the Raft actor, which may then propose more, and answer reads and
//     send the outbox. Another vShard can acknowledge a transaction on such a message,
//     so it too must follow step 4. The report comes first, since the log's write is
//     the longest wait of the next epoch.
//
// Always applying on a goroutine of its own would be simpler. But a lone caller
// would then wait for two more wake-ups in each transaction.

const (
	// maxAppliedAtOnce bounds a run of entries, so that messages, reads and ticks get
	// their turn during a long replay.
	maxAppliedAtOnce = 64
	// An entry of up to quickBytes takes a few milliseconds at most, unless it calls
	// a procedure or reads a range. A heartbeat can wait that long.
	quickBytes = 256 << 10
)

// applyActor is the half of a replica that applies committed entries.
type applyActor struct {
	config *Config
	store  *lsm.Store
	status *status
	actor  *sched.Actor
	// wakeRaft makes the Raft actor settle.
	wakeRaft func()

	// These are for any goroutine.
	orders  mailbox[orders]
	reports mailbox[report]
	// woken is set by wake, and storeChanged after a flush or a compaction.
	woken, storeChanged atomic.Bool
	speculating         atomic.Bool

	applier *Applier
	// replayEnd is the last entry that was known to be committed at the start.
	replayEnd  uint64
	leadership leadership
	// inline is true while the Raft actor's task does the work.
	inline             bool
	closed, backlogged bool
	// askedClock is the highest time asked of the leader since the last tick.
	askedClock uint64
	// taken is the orders that are being carried out, and news the next report.
	taken   orders
	news    report
	hasNews bool

	pipeline    pipeline
	checkpoints checkpoints
	sender      sender
	queries     queries
	digests     digests
	expiries    expiries
}

// startFrom makes state, which is the store's checkpoint, the one to go on from.
func (a *applyActor) startFrom(state State, marks raftlog.Marks) {
	a.applier = NewApplier(a.store, state, a.config.Env, marks)
	m := a.applier.machine
	a.expiries = expiries{machine: m, store: a.store, runtime: a.config.Runtime, actor: a.actor}
	a.digests.restart(digestAt{state.Index, m.Digest()}, state.Members)
	for peer := range m.Outbox().Peers {
		a.noteReceived(peer)
	}
	a.news.progress.durable = state.Checkpoint
	a.noteProgress()
}

func (a *applyActor) running() bool { return !a.closed && a.news.progress.err == nil }

// fail stops applying for good, unless err is nil.
func (a *applyActor) fail(err error) {
	if err == nil || a.news.progress.err != nil {
		return
	}
	if bad, ok := errors.AsType[*EntryError](err); ok {
		err = fault.In(a.config.Dir, fmt.Sprintf("entry %d of its log", bad.Index), bad.Err)
	}
	a.news.progress.err, a.hasNews = err, true
}

// wake says, on any goroutine, that there is work. The Raft actor sees to it.
func (a *applyActor) wake() {
	a.woken.Store(true)
	a.wakeRaft()
}

// runInline does work on the caller's task if the actor is idle. Otherwise it leaves
// what there is to do to the actor's own.
func (a *applyActor) runInline(work func()) {
	ran := a.actor.TryRun(func() {
		a.inline = true
		work()
		a.inline = false
	})
	if !ran && (a.orders.full.Load() || a.woken.Load()) {
		a.actor.Post(nil)
	}
}

// mustBeQuick reports whether long work would keep another member waiting.
func (a *applyActor) mustBeQuick() bool {
	return a.inline && !a.applier.At().Members.IsAlone(a.config.ID)
}

// isQuick reports whether a stage that is ready is sure to execute quickly.
func (a *applyActor) isQuick(s *stage) bool {
	if s.err != nil || s.speculated {
		return true
	}
	readsDisk := a.config.NoPrefetch && s.Cold()
	return len(s.entry.GetData()) <= quickBytes && !readsDisk && a.applier.access(s.plan)&slowAccess == 0
}

// handOff has the actor's own task go on, once the inline work has returned.
func (a *applyActor) handOff() { a.actor.Post(nil) }

// settle is all the actor's work. The Raft actor runs the two halves apart, and
// proposes in between.
func (a *applyActor) settle() {
	a.applyCommitted()
	a.serveAndSpeculate()
}

// takeOrders acts on what the Raft actor has sent.
func (a *applyActor) takeOrders() {
	if o := &a.taken; a.orders.take(o) {
		a.carryOut(o)
		o.reset()
	}
}

func (a *applyActor) carryOut(o *orders) {
	for _, q := range o.queries {
		a.queries.add(q)
	}
	if o.ticked {
		a.status.applyTicks.taken()
	}
	a.fail(o.err)
	if !a.running() {
		return
	}
	if o.leadership.isNewTenure(a.leadership) {
		a.sender.reset()
	}
	if o.leadership != a.leadership {
		a.leadership, a.askedClock = o.leadership, 0
	}
	for _, e := range o.appended {
		a.pipeline.appended(e, a.applier.At().Index)
	}
	a.pipeline.committed = append(a.pipeline.committed, o.committed...)
	for _, ack := range o.acks {
		a.sender.acknowledge(ack, a.applier.machine.Outbox())
	}
	if o.checkpoint {
		a.checkpoint()
	}
	if o.ticked {
		a.tick(o.tick)
	}
}

func (a *applyActor) tick(tick TickInfo) {
	if len(a.pipeline.committed) == 0 {
		a.status.idle()
	}
	a.askedClock, a.expiries.pages = 0, 0
	a.tickCheckpoints(tick.ReplayTime)
	a.sender.tick()
	a.queries.tick()
	a.digests.wanted = tick.Members
	a.digests.judge()
	a.hasNews = true
}

// applyCommitted applies entries for as long as their keys are there and the store
// has capacity.
func (a *applyActor) applyCommitted() {
	a.woken.Store(false)
	a.takeOrders()
	if a.storeChanged.Swap(false) && a.running() {
		a.reviewStore()
	}
	a.releaseAbandoned()
	for count := 1; a.running() && a.applyNext(); count++ {
		if count == maxAppliedAtOnce {
			a.wake()
			break
		}
		if !a.inline {
			// The next entry may take long, and the Raft actor goes on meanwhile.
			a.report()
			a.takeOrders()
		}
	}
	a.report()
}

// applyNext applies the next committed entry, unless that has to wait.
func (a *applyActor) applyNext() (applied bool) {
	a.prepareStages()
	p := &a.pipeline
	if len(p.committed) == 0 {
		return false
	}
	e := p.committed[0]
	s := *p.slot(e.GetIndex())
	if s != nil {
		if !s.isReady() || a.storeIsBehind() {
			return false
		}
		if a.mustBeQuick() && !a.isQuick(s) {
			a.handOff()
			return false
		}
		*p.slot(e.GetIndex()) = nil
		defer a.applier.release(s)
	}
	p.committed[0], p.committed = nil, p.committed[1:]
	a.fail(a.apply(e, s))
	return a.running()
}

// apply takes steps 2 to 6. s is nil if e has no content.
func (a *applyActor) apply(e *pb.Entry, s *stage) error {
	start := a.config.Runtime.Now()
	outcomes, err := a.applier.apply(e, s)
	if err != nil {
		return err
	}
	a.noteProgress()
	a.publishClock()
	if s != nil {
		a.account(s, start, len(outcomes))
		// Nobody waits for the outcomes of a replay.
		if e.GetIndex() > a.replayEnd && a.digests.diverged == "" {
			a.config.Host.Finish(outcomes, a.leadership.leads)
		}
	}
	a.news.entries = append(a.news.entries, e)
	a.digests.applied(digestAt{e.GetIndex(), a.news.progress.digest}, a.applier.At().Members)
	a.checkpoints.logged += len(e.GetData())
	if e.GetType() == pb.EntryConfChange {
		// A new member needs a snapshot that names it.
		a.checkpoint()
	}
	a.checkpointIfDue()
	return nil
}

// account counts a stage that began to execute at start, and has ended.
func (a *applyActor) account(s *stage, start time.Time, outcomes int) {
	end := a.config.Runtime.Now()
	execution := end.Sub(start) + s.spent
	a.checkpoints.executed += max(execution, 0)
	if s.plan.Len() > 0 {
		a.news.progress.epochs++
	}
	a.news.progress.transactions += uint64(outcomes)
	for _, m := range s.plan.Messages {
		a.noteReceived(m.From)
	}
	if observe := a.config.Observe; observe != nil {
		observe(Timing{Requests: s.plan.Len(), Total: end.Sub(s.began), Execution: execution, Waits: a.applier.machine.LockWaits()})
	}
}

func (a *applyActor) noteReceived(from uint16) {
	a.news.received = append(a.news.received, calvin.Ack{From: from, Number: a.applier.machine.Outbox().Received(from)})
}

// noteProgress copies the state after an entry. That of a failed one is never shown.
func (a *applyActor) noteProgress() {
	p, m := &a.news.progress, a.applier.machine
	p.applied, p.lastCall = a.applier.At(), a.applier.lastCall
	p.clock, p.digest, p.waiting, p.outboxBytes = m.Clock(), m.Digest(), m.Waiting(), m.Outbox().Bytes()
	a.hasNews = true
	a.status.progressed(p.applied.Index)
}

func (a *applyActor) replayed() bool { return a.applier.At().Index >= a.replayEnd }

// publishClock lets reads go ahead without asking, if this replica has applied all
// that anybody has and no transaction waits.
func (a *applyActor) publishClock() {
	p := &a.news.progress
	isAuthority := a.applier.role.executes && p.applied.Members.IsAlone(a.config.ID) && a.replayed()
	clock := uint64(0)
	if isAuthority && p.waiting == 0 {
		clock = max(p.clock, 1)
	}
	a.status.nextExpiry.Store(a.expiries.soonest())
	a.status.direct.Store(clock)
}

// report passes the news, if there is any, to the Raft actor.
func (a *applyActor) report() {
	if !a.hasNews {
		return
	}
	a.news.progress.disputed, a.news.progress.diverged = a.digests.disputed, a.digests.diverged
	a.reports.put(func(r *report) { r.add(&a.news) })
	a.news.reset()
	a.hasNews = false
	a.setBacklogged(a.running() && a.applier.machine.HasBacklog())
	if !a.inline {
		a.wakeRaft()
	}
}

func (a *applyActor) setBacklogged(has bool) {
	if has != a.backlogged {
		a.backlogged = has
		a.config.Host.Backlogged(has)
	}
}

// serveAndSpeculate does what can wait until the next epoch is proposed.
func (a *applyActor) serveAndSpeculate() {
	before := len(a.pipeline.committed)
	a.takeOrders()
	if len(a.pipeline.committed) > before {
		a.wake()
	}
	if !a.running() {
		a.queries.fail(cmp.Or(a.news.progress.err, ErrStopped))
		a.report()
		return
	}
	a.prepareStages()
	a.publishClock() // A survey may have found a later expiry.
	a.queries = slices.DeleteFunc(a.queries, a.serve)
	if a.leadership.leads && a.digests.diverged == "" {
		a.sender.send(a.applier.machine.Outbox())
	}
	a.report()
	a.speculate()
}

// install replaces the store's content and the state machine by a snapshot's.
func (a *applyActor) install(importer *lsm.Importer, state State) error {
	a.takeOrders()
	if err := a.news.progress.err; err != nil {
		return err
	}
	a.dropStages()
	if err := importer.Install(); err != nil {
		return err
	}
	if old := &a.news.progress; old.applied.Index > 0 {
		a.config.Logger.Debug("a snapshot replaces an older state", "waiting", old.waiting)
	}
	a.startFrom(state, nil)
	a.news.progress.snapshots++
	a.report()
	return nil
}

// close ends all work. The last report has what was applied.
func (a *applyActor) close() {
	a.takeOrders()
	if a.running() {
		a.checkpointAtClose()
	}
	a.closed, a.hasNews = true, true
	a.status.direct.Store(0)
	a.dropStages()
	a.queries.fail(ErrStopped)
	a.report()
}
