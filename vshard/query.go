package vshard

import (
	"errors"
	"slices"

	"github.com/ordaindb/ordain/internal/platform/wire"
)

const (
	// maxQueries bounds the reads that wait on one replica.
	maxQueries = 16 << 10
	// queryTicks is how long one may wait before its caller has to ask again.
	queryTicks = 10
)

// ErrNotNow reports that a replica cannot serve a read for the time being: it
// hears no leader, or a transaction on those keys waits for another vShard.
var ErrNotNow = errors.New("no leader, or a transaction on those keys is waiting")

// ErrDiverged reports that a replica serves no read because no majority agrees
// with its data.
var ErrDiverged = errors.New("its replicas have diverged, and no majority of them agrees")

// Span is the stored keys in [Lower, Upper). A nil Upper is no bound.
type Span struct {
	Lower, Upper []byte
}

// Moment chooses the timestamp of a read. The zero Moment is the present.
type Moment struct {
	// At, if not 0, is the timestamp.
	At uint64
	// Stale takes the newest timestamp that is safe without asking anybody. With
	// At, it takes the nearest to that which the replica has reached, safe or not.
	Stale bool
	// Audit is for comparing replicas, so one that has diverged answers too.
	Audit bool
}

// Instant is a timestamp at which a span can be read: nothing will commit
// there at or below it any more.
type Instant struct {
	At uint64
	// NextExpiry is a time before which no value expires, or 0 for never.
	NextExpiry uint64
}

// query waits, in this order, for a read index, for that to be applied, for
// the clock, and for the conflict batches that could commit in its span. The Raft
// actor has it for the first, and the apply actor for the rest.
type query struct {
	Span
	Moment
	ticket, index uint64
	// below is the clock under which no remote reads may be outstanding.
	below uint64
	age   int
	// ticked is true if it had to have the clock moved.
	ticked bool
	done   func(Instant, error)
}

// queries is a bounded list of those that wait.
type queries []*query

func (qs *queries) add(q *query) {
	if len(*qs) == maxQueries {
		q.done(Instant{}, ErrNotNow)
		return
	}
	*qs = append(*qs, q)
}

// tick refuses those that have waited too long.
func (qs *queries) tick() {
	*qs = slices.DeleteFunc(*qs, func(q *query) bool {
		q.age++
		if q.age > queryTicks {
			q.done(Instant{}, ErrNotNow)
		}
		return q.age > queryTicks
	})
}

func (qs *queries) fail(err error) {
	for _, q := range *qs {
		q.done(Instant{}, err)
	}
	*qs = nil
}

// serve answers q if it can, and reports whether it did.
func (a *applyActor) serve(q *query) bool {
	switch {
	case a.digests.diverged != "" && !q.Audit:
		q.done(Instant{}, ErrDiverged)
		return true
	case a.applied() < q.index:
		return false
	}
	at, known := a.timestampFor(q)
	if !known {
		return false
	}
	if q.ticked {
		a.expiries.readPage()
	}
	q.done(Instant{At: max(at, 1), NextExpiry: a.expiries.soonest()}, nil)
	return true
}

// timestampFor returns the timestamp at which q can read, unless it has to wait.
func (a *applyActor) timestampFor(q *query) (at uint64, known bool) {
	clock := a.applier.machine.Clock()
	if q.Stale && q.At != 0 {
		return min(q.At, clock), true
	}
	if q.At > clock {
		q.ticked = true
		a.askForClock(q.At)
		return 0, false
	}
	if q.below == 0 {
		// A conflict batch that holds its locks now may have been acknowledged by
		// another vShard. Those that get them later do not hold this read up.
		q.below = clock + 1
	}
	closed, undecided := a.applier.machine.ClosedTimestamp(q.Lower, q.Upper)
	switch {
	case undecided && q.Stale:
		return closed, true
	case undecided && closed < q.below:
		return 0, false
	case q.At != 0:
		return q.At, true
	case undecided && closed < clock:
		// The clock now covers all that the read has to see. What is left
		// is to make it a timestamp at which nothing more commits.
		q.At, q.below = clock, clock
		return 0, false
	}
	return clock, true
}

// askForClock gets the leader to log a tick, unless other entries will do.
func (a *applyActor) askForClock(clock uint64) {
	leader := a.leadership.leader
	if leader == 0 || clock <= a.askedClock {
		return
	}
	a.askedClock = clock
	if leader == a.config.ID {
		a.nextReport.wantClock, a.mustReport = clock, true
	} else {
		a.config.send(NodeOf(leader), wire.Fixed([]byte{clockMessage}, clock))
	}
}
