package vshard

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
)

const (
	// maxAppliedAtOnce bounds a run of entries, so that messages, reads and ticks get
	// their turn during a long replay.
	maxAppliedAtOnce = 64
	// An entry of up to quickBytes mostly takes a few milliseconds, unless it calls a
	// procedure or reads a range. On large values the limit on an entry's work ends it
	// within about a tick, which a heartbeat can wait.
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
	// nextReport is sent once mustReport is set. Its progress is always current.
	nextReport report
	mustReport bool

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
	a.expiries = expiries{machine: m, store: a.store, runtime: a.config.Runtime, actor: a.actor, surveyed: a.publishClock}
	a.digests.restart(digestAt{state.Index, m.Digest()}, state.Members)
	for peer := range m.Outbox().Peers {
		a.noteReceived(peer)
	}
	a.nextReport.progress.durable = state.Checkpoint
	a.noteProgress()
}

func (a *applyActor) running() bool { return !a.closed && a.nextReport.progress.err == nil }

// fail stops applying for good, unless err is nil.
func (a *applyActor) fail(err error) {
	if err == nil || a.nextReport.progress.err != nil {
		return
	}
	if bad, ok := errors.AsType[*EntryError](err); ok {
		err = fault.In(a.config.Dir, fmt.Sprintf("entry %d of its log", bad.Index), bad.Err)
	}
	a.nextReport.progress.err, a.mustReport = err, true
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
	return a.inline && !a.applier.state.Members.IsAlone(a.config.ID)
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
	if o := a.orders.take(); o != nil {
		a.carryOut(o)
		o.reset()
	}
}

func (a *applyActor) carryOut(o *orders) {
	for _, q := range o.queries {
		a.queries.add(q)
	}
	if o.tick != nil {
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
		a.pipeline.appended(e, a.applied())
	}
	a.pipeline.committed = append(a.pipeline.committed, o.committed...)
	for _, ack := range o.acks {
		a.sender.acknowledge(ack, a.applier.machine.Outbox())
	}
	if o.checkpoint {
		a.checkpoint()
	}
	if o.tick != nil {
		a.tick(o.tick)
	}
}

func (a *applyActor) tick(tick *TickInfo) {
	if len(a.pipeline.committed) == 0 {
		a.status.idle()
	}
	a.askedClock, a.expiries.pages = 0, 0
	a.tickCheckpoints(tick.ReplayTime)
	a.sender.tick()
	a.queries.tick()
	a.digests.wanted = tick.Members
	a.digests.judge()
	a.mustReport = true
}

// report passes nextReport, if it has changed, to the Raft actor.
func (a *applyActor) report() {
	if !a.mustReport {
		return
	}
	a.nextReport.progress.disputed, a.nextReport.progress.diverged = a.digests.disputed, a.digests.diverged
	a.reports.put(func(r *report) { r.add(&a.nextReport) })
	a.nextReport.reset()
	a.mustReport = false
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
		a.queries.fail(cmp.Or(a.nextReport.progress.err, ErrStopped))
		a.report()
		return
	}
	a.prepareStages()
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
	if err := a.nextReport.progress.err; err != nil {
		return err
	}
	a.dropStages()
	if err := importer.Install(); err != nil {
		return err
	}
	if old := &a.nextReport.progress; old.applied.Index > 0 {
		a.config.Logger.Debug("a snapshot replaces an older state", "waiting", old.waiting)
	}
	a.startFrom(state, nil)
	a.publishClock()
	a.nextReport.progress.snapshots++
	a.report()
	return nil
}

// close ends all work. The last report has what was applied.
func (a *applyActor) close() {
	a.takeOrders()
	if a.running() {
		a.checkpointAtClose()
	}
	a.closed, a.mustReport = true, true
	a.status.direct.Store(0)
	a.dropStages()
	a.queries.fail(ErrStopped)
	a.report()
}
