package calvin

import (
	"bytes"
	"cmp"
	"slices"

	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/engine/routing"
)

// maxSpans is how many ranges a unit locks in each mode. More are widened into
// that many, which bounds the cost of comparing two units.
const maxSpans = 8

// span is a range of stored keys that a transaction mentions or a unit locks.
type span struct {
	program.Span
	lower, upper []byte
}

func (t *transaction) spans() []span {
	if t.access&program.Ranges == 0 {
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
		return s.isEmpty() || routing.ShareTag(s.Lower, s.Upper) && routes.OwnerOf(s.Lower) != self
	})
}

func (s *span) isEmpty() bool { return bytes.Compare(s.lower, s.upper) >= 0 }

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

// anyHas reports whether one of spans conflicts with a read or a write of key.
func anyHas(spans []span, key []byte, write bool) bool {
	for i := range spans {
		if s := &spans[i]; (write || s.Exclusive) && bytes.Compare(s.lower, key) <= 0 && bytes.Compare(key, s.upper) < 0 {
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

// covers reports whether a span of u conflicts with a key of other.
func (u *unit) covers(other *unit) bool {
	return len(u.spans) > 0 && slices.ContainsFunc(other.keys, func(k unitKey) bool {
		return k.lock != nil && anyHas(u.spans, k.lock.key, k.access&program.Writes != 0)
	})
}

// A range lock is a wait for the latest earlier unit that conflicts through a
// range, and after that for the one before it. Who waits for whom thus follows
// from the list of units alone, and is the same after a restart.

// blocker returns the latest unit, up to last, that conflicts with u through a
// range of either.
func (t *lockTable) blocker(u, last *unit) *unit {
	if len(u.spans) > 0 {
		for ; last != nil; last = last.previous {
			if spansConflict(u.spans, last.spans) || u.covers(last) || last.covers(u) {
				break
			}
		}
		return last
	}
	for _, earlier := range slices.Backward(t.ranged) {
		if last != nil && earlier.number <= last.number && earlier.covers(u) {
			return earlier
		}
	}
	return nil
}

// requestRanges comes before u joins the list.
func (t *lockTable) requestRanges(u *unit) {
	t.numbered++
	u.number = t.numbered
	if blocker := t.blocker(u, t.last); blocker != nil {
		blocker.followers = append(blocker.followers, u)
		u.blocked++
	}
	if len(u.spans) > 0 {
		t.ranged = append(t.ranged, u)
	}
}

// releaseRanges comes after u has left the list, and still knows its place.
func (t *lockTable) releaseRanges(u *unit) {
	byNumber := func(a, b *unit) int { return cmp.Compare(a.number, b.number) }
	if at, found := slices.BinarySearchFunc(t.ranged, u, byNumber); found {
		t.ranged = slices.Delete(t.ranged, at, at+1)
	}
	for _, follower := range u.followers {
		if blocker := t.blocker(follower, u.previous); blocker != nil {
			at, _ := slices.BinarySearchFunc(blocker.followers, follower, byNumber)
			blocker.followers = slices.Insert(blocker.followers, at, follower)
		} else {
			t.unblock(follower)
		}
	}
}
