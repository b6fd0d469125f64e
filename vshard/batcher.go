package vshard

import (
	"time"

	"github.com/ordaindb/ordain/calvin"
)

const (
	// maxInFlight bounds the entries that are proposed and not yet applied.
	// Only an epoch that is full or overdue goes beyond usualInFlight.
	maxInFlight   = 8
	usualInFlight = 3
	// After an entry of heavyBytes, the next waits until it is committed.
	heavyBytes = 2 << 20

	// Under pressure from the store, the log's rate falls smoothly from fastestRate,
	// far above any load, to slowestRate. Both are in bytes a second.
	fastestRate  = 512 << 20
	slowestRate  = 1 << 20
	longestPause = 250 * time.Millisecond
)

// batcher decides when an epoch closes. It reads no clock, sets no timer and asks
// nobody: its decisions follow from what it is told.
type batcher struct {
	// longest is how long an epoch may stay open while the log has capacity.
	longest time.Duration

	// lastCount, lastAt and heavy describe the last proposal.
	lastCount int
	lastAt    time.Time
	heavy     bool
	overdue   bool
	// paused is true while the log waits for the store, which is until pausedUntil.
	paused      bool
	pausedUntil time.Time
	// wantClock is a time that somebody waits for, and stamped the highest that this
	// leader has proposed.
	wantClock, stamped uint64
}

// load is what the batcher needs to know of the replica and its node.
type load struct {
	// inFlight entries are proposed and not applied, and writing of them not committed.
	inFlight, writing int
	// sequences is true at the sequencer, and backlog while several of its epochs wait
	// at a vShard on this node.
	sequences, backlog bool
	// resuming callers have been answered, and have yet to run. The other two count
	// the requests in the inbox and in flight. All three matter only if weighsCallers.
	resuming, waiting, proposed int
	// messages from other groups wait for an entry, and acknowledgements if acksDue.
	messages int
	acksDue  bool
	// clock is the vShard's.
	clock uint64
}

// decision says what the next entry waits for.
type decision struct {
	// closeAt is the number of requests at which the open epoch closes, or 0 if the
	// log has no capacity.
	closeAt int
	// withoutEpoch is true if an entry is due even though no epoch closes.
	withoutEpoch bool
	// needsTimer is true if the wait may last, so that only timeUp would end it.
	needsTimer bool
}

// weighsCallers reports whether the decision depends on the callers. Counting them
// costs locks and a wake-up, so it is done only then.
func (b *batcher) weighsCallers(l *load) bool {
	return b.hasCapacity(l) && !b.overdue && !l.holdsSequencer() && l.isLight()
}

func (b *batcher) hasCapacity(l *load) bool {
	awaitsHeavy := b.heavy && l.writing > 0
	return l.inFlight < maxInFlight && !awaitsHeavy && !b.paused
}

// holdsSequencer reports whether a sequencer should wait. Each epoch on a hot key
// costs an exchange of its own, so while they queue up, a larger one later is done sooner.
func (l *load) holdsSequencer() bool { return l.sequences && (l.inFlight > 0 || l.backlog) }

func (l *load) isLight() bool { return l.inFlight < usualInFlight && l.writing <= 1 }

// expected returns how many requests are worth waiting for. Callers that were
// just answered are about to come back, and a write for the first few of them
// would hold up the rest. With half of all callers in an epoch, one half is on
// the disk while the other has the processor.
func (l *load) expected() int {
	if l.resuming == 0 {
		return 1
	}
	coming := l.resuming + l.waiting
	half := (coming + l.proposed) / 2
	return max(min(coming, half), 1)
}

func (b *batcher) decide(l *load) (d decision) {
	switch {
	case !b.hasCapacity(l):
		return decision{}
	case b.overdue:
		d.closeAt = 1
	case l.holdsSequencer():
		d.closeAt, d.needsTimer = calvin.MaxEpochRequests, true
	case !l.isLight():
		d.closeAt = calvin.MaxEpochRequests
	default:
		d.closeAt, d.needsTimer = l.expected(), l.resuming > 0
		if l.writing == 1 {
			// An epoch overlaps the write before it only once it is as large, so under
			// load epochs grow instead of queueing.
			d.closeAt = max(d.closeAt, b.lastCount)
		}
	}
	// Messages count as requests do. A clock tick or acknowledgements go alone only
	// when a single request would.
	wantsTick := !l.sequences && b.wantClock > max(b.stamped, l.clock)
	d.withoutEpoch = l.messages >= d.closeAt || d.closeAt == 1 && (wantsTick || l.acksDue)
	return d
}

// askForClock makes some entry move the clock to at least that time.
func (b *batcher) askForClock(clock uint64) { b.wantClock = max(b.wantClock, clock) }

func (b *batcher) forgetTerm() { b.stamped, b.wantClock = 0, 0 }

// proposal describes an entry that the log has taken.
type proposal struct {
	at    time.Time
	stamp uint64
	// count is that of its requests or its messages, whichever is greater.
	count, bytes int
	// pressure is the store's, from 0 to 1 and beyond.
	pressure float64
}

// proposed takes note of p. If it returns a pause, nothing closes until resume.
func (b *batcher) proposed(p proposal) (pause time.Duration) {
	b.lastCount, b.lastAt = p.count, p.at
	b.heavy, b.overdue = p.bytes > heavyBytes, false
	b.stamped = max(b.stamped, p.stamp)
	if p.pressure <= 0 {
		return 0
	}
	ease := 1 - min(p.pressure, 1)
	rate := slowestRate + fastestRate*ease*ease*ease
	cost := time.Duration(float64(p.bytes) / rate * float64(time.Second))
	owed := max(b.pausedUntil.Sub(p.at), 0)
	pause = min(owed+cost, longestPause)
	b.pausedUntil = p.at.Add(pause)
	if pause < time.Millisecond {
		return 0 // It is owed until enough adds up for a timer.
	}
	b.paused = true
	return pause
}

func (b *batcher) resume() { b.paused = false }

// timeUp makes the open epoch overdue, or returns how much longer it may stay open.
func (b *batcher) timeUp(now time.Time) (left time.Duration) {
	left = b.longest - now.Sub(b.lastAt)
	// More than the whole is left if the wall clock has jumped back.
	if left <= 0 || left > b.longest {
		b.overdue = true
		return 0
	}
	return left
}
