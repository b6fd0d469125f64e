package lsm

import (
	"bytes"
	"errors"
	"slices"

	"github.com/cockroachdb/pebble/v2/sstable"
)

// errAbandoned ends background work that is no longer wanted.
var errAbandoned = errors.New("lsm: abandoned")

// feed gives a merge every version of a memtable or a run.
type feed interface {
	// peek returns the current key, if there is one.
	peek() ([]byte, bool)
	// version sets v to the key's next older version, valid until the next call.
	version(v *Value) bool
	// advance moves to the next key.
	advance() error
}

type memtableFeed struct {
	mem          *memtable
	node, record ref
	key          []byte
	// warm is how many keys ahead have been through warmUp.
	warm int
}

func (f *memtableFeed) peek() ([]byte, bool) { return f.key, f.node != 0 }

func (f *memtableFeed) version(v *Value) bool {
	if f.record == 0 {
		return false
	}
	f.record = f.mem.read(f.record, v)
	return true
}

func (f *memtableFeed) advance() error {
	if f.node = f.mem.link(f.node, 0).Load(); f.node != 0 {
		f.key, f.record = f.mem.key(f.node), f.mem.node(f.node).newest.Load()
		if f.warm--; f.warm <= 0 {
			f.warmUp()
		}
	}
	return nil
}

// warmUp walks the chains of the next keys side by side. Each version is a
// miss in the processor's cache, and this way the misses overlap: see
// BenchmarkTransfer.
func (f *memtableFeed) warmUp() {
	const width, depth = 32, 64
	chains := make([]ref, 0, width)
	for n := f.node; n != 0 && len(chains) < width; n = f.mem.link(n, 0).Load() {
		chains = append(chains, f.mem.node(n).newest.Load())
	}
	f.warm = len(chains)
	for step := 0; step < depth && len(chains) > 1; step++ {
		for i, r := range chains {
			chains[i] = f.mem.record(r).older
		}
		chains = slices.DeleteFunc(chains, func(r ref) bool { return r == 0 })
	}
}

type runFeed struct {
	entries cursor
	started bool
	key     []byte
	// onKey says that the cursor has not yet left key.
	onKey bool
	pack  packReader
}

func (f *runFeed) peek() ([]byte, bool) { return f.key, f.entries.valid }

func (f *runFeed) version(v *Value) bool {
	for f.onKey {
		if f.pack.next(v) {
			return true
		}
		if !f.entries.checkPack(&f.pack) {
			f.onKey = false
			break
		}
		f.nextPack()
	}
	return false
}

func (f *runFeed) nextPack() {
	c := &f.entries
	c.next()
	f.onKey, f.pack = c.on(f.key), readPack(c.pack, c.oldest)
}

func (f *runFeed) advance() error {
	c := &f.entries
	if !f.started {
		f.started = true
		c.seekGE(nil, Latest)
	}
	for f.onKey {
		f.nextPack()
	}
	f.key, f.onKey, f.pack = append(f.key[:0], c.key...), c.valid, readPack(c.pack, c.oldest)
	return c.err
}

// merge writes the versions of its feeds that reads at or above the horizon
// can see. It serves flushes and compactions alike.
type merge struct {
	builder
	// feeds are newest first.
	feeds   []feed
	horizon uint64
	// beneath is the runs that are older than the feeds.
	beneath   []placedRun
	abandoned func() bool
	// rest, if not nil, is called whenever worked has reached restBytes.
	rest   func()
	worked int

	// next is the part of the level under the output that lies ahead, and
	// passed is how much of it the current table spans.
	next   run
	passed int64
	value  Value
}

func (s *Store) newMerge(horizon uint64, beneath []placedRun, abandoned func() bool) *merge {
	m := &merge{horizon: horizon, beneath: beneath, abandoned: abandoned}
	m.store, m.compression = s, sstable.NoCompression
	if s.compress {
		m.compression = sstable.SnappyCompression
	}
	return m
}

// run returns the tables that it created, even if it fails.
func (m *merge) run() (run, error) {
	err := m.close(m.copyAll())
	return m.tables, err
}

func (m *merge) copyAll() error {
	at := append([]feed(nil), m.feeds...)
	for {
		for _, f := range at {
			if err := f.advance(); err != nil {
				return err
			}
		}
		var key []byte
		at = at[:0]
		for _, f := range m.feeds {
			k, ok := f.peek()
			if !ok {
				continue
			}
			if c := bytes.Compare(k, key); len(at) == 0 || c < 0 {
				key, at = k, append(at[:0], f)
			} else if c == 0 {
				at = append(at, f)
			}
		}
		if len(at) == 0 {
			return nil
		}
		if m.abandoned() {
			return errAbandoned
		}
		if err := m.copyKey(key, at); err != nil {
			return err
		}
	}
}

func (m *merge) copyKey(key []byte, feeds []feed) error {
	if err := m.startKey(key, m.spansTooMuch(key)); err != nil {
		return err
	}
	v := &m.value
	for _, f := range feeds {
		for f.version(v) {
			// The first version at or below the horizon is the last that a read
			// can see. If it is dead, it only has to hide what is older.
			last := v.Timestamp <= m.horizon
			if last && !v.Live(m.horizon) && !mayHold(m.beneath, key) {
				return nil
			}
			if m.worked += entryOverhead + len(v.Data); m.worked >= restBytes && m.rest != nil {
				m.worked = 0
				m.rest()
			}
			if err := m.add(v); err != nil || last {
				return err
			}
			if m.table.versions%256 == 0 && m.abandoned() {
				return errAbandoned
			}
		}
	}
	return nil
}

// spansTooMuch reports whether the table should end before key, so that its
// own compaction will not have to rewrite much of the next level.
func (m *merge) spansTooMuch(key []byte) bool {
	for len(m.next) > 0 && bytes.Compare(m.next[0].largest(), key) < 0 {
		m.passed, m.next = m.passed+m.next[0].raw, m.next[1:]
	}
	cut := m.table == nil || m.table.raw >= m.store.tableSize || m.passed > 2*levelRatio*m.store.tableSize
	if cut {
		m.passed = 0
	}
	return cut
}
