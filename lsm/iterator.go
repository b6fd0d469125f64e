package lsm

import (
	"bytes"
	"slices"

	"github.com/ordaindb/ordain/internal/platform/fault"
)

// IterOptions says what an Iterator reads.
type IterOptions struct {
	// Lower and Upper bound the keys: Lower <= key < Upper. nil is open.
	Lower, Upper []byte
	// At is the timestamp to read at.
	At      uint64
	Reverse bool
	// IncludeDead also yields keys whose version is a tombstone or has expired.
	IncludeDead bool
	// OnDamage is for repair tools. If it is set, a damaged or missing block
	// or table is skipped instead of ending the iteration, after one call with
	// the keys that it held: lower <= key < upper. Such keys may be absent, or
	// appear with an older version, even one that was deleted. The call comes
	// before any such key is yielded.
	OnDamage func(err *CorruptionError, lower, upper []byte)
}

// ends returns the bounds in the order in which the iteration meets them.
func (o *IterOptions) ends() (start, end []byte) {
	if o.Reverse {
		return o.Upper, o.Lower
	}
	return o.Lower, o.Upper
}

// Iterator yields each key in a range with its newest version at a timestamp.
// It pins the memtables and tables that it reads until Close. A version put
// after NewIterator, at or below that timestamp, may or may not be seen. An
// Iterator is not safe for concurrent use.
type Iterator struct {
	store   *Store
	view    *view
	options IterOptions
	sources []ranked
	// order holds the sources that have a key, next first. The first taken of
	// them stand at the current key.
	order     []*ranked
	taken     int
	allowance allowance

	started, ended bool
	key            []byte
	value          Value
	err            error
	dead           deadStretch
	// steps counts the keys looked at.
	steps int
}

// NewIterator returns an iterator that stands before its first key. It fails
// with ErrTooOld if o.At is below the horizon.
func (s *Store) NewIterator(o IterOptions) (*Iterator, error) {
	v, err := s.pin()
	if err != nil {
		return nil, err
	}
	if o.At < v.horizon {
		s.unpin(v.tree)
		return nil, ErrTooOld
	}
	o.Lower, o.Upper = bytes.Clone(o.Lower), bytes.Clone(o.Upper)
	it := &Iterator{store: s, view: v, options: o}
	start, _ := o.ends()
	it.allowance = s.budget.cache.allowanceFrom(start)
	it.sources = make([]ranked, 0, 1+len(v.frozen)+len(v.tree.runs))
	it.order = make([]*ranked, 0, cap(it.sources))
	v.active.scans.Add(1)
	it.addMemtable(v.active)
	for _, m := range v.frozen {
		it.addMemtable(m)
	}
	salvage := it.salvager()
	for _, r := range v.tree.runs {
		if tables := r.tables.within(o.Lower, o.Upper); len(tables) > 0 {
			source := runSources.Get().(*runSource)
			source.at, source.reverse = o.At, o.Reverse
			c := &source.entries
			c.tables, c.lower, c.upper, c.salvage = tables, o.Lower, o.Upper, salvage
			c.allowance = &it.allowance
			it.add(source)
		}
	}
	return it, nil
}

func (it *Iterator) addMemtable(m *memtable) {
	it.add(&memtableSource{mem: m, at: it.options.At, reverse: it.options.Reverse})
}

func (it *Iterator) add(s source) {
	it.sources = append(it.sources, ranked{s, s.current(), len(it.sources)})
}

func (it *Iterator) salvager() func(part, *fault.Corruption) {
	if it.options.OnDamage == nil {
		return nil
	}
	reported := map[part]bool{}
	return func(p part, err *fault.Corruption) {
		if id := (part{table: p.table, block: p.block}); !reported[id] {
			reported[id] = true
			lower, upper := p.keyRange()
			it.options.OnDamage(err, lower, upper)
		}
	}
}

// Next moves to the next key and reports whether there is one. When it
// returns false, check Err.
func (it *Iterator) Next() bool {
	o := &it.options
	if !it.started {
		it.started = true
		start, _ := o.ends()
		it.seek(start)
	}
	for !it.ended {
		for ; it.taken > 0; it.taken-- {
			it.order[it.taken-1].step()
			it.reorder(it.taken - 1)
		}
		if it.err != nil || len(it.order) == 0 || it.beyond(it.order[0].key) {
			it.ended, it.key, it.value = true, nil, Value{}
			break
		}
		newer := it.take()
		if it.value.Live(o.At) || (o.IncludeDead && it.value.Timestamp != 0) {
			break
		}
		if newer || it.value.Timestamp == 0 {
			it.endStretch()
		} else {
			it.passDead()
		}
	}
	it.endStretch()
	return !it.ended
}

func (it *Iterator) beyond(key []byte) bool {
	if it.options.Reverse {
		return bytes.Compare(key, it.options.Lower) < 0
	}
	return it.options.Upper != nil && bytes.Compare(key, it.options.Upper) >= 0
}

// take makes the first source's key the current one, and reports whether it
// has a version that is too new to be visible.
func (it *Iterator) take() (newer bool) {
	it.steps++
	first := it.order[0]
	it.key, it.value, newer = first.key, first.value, first.newer
	for it.taken = 1; it.taken < len(it.order) && bytes.Equal(it.order[it.taken].key, it.key); it.taken++ {
		if it.value.Timestamp == 0 {
			it.value = it.order[it.taken].value
		}
	}
	return newer
}

func (it *Iterator) seek(bound []byte) {
	it.order, it.taken = it.order[:0], 0
	for i := range it.sources {
		it.sources[i].seek(bound)
		it.order = append(it.order, &it.sources[i])
	}
	for i := len(it.order) - 1; i >= 0; i-- {
		it.reorder(i)
	}
}

// reorder puts source i, which has moved, in its place among those after it.
// It mostly stays first, so this beats a heap.
func (it *Iterator) reorder(i int) {
	s := it.order[i]
	if s.err != nil {
		it.err = s.err
	}
	if !s.ok {
		it.order = slices.Delete(it.order, i, i+1)
		return
	}
	for ; i+1 < len(it.order) && it.order[i+1].before(s, it.options.Reverse); i++ {
		it.order[i], it.order[i+1] = it.order[i+1], s
	}
}

// Key returns the current key. It is valid until Next or Close, and must not be changed.
func (it *Iterator) Key() []byte { return slices.Clip(it.key) }

// Value returns the current version. Its data is valid until Next or Close,
// and must not be changed.
func (it *Iterator) Value() Value { return it.value }

// Err returns the error that ended the iteration, if any.
func (it *Iterator) Err() error { return it.err }

// Close releases what the iterator pins, and returns Err.
func (it *Iterator) Close() error {
	if it.view == nil {
		return it.err
	}
	stop := it.key
	if it.ended {
		_, stop = it.options.ends()
	}
	it.store.budget.cache.scans.pause(stop, it.allowance.added)
	for _, s := range it.sources {
		if r, ok := s.source.(*runSource); ok {
			it.store.counts.addLookups(r.entries.hits, r.entries.misses)
			it.steps += r.steps
			r.release()
		}
	}
	it.store.unpin(it.view.tree)
	*it = Iterator{started: true, ended: true, err: it.err, steps: it.steps}
	return it.err
}
