package lsm

import (
	"bytes"
	"sync"
)

// stepsBeforeSeek is how many of a key's entries are stepped over before a
// seek is the cheaper way past the rest.
const stepsBeforeSeek = 3

// head is the key at which a source stands.
type head struct {
	ok  bool
	key []byte
	// value is the key's visible version in the source, if it has one.
	value Value
	// newer says that the source has a version that is too new to be visible.
	newer bool
	err   error
}

// source gives an iterator the keys of one memtable or run, in its direction.
type source interface {
	// seek moves to the first key at or above bound or, in reverse, to the
	// last key below it. A nil bound is open.
	seek(bound []byte)
	step()
	current() *head
}

func (h *head) current() *head { return h }

type memtableSource struct {
	head
	mem     *memtable
	node    ref
	at      uint64
	reverse bool
}

func (s *memtableSource) seek(bound []byte) {
	before, after := s.mem.search(bound, nil)
	switch {
	case !s.reverse:
		s.moveTo(after)
	case bound == nil:
		s.moveTo(s.mem.tail.Load())
	default:
		s.moveTo(before)
	}
}

func (s *memtableSource) step() {
	if s.reverse {
		s.moveTo(s.mem.node(s.node).prev.Load())
	} else {
		s.moveTo(s.mem.link(s.node, 0).Load())
	}
}

func (s *memtableSource) moveTo(n ref) {
	if s.node, s.ok = n, n != 0; s.ok {
		s.key, s.newer = s.mem.key(n), s.mem.visible(n, s.at, &s.value)
	}
}

type runSource struct {
	head
	entries cursor
	at      uint64
	reverse bool
	// steps counts the cursor's moves.
	steps int
}

var runSources = sync.Pool{New: func() any { return new(runSource) }}

func (s *runSource) release() {
	c := &s.entries
	_ = c.rows.Close() // It cannot fail, and keeps its buffers.
	*s = runSource{head: head{key: s.key[:0]}, entries: cursor{rows: c.rows, target: c.target}}
	runSources.Put(s)
}

func (s *runSource) seek(bound []byte) {
	switch {
	case !s.reverse:
		s.entries.seekGE(bound, Latest)
	case bound == nil:
		s.entries.last()
	default:
		s.entries.seekLT(bound)
	}
	s.read()
}

func (s *runSource) step() {
	if !s.reverse {
		// No version has timestamp 0, so this passes them all.
		s.skipAbove(0)
	}
	s.read()
}

// read makes the cursor's key the head. Going forward the cursor is left among
// the key's entries or just after them; in reverse it is left just before.
func (s *runSource) read() {
	c := &s.entries
	if s.ok = c.valid; s.ok {
		s.key, s.value, s.newer = append(s.key[:0], c.key...), Value{}, false
		if s.reverse {
			s.readBackward()
		} else {
			s.readForward()
		}
	}
	s.err = c.err
}

func (s *runSource) readForward() {
	c := &s.entries
	if s.newer = c.oldest > s.at; !s.newer || s.skipAbove(s.at) {
		s.unpack()
	}
}

// skipAbove passes the entries of the head's key that lie wholly above
// timestamp, and reports whether one is left.
func (s *runSource) skipAbove(timestamp uint64) bool {
	c := &s.entries
	for n := 0; c.on(s.key); n++ {
		if c.oldest <= timestamp && timestamp != 0 {
			return true
		}
		if s.steps++; n == stepsBeforeSeek {
			c.seekGE(s.key, timestamp)
		} else {
			c.next()
		}
	}
	return false
}

func (s *runSource) readBackward() {
	c := &s.entries
	for n := 0; c.on(s.key); n++ {
		if s.steps++; n == stepsBeforeSeek {
			if c.seekGE(s.key, Latest); c.on(s.key) {
				s.readForward()
			}
			c.seekLT(s.key)
			return
		}
		if c.oldest > s.at {
			s.newer = true
		} else if s.unpack(); c.err != nil {
			return
		}
		c.prev()
	}
}

func (s *runSource) unpack() {
	pack := readPack(s.entries.pack, s.entries.oldest)
	if pack.seek(s.at, &s.value) {
		s.newer = true
	}
	if !s.entries.checkPack(&pack) {
		s.value = Value{}
	}
}

// ranked is a source and its age: a lower rank has the newer versions.
type ranked struct {
	source
	*head
	rank int
}

func (a *ranked) before(b *ranked, reverse bool) bool {
	if c := bytes.Compare(a.key, b.key); c != 0 {
		return (c < 0) != reverse
	}
	return a.rank < b.rank
}
