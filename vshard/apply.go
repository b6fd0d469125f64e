package vshard

import (
	"time"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/ordaindb/ordain/calvin"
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
	a.nextReport.entries = append(a.nextReport.entries, e)
	a.digests.applied(digestAt{e.GetIndex(), a.nextReport.progress.digest}, a.applier.state.Members)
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
		a.nextReport.progress.epochs++
	}
	a.nextReport.progress.transactions += uint64(outcomes)
	for _, m := range s.plan.Messages {
		a.noteReceived(m.From)
	}
	if observe := a.config.Observe; observe != nil {
		observe(Timing{Requests: s.plan.Len(), Total: end.Sub(s.began), Execution: execution, Waits: a.applier.machine.LockWaits()})
	}
}

func (a *applyActor) noteReceived(from uint16) {
	a.nextReport.received = append(a.nextReport.received, calvin.Ack{From: from, Number: a.applier.machine.Outbox().Received(from)})
}

// noteProgress copies the state after an entry. That of a failed one is never shown.
func (a *applyActor) noteProgress() {
	p, m := &a.nextReport.progress, a.applier.machine
	p.applied, p.lastCall = a.applier.At(), a.applier.lastCall
	p.clock, p.digest, p.waiting, p.outboxBytes = m.Clock(), m.Digest(), m.Waiting(), m.Outbox().Bytes()
	a.mustReport = true
	a.status.progressed(p.applied.Index)
}

func (a *applyActor) applied() uint64 { return a.applier.state.Index }

func (a *applyActor) replayed() bool { return a.applied() >= a.replayEnd }

// publishClock lets reads go ahead without asking, if this replica has applied all
// that anybody has and no transaction waits.
func (a *applyActor) publishClock() {
	if !a.running() {
		return
	}
	p := &a.nextReport.progress
	isAuthority := a.applier.role.executes && p.applied.Members.IsAlone(a.config.ID) && a.replayed()
	clock := uint64(0)
	if isAuthority && p.waiting == 0 {
		clock = max(p.clock, 1)
	}
	a.status.nextExpiry.Store(a.expiries.soonest())
	a.status.direct.Store(clock)
}
