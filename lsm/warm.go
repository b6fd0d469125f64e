package lsm

import (
	"bytes"
	"iter"
	"sync/atomic"
	"unsafe"
)

// Finding a key in a large memtable waits for memory three times in a row: for
// its slot, its node and its record. These functions touch each of those for
// many keys in one tight loop, so that the waits overlap. They use atomic loads
// because the compiler would drop plain ones.

// warmKeys is few enough for the processor to keep their pages' addresses.
const warmKeys = 64

func (m *memtable) warmNodes(keys []prefetchKey) {
	table := m.slots.Load()
	if table == nil {
		return
	}
	slots, mask := *table, len(*table)-1
	for i := range keys {
		slots[int(keys[i].hash)&mask].Load()
	}
	var nodes [warmKeys]ref
	for i := range keys {
		slot := slots[int(keys[i].hash)&mask].Load()
		for at := keys[i].hash + 1; slot != 0 && uint32(slot>>32) != keys[i].hash; at++ {
			slot = slots[int(at)&mask].Load()
		}
		nodes[i] = ref(slot)
	}
	for i, n := range nodes[:len(keys)] {
		if n != 0 {
			m.touch(n, nodeSize+len(keys[i].key))
		}
	}
}

// warmFrom touches the newest records of the keys from number first on, and
// returns the number at which it stopped.
func (p *Prefetch) warmFrom(first int, m *memtable) int {
	keys := p.keys[first:min(first+warmKeys, len(p.keys))]
	var records [warmKeys]ref
	for i := range keys {
		if n := keys[i].node; n != 0 {
			records[i] = m.node(n).newest.Load()
		}
	}
	for _, r := range records[:len(keys)] {
		if r != 0 {
			m.touch(r, recordSize)
		}
	}
	return first + len(keys)
}

// touch loads the word at r and the one that many bytes further on, which may
// be in the next cache line.
func (a *arena) touch(r ref, further int) {
	b := a.at(r)
	atomic.LoadUint32((*uint32)(unsafe.Pointer(&b[0])))
	atomic.LoadUint32((*uint32)(unsafe.Pointer(&b[min(further, len(b)-4)&^3])))
}

// hints has the skiplist paths of the new keys among those that are about to be
// put. A path stays a good place to start from, since no node is ever removed.
type hints struct {
	memtable *memtable
	prefetch *Prefetch
	first    int
	found    [warmKeys]bool
	paths    [warmKeys]path
}

// fewestHints is how many searches it takes to gain from overlapping them.
const fewestHints = 3

// find searches for the keys of p from first to before end, all in step.
func (h *hints) find(m *memtable, p *Prefetch, first, end int) {
	type search struct {
		key, level             int32
		before, next, notBelow ref
	}
	var room [warmKeys]search
	keys, open := p.keys[first:end], room[:0]
	for i := range keys {
		if !keys[i].inActive(m) {
			open = append(open, search{key: int32(i), level: maxHeight - 1})
		}
	}
	if h.forget(); len(open) < fewestHints {
		return
	}
	h.memtable, h.prefetch, h.first, h.found = m, p, first, [warmKeys]bool{}
	for len(open) > 0 {
		for i := range open {
			s := &open[i]
			for s.next = m.link(s.before, int(s.level)).Load(); s.level > 0 && (s.next == 0 || s.next == s.notBelow); {
				h.paths[s.key][s.level] = s.before
				s.level--
				s.next = m.link(s.before, int(s.level)).Load()
			}
		}
		for i := range open {
			if s := &open[i]; s.next != 0 {
				m.touch(s.next, nodeSize+len(keys[s.key].key))
			}
		}
		left := open[:0]
		for _, s := range open {
			if s.next != 0 && bytes.Compare(m.key(s.next), keys[s.key].key) < 0 {
				s.before = s.next
			} else {
				h.paths[s.key][s.level], s.notBelow = s.before, s.next
				s.level--
			}
			if h.found[s.key] = s.level < 0; s.level >= 0 {
				left = append(left, s)
			}
		}
		open = left
	}
}

// of returns the path in m of key i of p, or nil.
func (h *hints) of(m *memtable, p *Prefetch, i int) *path {
	if i -= h.first; h.memtable != m || h.prefetch != p || i < 0 || i >= warmKeys || !h.found[i] {
		return nil
	}
	return &h.paths[i]
}

func (h *hints) forget() { h.memtable, h.prefetch = nil, nil }

// Expect says that these keys are about to be put, which makes that faster. It
// belongs to the writer.
func (s *Store) Expect(keys iter.Seq[[]byte]) {
	var room [warmKeys]prefetchKey
	p, m := Prefetch{keys: room[:0]}, s.view.Load().active
	warm := func() {
		m.warmNodes(p.keys)
		for i := range p.keys {
			p.keys[i].inActive(m)
		}
		p.warmFrom(0, m)
		p.keys = p.keys[:0]
	}
	for key := range keys {
		if p.keys = append(p.keys, prefetchKey{key: key, hash: hashKey(key)}); len(p.keys) == warmKeys {
			warm()
		}
	}
	warm()
}
