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

type queries struct {
	waiting []*query
	// askedClock is the highest tick asked of the leader since the last Tick.
	askedClock uint64
}

// query waits, in this order, for a read index, for that to be applied, for
// the clock, and for the groups that could commit in its span.
type query struct {
	Span
	ticket, index uint64
	// at is the timestamp that was asked for, or 0.
	at uint64
	// below is the clock under which no contribution may be outstanding.
	below uint64
	age   int
	// ticked is true if it had to have the clock moved.
	audit, ticked bool
	done          func(Instant, error)
}

// Instant returns a safe timestamp for m, if that takes no waiting.
func (r *Replica) Instant(m Moment) (Instant, bool) {
	// The expiry is loaded first: a later one may already look past this clock.
	nextExpiry := r.nextExpiry.Load()
	clock := r.direct.Load()
	if clock == 0 || m.At > clock {
		return Instant{}, false
	}
	if m.At != 0 {
		clock = m.At
	}
	return Instant{At: clock, NextExpiry: nextExpiry}, true
}

// AwaitInstant calls done, which must not block, once span can be read at m.
func (r *Replica) AwaitInstant(span Span, m Moment, done func(Instant, error)) {
	if r.isBlocked() {
		done(Instant{}, ErrNotNow)
		return
	}
	r.actor.Post(func() {
		switch {
		case r.stopped:
			done(Instant{}, ErrStopped)
		case r.next.Err != nil:
			done(Instant{}, r.next.Err)
		case r.scheduler == nil || r.pipeline.applied == 0 || len(r.queries.waiting) == maxQueries:
			done(Instant{}, ErrNotNow)
		case r.next.Diverged != "" && !m.Audit:
			done(Instant{}, ErrDiverged)
		case m.Stale:
			done(Instant{At: max(r.staleTimestamp(span, m.At), 1), NextExpiry: r.soonestExpiry()}, nil)
		default:
			q := &query{Span: span, at: m.At, below: m.At, audit: m.Audit, done: done}
			if m.At == 0 && !r.isAuthority() {
				q.ticket = r.group.AskReadIndex()
			}
			r.queries.waiting = append(r.queries.waiting, q)
		}
	})
}

func (r *Replica) staleTimestamp(span Span, near uint64) uint64 {
	if near != 0 {
		return min(near, r.scheduler.Clock())
	}
	if sent, undecided := r.scheduler.ClosedTimestamp(span.Lower, span.Upper); undecided {
		return sent
	}
	return r.scheduler.Clock()
}

func (r *Replica) serveQueries() {
	if r.next.Err != nil {
		r.failQueries(r.next.Err)
	}
	r.queries.waiting = slices.DeleteFunc(r.queries.waiting, r.serve)
}

// serve answers q if it can, and reports whether it did.
func (r *Replica) serve(q *query) bool {
	if r.next.Diverged != "" && !q.audit {
		q.done(Instant{}, ErrDiverged)
		return true
	}
	if q.ticket != 0 {
		index, known := r.group.ReadIndex(q.ticket)
		if !known {
			return false
		}
		q.ticket, q.index = 0, index
	}
	if r.pipeline.applied < q.index {
		return false
	}
	clock := r.scheduler.Clock()
	if q.at > clock {
		q.ticked = true
		r.askForClock(q.at)
		return false
	}
	if q.below == 0 {
		// A group that holds its locks now may have been acknowledged by
		// another vShard. Those that get them later do not hold this read up.
		q.below = clock + 1
	}
	sent, undecided := r.scheduler.ClosedTimestamp(q.Lower, q.Upper)
	if undecided && sent < q.below {
		return false
	}
	at := q.at
	if at == 0 {
		if at = max(clock, 1); undecided && sent < clock {
			// The clock now covers all that the read has to see. What is left
			// is to make it a timestamp at which nothing more commits.
			q.at, q.below = clock, clock
			return false
		}
	}
	if q.ticked {
		r.surveyExpiries()
	}
	q.done(Instant{At: at, NextExpiry: r.soonestExpiry()}, nil)
	return true
}

// askForClock gets the leader to log a tick, unless other entries will do.
func (r *Replica) askForClock(clock uint64) {
	switch leader := r.group.Leader(); {
	case leader == r.config.ID:
		if clock > r.epochs.wantClock {
			r.epochs.wantClock = clock
			r.actor.Post(nil)
		}
	case leader != 0 && clock > r.queries.askedClock:
		r.queries.askedClock = clock
		r.send(NodeOf(leader), wire.Fixed([]byte{clockMessage}, clock))
	}
}

func (r *Replica) tickQueries() {
	r.queries.askedClock = 0
	r.queries.waiting = slices.DeleteFunc(r.queries.waiting, func(q *query) bool {
		if q.age++; q.age > queryTicks {
			q.done(Instant{}, ErrNotNow)
		}
		return q.age > queryTicks
	})
}

func (r *Replica) failQueries(err error) {
	for _, q := range r.queries.waiting {
		q.done(Instant{}, err)
	}
	r.queries.waiting = nil
}
