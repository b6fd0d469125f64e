package lsm

import (
	"iter"
	"sync"
)

// Prefetch is a set of keys that the writer is about to read or write. It
// finds each key once, and loads those that are in no memtable in batches.
//
// All its methods but Load belong to the store's writer.
type Prefetch struct {
	store *Store
	// place is the index in store.prefetches.
	place int
	keys  []prefetchKey
	// cold is all that Load touches, so the writer can go on meanwhile.
	cold []probe
	held []byte
	// The keys below these numbers have been warmed for Get and for Put.
	warmGet, warmPut int
}

type prefetchKey struct {
	key  []byte
	hash uint32
	// node is the key in the active memtable, if it was found there.
	node ref
	// cold is 1 + the key's index in Prefetch.cold, or 0.
	cold int32
	// read says that the key's versions are followed through checkpoints.
	read bool
	// known says that older is the newest version outside the active memtable.
	known bool
	older Value
}

var prefetches = sync.Pool{New: func() any { return new(Prefetch) }}

// NewPrefetch returns an empty Prefetch, which must be released.
func (s *Store) NewPrefetch() *Prefetch {
	p := prefetches.Get().(*Prefetch)
	p.store, p.place = s, len(s.prefetches)
	s.prefetches = append(s.prefetches, p)
	return p
}

// Add adds a key and returns its number: 0, 1, 2 and so on. The keys are
// distinct and must not change until Release. read is false for a key that
// will only be written.
func (p *Prefetch) Add(key []byte, read bool) int {
	p.keys = append(p.keys, prefetchKey{key: key, hash: hashKey(key), read: read})
	p.find(len(p.keys) - 1)
	return len(p.keys) - 1
}

// AddAll is Add for each of keys, and faster.
func (p *Prefetch) AddAll(keys iter.Seq2[[]byte, bool]) {
	first := len(p.keys)
	for key, read := range keys {
		p.keys = append(p.keys, prefetchKey{key: key, hash: hashKey(key), read: read})
	}
	for i := first; i < len(p.keys); i++ {
		if (i-first)%warmKeys == 0 {
			p.store.view.Load().active.warmNodes(p.keys[i:min(i+warmKeys, len(p.keys))])
		}
		p.find(i)
	}
}

func (p *Prefetch) find(i int) {
	if k, v := &p.keys[i], p.store.view.Load(); k.read && !k.inActive(v.active) && !k.resolve(v) {
		p.cold = append(p.cold, probe{key: k.key, at: Latest})
		k.cold = int32(len(p.cold))
	}
}

func (k *prefetchKey) inActive(active *memtable) bool {
	if k.node == 0 {
		k.node = active.lookup(k.key, k.hash)
	}
	return k.node != 0
}

// resolve finds the key's older version if that takes no table.
func (k *prefetchKey) resolve(v *view) bool {
	k.known = findInMemtables(v.frozen, k.key, k.hash, Latest, &k.older) || !v.tree.mayHold(k.key)
	return k.known
}

// freeze takes from a memtable that is being frozen the versions that p may
// yet be asked for. So p holds their chunks, but no memtable, however long it
// stays open.
func (p *Prefetch) freeze(m *memtable) {
	for i := range p.keys {
		k := &p.keys[i]
		if k.read && k.inActive(m) {
			m.visible(k.node, Latest, &k.older)
			k.known = true
		}
		k.node = 0
	}
}

// Cold reports whether Load has anything to do.
func (p *Prefetch) Cold() bool { return len(p.cold) > 0 }

// Get returns the newest version of key i as of now, dead or alive. Its data
// stays valid until Release and must not be changed. Get blocks only for a key
// that Load has not loaded.
func (p *Prefetch) Get(i int) (Value, error) {
	k, v := &p.keys[i], p.store.view.Load()
	if i >= p.warmGet {
		p.warmGet = p.warmFrom(i, v.active)
	}
	if k.inActive(v.active) {
		var value Value
		v.active.read(v.active.node(k.node).newest.Load(), &value)
		return value, nil
	}
	switch {
	case k.known:
	case k.cold != 0 && p.cold[k.cold-1].done:
		return p.cold[k.cold-1].value, nil
	case !k.resolve(v):
		p.store.counts.unprefetchedReads.Add(1)
		older, err := p.store.Get(k.key, Latest)
		if err != nil {
			return Value{}, err
		}
		k.older, k.known = older, true
	}
	k.read = true
	return k.older, nil
}

// Put is Store.Put for key i.
func (p *Prefetch) Put(i int, v Value) {
	k, view := &p.keys[i], p.store.view.Load()
	if i >= p.warmPut {
		p.warmPut = p.warmFrom(i, view.active)
		p.store.hints.find(view.active, p, i, p.warmPut)
	}
	k.inActive(view.active)
	k.node = p.store.put(view, k.node, k.key, k.hash, &v, p.store.hints.of(view.active, p, i))
}

// Release ends the use of p and of the data that it returned. Load must not be running.
func (p *Prefetch) Release() {
	p.store.hints.forget()
	open := p.store.prefetches
	last := open[len(open)-1]
	open[p.place], last.place = last, p.place
	open[len(open)-1] = nil
	p.store.prefetches = open[:len(open)-1]

	clear(p.keys)
	clear(p.cold)
	*p = Prefetch{keys: p.keys[:0], cold: p.cold[:0], held: p.held[:0]}
	prefetches.Put(p)
}
