package calvin

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/engine/routing"
)

// maxSpans is how many ranges an owner locks in each mode. More are widened into
// that many, which bounds the cost of comparing two owners.
const maxSpans = 8

// span is a range of stored keys that a transaction mentions or an owner locks.
type span struct {
	program.Span
	lower, upper []byte
}

func (t *transaction) spans() []span {
	if !t.Access.Has(program.Ranges) {
		return nil
	}
	var spans []span
	for _, s := range program.Spans(t.Code) {
		lower, upper := keyspace.StoredBounds(t.Tenant, s.Lower, s.Upper)
		spans = append(spans, span{Span: s, lower: lower, upper: upper})
	}
	return spans
}

// spansOn returns the spans of t that may hold keys of one vShard.
func (t *transaction) spansOn(self uint16, routes *routing.Table) []span {
	return slices.DeleteFunc(t.spans(), func(s span) bool {
		isElsewhere := routing.ShareTag(s.Lower, s.Upper) && routes.OwnerOf(s.Lower) != self
		return s.isEmpty() || isElsewhere
	})
}

func (s *span) isEmpty() bool { return bytes.Compare(s.lower, s.upper) >= 0 }

func (s *span) contains(key []byte) bool {
	return bytes.Compare(s.lower, key) <= 0 && bytes.Compare(key, s.upper) < 0
}

func (s *span) overlaps(other *span) bool {
	return bytes.Compare(s.lower, other.upper) < 0 && bytes.Compare(other.lower, s.upper) < 0
}

// coalesce returns few spans that cover the given ones, each in its mode.
func coalesce(spans []span) (covering []span) {
	if len(spans) <= maxSpans {
		return spans
	}
	slices.SortStableFunc(spans, func(a, b span) int { return bytes.Compare(a.lower, b.lower) })
	for _, exclusive := range [...]bool{false, true} {
		mode := slices.DeleteFunc(slices.Clone(spans), func(s span) bool { return s.Exclusive != exclusive })
		mode = slices.CompactFunc(mode, func(a, b span) bool { return bytes.Equal(a.lower, b.lower) && bytes.Equal(a.upper, b.upper) })
		for chunk := range slices.Chunk(mode, max(1, (len(mode)+maxSpans-1)/maxSpans)) {
			wide := chunk[0]
			wide.upper = slices.MaxFunc(chunk, func(a, b span) int { return bytes.Compare(a.upper, b.upper) }).upper
			covering = append(covering, wide)
		}
	}
	return covering
}

// anyConflicts reports whether one of spans conflicts with a read or a write of key.
func anyConflicts(spans []span, key []byte, write bool) bool {
	for i := range spans {
		if s := &spans[i]; (write || s.Exclusive) && s.contains(key) {
			return true
		}
	}
	return false
}

func spansConflict(some, others []span) bool {
	for i := range some {
		for j := range others {
			if (some[i].Exclusive || others[j].Exclusive) && some[i].overlaps(&others[j]) {
				return true
			}
		}
	}
	return false
}

// covers reports whether a span of o conflicts with a key of other.
func (o *lockOwner) covers(other *lockOwner) bool {
	return len(o.spans) > 0 && slices.ContainsFunc(other.keys, func(k ownerKey) bool {
		return k.lock != nil && anyConflicts(o.spans, k.lock.Key, k.access.Has(program.Writes))
	})
}

// A range lock is a wait for the latest earlier owner that conflicts through a
// range, and after that for the one before it. Who waits for whom thus follows
// from the list of owners alone, and is the same after a restart.

// blocker returns the latest owner, up to last, that conflicts with o through a
// range of either.
func (t *lockTable) blocker(o, last *lockOwner) *lockOwner {
	if len(o.spans) > 0 {
		for ; last != nil; last = last.previous {
			if spansConflict(o.spans, last.spans) || o.covers(last) || last.covers(o) {
				break
			}
		}
		return last
	}
	for _, earlier := range slices.Backward(t.ranged) {
		if last != nil && earlier.number <= last.number && earlier.covers(o) {
			return earlier
		}
	}
	return nil
}

// requestRanges comes before o joins the list.
func (t *lockTable) requestRanges(o *lockOwner) {
	if blocker := t.blocker(o, t.last); blocker != nil {
		blocker.followers = append(blocker.followers, o)
		o.blocked++
	}
	if len(o.spans) > 0 {
		t.ranged = append(t.ranged, o)
	}
}

// releaseRanges comes after o has left the list, and still knows its place.
func (t *lockTable) releaseRanges(o *lockOwner) {
	byNumber := func(a, b *lockOwner) int { return cmp.Compare(a.number, b.number) }
	if at, found := slices.BinarySearchFunc(t.ranged, o, byNumber); found {
		t.ranged = slices.Delete(t.ranged, at, at+1)
	}
	for _, follower := range o.followers {
		if blocker := t.blocker(follower, o.previous); blocker != nil {
			at, _ := slices.BinarySearchFunc(blocker.followers, follower, byNumber)
			blocker.followers = slices.Insert(blocker.followers, at, follower)
		} else {
			t.unblock(follower)
		}
	}
}
