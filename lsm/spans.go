package lsm

import (
	"bytes"
	"slices"
	"sort"
	"sync"
	"sync/atomic"
)

const (
	maxSpanBytes = 512 << 10
	spanOverhead = 96
)

// deadProof says from when some keys are all dead, and about how many they are.
type deadProof struct {
	since uint64
	keys  int64
}

func (p *deadProof) add(q deadProof) { p.since, p.keys = max(p.since, q.since), p.keys+q.keys }

// span is a range, lower <= key < upper, in which a read at or after since
// finds no live key. Its bounds are never changed in place.
type span struct {
	lower, upper []byte
	deadProof
	used uint64
}

func (s *span) size() int { return spanOverhead + len(s.lower) + len(s.upper) }

// watch notes the Puts that race with an iterator's walk over dead keys.
type watch struct {
	from    []byte
	reverse bool
	// limit, if not nil, is the bound before the nearest key that was put.
	limit []byte
}

// deadSpans remembers where iterators found only dead keys, so that the next
// ones jump over them. It keeps the head of a queue cheap while its tombstones
// are too young to be dropped.
type deadSpans struct {
	// inUse says that there are spans or watches.
	inUse atomic.Bool

	mu sync.Mutex
	// spans are disjoint and sorted.
	spans   []*span
	watches []*watch
	bytes   int
	clock   uint64
}

// search returns the first span that ends above key.
func (d *deadSpans) search(key []byte) int {
	return sort.Search(len(d.spans), func(i int) bool { return bytes.Compare(d.spans[i].upper, key) > 0 })
}

// neighbour returns the span that touches span i from above or below, or -1.
func (d *deadSpans) neighbour(i int, below bool) int {
	switch {
	case below && i > 0 && bytes.Equal(d.spans[i-1].upper, d.spans[i].lower):
		return i - 1
	case !below && i+1 < len(d.spans) && bytes.Equal(d.spans[i].upper, d.spans[i+1].lower):
		return i + 1
	}
	return -1
}

// find returns the bound to which a reader at the given timestamp can jump from key.
func (d *deadSpans) find(key []byte, at uint64, reverse bool) (edge []byte, proof deadProof, found bool) {
	if !d.inUse.Load() {
		return nil, proof, false
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	i := d.search(key)
	if i == len(d.spans) || bytes.Compare(d.spans[i].lower, key) > 0 {
		return nil, proof, false
	}
	d.clock++
	for ; i >= 0 && d.spans[i].since <= at; i = d.neighbour(i, reverse) {
		s := d.spans[i]
		s.used, edge, found = d.clock, s.upper, true
		if reverse {
			edge = s.lower
		}
		proof.add(s.deadProof)
	}
	return edge, proof, found
}

// revive is told of a key that may have come to life, once the memtable has it.
func (d *deadSpans) revive(key []byte) {
	if !d.inUse.Load() {
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	for _, w := range d.watches {
		ahead := (bytes.Compare(key, w.from) < 0) == w.reverse
		if ahead && (w.limit == nil || (bytes.Compare(key, w.limit) < 0) != w.reverse) {
			w.limit = boundOf([]byte{}, key, w.reverse)
		}
	}
	if i := d.search(key); i < len(d.spans) && bytes.Compare(d.spans[i].lower, key) <= 0 {
		after := keyAfter(nil, key)
		d.cut(after[:len(key)], after)
		d.trim()
	}
}

func (d *deadSpans) watch(from []byte, reverse bool) *watch {
	w := &watch{from: bytes.Clone(from), reverse: reverse}
	d.mu.Lock()
	d.watches = append(d.watches, w)
	d.inUse.Store(true)
	d.mu.Unlock()
	return w
}

// learn ends a watch, whose walk found only dead keys up to edge.
func (d *deadSpans) learn(w *watch, edge []byte, proof deadProof) {
	d.mu.Lock()
	defer d.mu.Unlock()
	defer d.trim()
	d.watches = slices.DeleteFunc(d.watches, func(other *watch) bool { return other == w })
	if w.limit != nil && (bytes.Compare(w.limit, edge) < 0) != w.reverse {
		edge = w.limit
	}
	d.clock++
	s := &span{lower: w.from, upper: bytes.Clone(edge), deadProof: proof, used: d.clock}
	if w.reverse {
		s.lower, s.upper = s.upper, s.lower
	}
	if proof.keys == 0 || bytes.Compare(s.lower, s.upper) >= 0 {
		return
	}
	i := d.cut(s.lower, s.upper)
	d.replace(i, i, s)
	d.coalesce(i, !w.reverse)
}

// coalesce joins spans behind span i once they are no larger than what lies
// between them and it. A queue then has a logarithmic number of spans, and a
// reader in the past walks about as many keys as it lags behind.
func (d *deadSpans) coalesce(i int, below bool) {
	ahead := d.spans[i].keys
	for i = d.neighbour(i, below); i >= 0; i = d.neighbour(i, below) {
		if j := d.neighbour(i, below); j >= 0 && d.spans[i].keys+d.spans[j].keys <= ahead {
			i = min(i, j)
			joined := *d.spans[i]
			joined.upper = d.spans[i+1].upper
			joined.add(d.spans[i+1].deadProof)
			d.replace(i, i+2, &joined)
		}
		ahead += d.spans[i].keys
	}
}

// cut takes a range out of the spans, and returns where one for it would go.
func (d *deadSpans) cut(lower, upper []byte) int {
	i := d.search(lower)
	j := i
	for j < len(d.spans) && bytes.Compare(d.spans[j].lower, upper) < 0 {
		j++
	}
	if i == j {
		return i
	}
	left, right := *d.spans[i], *d.spans[j-1]
	left.upper, right.lower = lower, upper
	d.replace(i, j)
	if bytes.Compare(right.lower, right.upper) < 0 {
		d.replace(i, i, &right)
	}
	if bytes.Compare(left.lower, left.upper) < 0 {
		d.replace(i, i, &left)
		i++
	}
	return i
}

func (d *deadSpans) replace(i, j int, with ...*span) {
	for _, s := range d.spans[i:j] {
		d.bytes -= s.size()
	}
	for _, s := range with {
		d.bytes += s.size()
	}
	d.spans = slices.Replace(d.spans, i, j, with...)
}

// trim forgets the less recently used half of the spans if they take too much room.
func (d *deadSpans) trim() {
	if d.bytes > maxSpanBytes {
		uses := make([]uint64, len(d.spans))
		for i, s := range d.spans {
			uses[i] = s.used
		}
		slices.Sort(uses)
		d.spans = slices.DeleteFunc(d.spans, func(s *span) bool {
			stale := s.used <= uses[len(uses)/2]
			if stale {
				d.bytes -= s.size()
			}
			return stale
		})
	}
	d.inUse.Store(len(d.spans)+len(d.watches) > 0)
}
