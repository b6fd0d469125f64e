package lsm

import (
	"bytes"
	"errors"
	"slices"

	"github.com/cockroachdb/pebble/v2/sstable"
)

// errAbandoned ends background work that is no longer wanted.
var errAbandoned = errors.New("lsm: abandoned")

// mergeInput gives a merge every version of a memtable or a run.
type mergeInput interface {
	// peek returns the current key, if there is one.
	peek() ([]byte, bool)
	// version sets v to the key's next older version, valid until the next call.
	version(v *Value) bool
	// advance moves to the next key.
	advance() error
}

type memtableInput struct {
	mem          *memtable
	node, record ref
	key          []byte
	// warm is how many keys ahead have been through warmUp.
	warm int
}

func (in *memtableInput) peek() ([]byte, bool) { return in.key, in.node != 0 }

func (in *memtableInput) version(v *Value) bool {
	if in.record == 0 {
		return false
	}
	in.record = in.mem.read(in.record, v)
	return true
}

func (in *memtableInput) advance() error {
	if in.node = in.mem.link(in.node, 0).Load(); in.node != 0 {
		in.key, in.record = in.mem.key(in.node), in.mem.node(in.node).newest.Load()
		if in.warm--; in.warm <= 0 {
			in.warmUp()
		}
	}
	return nil
}

// warmUp walks the chains of the next keys side by side. Each version is a
// miss in the processor's cache, and this way the misses overlap: see
// BenchmarkTransfer.
func (in *memtableInput) warmUp() {
	const width, depth = 32, 64
	chains := make([]ref, 0, width)
	for n := in.node; n != 0 && len(chains) < width; n = in.mem.link(n, 0).Load() {
		chains = append(chains, in.mem.node(n).newest.Load())
	}
	in.warm = len(chains)
	for step := 0; step < depth && len(chains) > 1; step++ {
		for i, r := range chains {
			chains[i] = in.mem.record(r).older
		}
		chains = slices.DeleteFunc(chains, func(r ref) bool { return r == 0 })
	}
}

type runInput struct {
	entries cursor
	started bool
	key     []byte
	// onKey says that the cursor has not yet left key.
	onKey bool
	pack  packReader
}

func (in *runInput) peek() ([]byte, bool) { return in.key, in.entries.valid }

func (in *runInput) version(v *Value) bool {
	for in.onKey {
		if in.pack.next(v) {
			return true
		}
		if !in.entries.checkPack(&in.pack) {
			in.onKey = false
			break
		}
		in.nextPack()
	}
	return false
}

func (in *runInput) nextPack() {
	c := &in.entries
	c.next()
	in.onKey, in.pack = c.on(in.key), readPack(c.pack, c.oldest)
}

func (in *runInput) advance() error {
	c := &in.entries
	if !in.started {
		in.started = true
		c.seekGE(nil, Latest)
	}
	for in.onKey {
		in.nextPack()
	}
	in.key, in.onKey, in.pack = append(in.key[:0], c.key...), c.valid, readPack(c.pack, c.oldest)
	return c.err
}

// merge writes the versions of its inputs that reads at or above the horizon
// can see. It serves flushes and compactions alike.
type merge struct {
	builder
	// inputs are newest first.
	inputs  []mergeInput
	horizon uint64
	// beneath is the runs that are older than the inputs.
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
	at := append([]mergeInput(nil), m.inputs...)
	for {
		for _, in := range at {
			if err := in.advance(); err != nil {
				return err
			}
		}
		var key []byte
		at = at[:0]
		for _, in := range m.inputs {
			k, ok := in.peek()
			if !ok {
				continue
			}
			if c := bytes.Compare(k, key); len(at) == 0 || c < 0 {
				key, at = k, append(at[:0], in)
			} else if c == 0 {
				at = append(at, in)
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

func (m *merge) copyKey(key []byte, inputs []mergeInput) error {
	if err := m.startKey(key, m.spansTooMuch(key)); err != nil {
		return err
	}
	v := &m.value
	for _, in := range inputs {
		for in.version(v) {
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
