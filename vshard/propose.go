package vshard

import (
	"time"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/platform/wire"
)

const (
	// maxOutboxBytes is the size of its outbox at which the sequencer refuses requests.
	maxOutboxBytes = 64 << 20
	// logReserve is the part of a full disk's log that not even deletes get,
	// so that the node can still start and tell the time.
	logReserve = 32 << 10
)

// proposals is the Raft actor's state for carrying out the batcher's decisions.
type proposals struct {
	// closed has left the inbox, but the log has not taken it yet.
	closed epoch
	// requests counts those in each entry that is in flight, by index.
	requests [maxInFlight]int
	// timing is true while the epoch's timer runs.
	timing bool
}

// propose closes epochs and appends them to the log while it has capacity.
func (r *raftActor) propose() {
	// One that has diverged still logs the ticks that Verify waits for.
	if !r.leadership.leads || r.progress.diverged != "" {
		r.refuseInbox(exec.NotLeader)
	}
	for r.leadership.leads && r.proposeOne() {
		r.flush()
	}
}

// decide gives the batcher its inputs.
func (r *raftActor) decide() decision {
	inFlight := r.group.Unapplied()
	l := load{inFlight: inFlight, writing: inFlight - r.committedUnapplied(), sequences: r.role.sequences,
		messages: len(r.receiver.messages), acksDue: r.receiver.acksDue, clock: r.progress.clock}
	l.backlog = l.sequences && r.config.Host.HasBacklog()
	if r.batcher.weighsCallers(&l) {
		l.resuming = r.config.Host.Resuming(r.config.Group)
	}
	if l.resuming > 0 {
		l.waiting = r.inbox.waiting()
		for _, count := range r.proposals.requests {
			l.proposed += count
		}
	}
	return r.batcher.decide(&l)
}

func (r *raftActor) proposeOne() bool {
	if r.lacksSpace() {
		r.refuseInbox(exec.NoSpace)
		return false
	}
	if r.role.sequences && r.progress.outboxBytes > maxOutboxBytes {
		r.refuseInbox(exec.Busy)
	}
	d, closed := r.decide(), &r.proposals.closed
	if d.needsTimer {
		r.timeEpoch(r.config.Epoch)
	}
	if d.closeAt == 0 {
		return false
	}
	if closed.count == 0 {
		*closed = r.inbox.take(d.closeAt)
	}
	isDue := closed.count > 0 || d.withoutEpoch
	return isDue && r.appendEntry(closed)
}

// appendEntry proposes an entry with e, which it empties, and reports whether it did.
func (r *raftActor) appendEntry(e *epoch) bool {
	entry := calvin.Entry{Version: r.config.Host.Format(), Stamp: r.batcher.wantClock, Limits: r.config.Limits, Requests: e.requests}
	entry.Acks, entry.Messages = r.receiver.forEntry()
	count := max(e.count, len(entry.Messages))
	// A bare tick goes no further than asked, or idle vShards would keep
	// overtaking each other.
	if count > 0 {
		entry.Stamp = max(entry.Stamp, r.config.Host.Now())
	}
	data := entry.Encode()
	if !r.group.Propose(data) {
		return false
	}
	index := r.group.At().Index + uint64(r.group.Unapplied())
	r.proposals.requests[index%maxInFlight] = e.count
	r.receiver.proposed(len(entry.Messages))
	r.inbox.recycle(e.requests)
	*e = epoch{}

	p := proposal{at: r.config.Runtime.Now(), stamp: entry.Stamp, count: count, bytes: len(data), pressure: r.store.Pressure()}
	r.timeEpoch(r.config.Epoch)
	if pause := r.batcher.proposed(p); pause > 0 {
		r.config.Runtime.After(pause, func() { r.do(r.batcher.resume) })
	}
	return true
}

// timeEpoch keeps one timer going while entries are in flight.
func (r *raftActor) timeEpoch(after time.Duration) {
	if r.proposals.timing {
		return
	}
	r.proposals.timing = true
	r.config.Runtime.After(after, func() {
		r.do(func() {
			r.proposals.timing = false
			if left := r.batcher.timeUp(r.config.Runtime.Now()); left > 0 {
				r.timeEpoch(left)
			}
		})
	})
}

// lacksSpace reports whether the disk is so full that an entry would hang.
// The node refuses all but deletes long before that.
func (r *raftActor) lacksSpace() bool {
	if r.progress.storeFull && r.store.Pressure() >= 1 {
		return true
	}
	log := r.config.Log.Stats()
	return log.Full && log.Room < logReserve+2*int64(r.inbox.size())
}

// refuseInbox answers every request that has not been proposed.
func (r *raftActor) refuseInbox(status exec.Status) {
	e := r.proposals.closed
	r.proposals.closed = epoch{}
	if e.count == 0 {
		e = r.inbox.take(1)
	}
	for ; e.count > 0; e = r.inbox.take(1) {
		outcomes, reply := make([]calvin.Outcome, 0, e.count), exec.Refusal(status)
		for in := wire.NewReader(e.requests); in.Len() > 0; {
			outcomes = append(outcomes, calvin.Outcome{Origin: calvin.ReadRequest(&in).Origin, Coordinator: true, Reply: reply})
		}
		r.config.Host.Finish(outcomes, true)
	}
}
