package vshard

import (
	"sync"
	"time"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/platform/wire"
)

const (
	// maxInFlight bounds the entries that are proposed and not yet applied.
	// Only an epoch that is full or overdue goes beyond usualInFlight.
	maxInFlight   = 8
	usualInFlight = 3
	// After an entry of heavyBytes, the next waits until it is committed.
	heavyBytes = 2 << 20
	// maxMailBytes is how much unacknowledged mail makes the sequencer refuse.
	maxMailBytes = 64 << 20
	// deleteRoom is the part of a full disk's log that not even deletes get,
	// so that the node can still start and tell the time.
	deleteRoom = 32 << 10
)

// inbox holds the requests that wait for an epoch.
type inbox struct {
	mu sync.Mutex
	// epochs is a queue whose last element is open.
	epochs []epoch
	bytes  int
	// wakeAt is the size of the open epoch at which the actor wants to know.
	wakeAt int
	spare  []byte
}

type epoch struct {
	requests []byte
	count    int
}

// epochs is the actor's side of closing them.
type epochs struct {
	// closed has left the inbox, but the log has not taken it yet.
	closed epoch
	// lastCount and lastAt describe the last proposal.
	lastCount int
	lastAt    time.Time
	heavy     bool
	overdue   bool
	timing    bool
	// pausedUntil slows the log down while the store is under pressure.
	pausedUntil time.Time
	pausing     bool
	// wantClock is a time that somebody waits for, and stamped the highest
	// that this leader has proposed.
	wantClock, stamped uint64
}

func (e *epochs) forgetTerm() { e.stamped, e.wantClock = 0, 0 }

// Submit adds a checked request to the open epoch, and reports whether there
// was room. The Host then hears of its outcome, unless the leadership is lost.
func (r *Replica) Submit(request *calvin.Request) bool {
	size := len(request.Code) + len(request.Tenant) + len(request.DedupKey) + 32
	in := &r.inbox
	in.mu.Lock()
	if in.bytes > r.config.QueueBytes {
		in.mu.Unlock()
		return false
	}
	last := len(in.epochs) - 1
	full := last >= 0 && (in.epochs[last].count == calvin.MaxEpochRequests || len(in.epochs[last].requests)+size > calvin.MaxEpochBytes)
	if last < 0 || full {
		in.epochs, in.spare = append(in.epochs, epoch{requests: in.spare}), nil
		last++
	}
	open := &in.epochs[last]
	in.bytes -= len(open.requests)
	open.requests = request.AppendTo(open.requests)
	in.bytes += len(open.requests)
	open.count++
	wake := full || open.count == in.wakeAt
	in.mu.Unlock()
	if wake {
		r.actor.Post(nil)
	}
	return true
}

// take closes the first epoch if it is full or has at least that many
// requests. Otherwise the actor is woken when it has.
func (in *inbox) take(atLeast int) (e epoch) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.wakeAt = atLeast
	if len(in.epochs) > 1 || len(in.epochs) == 1 && in.epochs[0].count >= atLeast {
		e = in.epochs[0]
		n := copy(in.epochs, in.epochs[1:])
		in.epochs[n], in.epochs = epoch{}, in.epochs[:n]
		in.bytes -= len(e.requests)
	}
	return e
}

func (in *inbox) waiting() (count int) {
	in.mu.Lock()
	defer in.mu.Unlock()
	for _, e := range in.epochs {
		count += e.count
	}
	return count
}

func (in *inbox) recycle(buffer []byte) {
	if buffer != nil && cap(buffer) <= 256<<10 {
		in.mu.Lock()
		in.spare = buffer[:0]
		in.mu.Unlock()
	}
}

// propose closes epochs and appends them to the log while it has room.
func (r *Replica) propose() {
	// One that has diverged still logs the ticks that Verify waits for.
	if !r.next.Leads || r.next.Diverged != "" {
		r.refuseInbox(calvin.NotLeader)
	}
	for r.next.Leads && r.proposeOne() {
		r.flush()
	}
}

// epochSize returns how many requests the open epoch needs in order to close
// now, or 0 if the log has no room. An epoch overlaps the write before it only
// once it is as large, so under load epochs grow instead of queueing.
func (r *Replica) epochSize() int {
	e := &r.epochs
	inFlight := r.group.Unapplied()
	writing := inFlight - len(r.pipeline.committed)
	switch {
	case inFlight >= maxInFlight, e.heavy && writing > 0, e.pausing:
		return 0
	case e.overdue:
		return 1
	case r.config.Group == Sequencer && (inFlight > 0 || r.config.Host.HasBacklog()):
		// Each epoch on a hot key costs an exchange of its own, so while they
		// queue up, a larger one later is done sooner.
		r.timeEpoch(r.config.Epoch)
	case inFlight < usualInFlight && writing <= 0:
		return r.expected()
	case inFlight < usualInFlight && writing == 1:
		return max(e.lastCount, r.expected())
	}
	return calvin.MaxEpochRequests
}

// expected returns how many requests are worth waiting for. Callers that were
// just answered are about to come back, and a write for the first few of them
// would hold up the rest. With half of all callers in an epoch, one half is on
// the disk while the other has the processor.
func (r *Replica) expected() int {
	coming := r.config.Host.Resuming(r.config.Group)
	if coming == 0 {
		return 1
	}
	r.timeEpoch(r.config.Epoch)
	coming += r.inbox.waiting()
	return max(min(coming, (coming+r.pipeline.requests())/2), 1)
}

func (r *Replica) proposeOne() bool {
	e := &r.epochs
	if r.lacksSpace() {
		r.refuseInbox(calvin.NoSpace)
		return false
	}
	if r.config.Group == Sequencer && r.machine.Outbox().Bytes() > maxMailBytes {
		r.refuseInbox(calvin.Busy)
	}
	atLeast := r.epochSize()
	if atLeast == 0 {
		return false
	}
	if e.closed.count == 0 {
		e.closed = r.inbox.take(atLeast)
	}
	wantsTick := r.scheduler != nil && e.wantClock > max(e.stamped, r.scheduler.Clock())
	if e.closed.count == 0 && (atLeast > max(1, len(r.post.letters)) || !wantsTick && !r.post.needsEntry()) {
		return false
	}
	entry := calvin.Entry{Stamp: e.wantClock, Limits: r.config.Limits, Requests: e.closed.requests}
	if entry.Acks, entry.Messages = r.post.forEntry(); e.closed.count > 0 || len(entry.Messages) > 0 {
		// A bare tick goes no further than asked, or idle vShards would keep
		// overtaking each other.
		entry.Stamp = max(entry.Stamp, r.config.Host.Now())
	}
	data := entry.Encode()
	if !r.group.Propose(data) {
		return false
	}
	r.post.proposed(len(entry.Messages))
	r.inbox.recycle(e.closed.requests)
	e.lastCount, e.lastAt = max(e.closed.count, len(entry.Messages)), r.config.Runtime.Now()
	e.closed, e.overdue, e.heavy, e.stamped = epoch{}, false, len(data) > heavyBytes, max(e.stamped, entry.Stamp)
	r.timeEpoch(r.config.Epoch)
	r.pace(len(data))
	return true
}

// timeEpoch keeps one timer going while entries are in flight.
func (r *Replica) timeEpoch(after time.Duration) {
	e := &r.epochs
	if e.timing {
		return
	}
	e.timing = true
	r.config.Runtime.After(after, func() {
		r.do(func() {
			e.timing = false
			if left := r.config.Epoch - r.config.Runtime.Now().Sub(e.lastAt); left > 0 && left <= r.config.Epoch {
				r.timeEpoch(left)
			} else {
				e.overdue = true
			}
		})
	})
}

// pace turns the store's pressure into a rate for the log, which falls
// smoothly from far above any load to a trickle.
func (r *Replica) pace(size int) {
	const fastest, slowest, longest = 512 << 20, 1 << 20, 250 * time.Millisecond
	pressure := r.store.Pressure()
	if pressure <= 0 {
		return
	}
	e, ease := &r.epochs, 1-min(pressure, 1)
	cost := time.Duration(float64(size) / (slowest + fastest*ease*ease*ease) * float64(time.Second))
	pause := min(max(e.pausedUntil.Sub(e.lastAt), 0)+cost, longest)
	if e.pausedUntil = e.lastAt.Add(pause); pause >= time.Millisecond {
		e.pausing = true
		r.config.Runtime.After(pause, func() { r.do(func() { e.pausing = false }) })
	}
}

// lacksSpace reports whether the disk is so full that an entry would hang.
// The node refuses all but deletes long before that.
func (r *Replica) lacksSpace() bool {
	c := &r.checkpoints
	if c.storeFull && r.store.Pressure() >= 1 {
		return true
	}
	log := r.config.Log.Stats()
	if !log.Full {
		return false
	}
	r.inbox.mu.Lock()
	defer r.inbox.mu.Unlock()
	return log.Room < deleteRoom+2*int64(r.inbox.bytes)
}

// refuseInbox answers every request that has not been proposed.
func (r *Replica) refuseInbox(verdict calvin.Status) {
	e := r.epochs.closed
	if r.epochs.closed = (epoch{}); e.count == 0 {
		e = r.inbox.take(1)
	}
	for ; e.count > 0; e = r.inbox.take(1) {
		outcomes, reply := make([]calvin.Outcome, 0, e.count), calvin.Refusal(verdict)
		for in := wire.NewReader(e.requests); in.Len() > 0; {
			outcomes = append(outcomes, calvin.Outcome{Origin: calvin.ReadRequest(&in).Origin, Coordinator: true, Reply: reply})
		}
		r.config.Host.Finish(outcomes, true)
	}
}
