package lsm

import (
	"bytes"
	"fmt"
	"io"
	"sync"
	"sync/atomic"

	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/vfs"
)

// Store is an open LSM tree.
//
// Put, NeedsCheckpoint, Checkpoint, NewPrefetch and Close are the writer's
// side, for one caller at a time. The other methods are for any goroutine.
type Store struct {
	dir string
	fs  vfs.FS
	// patient is fs, unless the caller gave that.
	patient *vfs.Patient
	runtime sched.Runtime
	budget  *Budget
	notify  func()
	// owned is what Close closes, last first.
	owned                            []io.Closer
	memtableSize, tableSize, minGain int64
	compress, readOnly               bool

	view atomic.Pointer[view]
	// prefetches and hints belong to the writer.
	prefetches []*Prefetch
	hints      hints

	closing, closed atomic.Bool
	failure         atomic.Pointer[error]
	nextNumber      atomic.Uint64
	// era counts the images installed.
	era         atomic.Uint64
	descriptors descriptorUse

	mu                sync.Mutex
	changed           signal
	tasks             int
	flush, compaction job
	// queued says that a compaction is due and waits for the budget.
	queued   bool
	edits    []*edit
	obsolete run
	sweeping bool

	counts counts
}

// view is all that a read needs. It is replaced, never changed.
type view struct {
	active *memtable
	// frozen is newest first.
	frozen      []*memtable
	frozenBytes int64
	// pending is the latest checkpoint, if that is not yet durable.
	pending *checkpoint
	spans   *deadSpans

	tree    *tree
	state   []byte
	horizon uint64
}

type checkpoint struct {
	state   []byte
	horizon uint64
}

// Put adds a version of key, copying both. It is visible at once, and durable
// with the next Checkpoint. The timestamp must be above that of every earlier
// version of the key, and the sizes within MaxKeySize and MaxValueSize;
// anything else is the caller's bug, and may panic.
func (s *Store) Put(key []byte, v Value) {
	view, hash := s.view.Load(), hashKey(key)
	s.put(view, view.active.lookup(key, hash), key, hash, &v, nil)
}

// put adds v to node n of the active memtable, or to a new node if n is 0.
func (s *Store) put(view *view, n ref, key []byte, hash uint32, v *Value, hint *path) ref {
	if v.Timestamp == 0 || len(key) > MaxKeySize || len(v.Data) > MaxValueSize {
		panic(fmt.Sprintf("lsm: Put of a %d-byte key and a %d-byte value at timestamp %d", len(key), len(v.Data), v.Timestamp))
	}
	m := view.active
	supersedes := n != 0 || len(view.frozen)+len(view.tree.runs) > 0
	m.waste.note(v, entryOverhead+len(key)+len(v.Data), supersedes, s.minGain)
	maybeDead := true
	if n == 0 {
		n = m.addKey(key, hash, v, hint)
	} else {
		maybeDead = m.addVersion(n, v)
	}
	if maybeDead && !v.Deleted {
		view.spans.revive(key)
	}
	return n
}

// NeedsCheckpoint reports whether the memtable is full, has more than its
// share of a budget that is short, or is large and mostly scanned.
func (s *Store) NeedsCheckpoint() bool {
	active := s.view.Load().active
	size := active.size.Load()
	return !s.readOnly && (size >= s.memtableSize || s.budget.wantsFlushed(size) || active.slowsScans())
}

// Checkpoint freezes what has been put, and returns. In the background that
// data, state and horizon become durable in one atomic step, perhaps together
// with later checkpoints. From then on, reads below the horizon are refused
// and what only they could see is dropped. A lower horizon than before is
// raised to that.
func (s *Store) Checkpoint(state []byte, horizon uint64) {
	if s.readOnly {
		s.fail(ErrReadOnly)
		return
	}
	c := &checkpoint{append([]byte(nil), state...), horizon}
	active := s.view.Load().active
	size := active.size.Load()
	if size > 0 {
		for _, p := range s.prefetches {
			p.freeze(active)
		}
	}
	s.update(func() {
		v := *s.view.Load()
		if c.horizon = max(c.horizon, v.horizon); v.pending != nil {
			c.horizon = max(c.horizon, v.pending.horizon)
		}
		if v.pending = c; size > 0 {
			v.active, v.frozen = newMemtable(s.budget), append([]*memtable{active}, v.frozen...)
			v.frozenBytes += size
			s.budget.frozen.Add(size)
			s.budget.active.Add(-size)
		}
		s.view.Store(&v)
	})
}

// Get returns the newest version of key at or below at, dead or alive, or the
// zero Value. The data is the caller's. It fails with ErrTooOld if at is below
// the horizon.
func (s *Store) Get(key []byte, at uint64) (Value, error) {
	v, err := s.pin()
	if err != nil {
		return Value{}, err
	}
	defer s.unpin(v.tree)
	if at < v.horizon {
		return Value{}, ErrTooOld
	}
	var value Value
	hash := hashKey(key)
	if !findInMemtables([]*memtable{v.active}, key, hash, at, &value) &&
		!findInMemtables(v.frozen, key, hash, at, &value) && len(v.tree.runs) > 0 {
		value, err = s.findInTables(v.tree, key, at)
	}
	value.Data = bytes.Clone(value.Data)
	return value, err
}

// State returns the state of the last durable checkpoint, which must not be
// changed. It is nil if that was empty or there has been none.
func (s *Store) State() []byte { return s.view.Load().state }

// Horizon returns the horizon of the last durable checkpoint.
func (s *Store) Horizon() uint64 { return s.view.Load().horizon }

// Flushing reports whether a checkpoint is not yet durable.
func (s *Store) Flushing() bool { return s.view.Load().pending != nil }

// Pressure says how far the background work is behind, from 0 to 1. The writer
// should slow down as it rises, and at 1 wait for Options.Notify.
func (s *Store) Pressure() float64 {
	v := s.view.Load()
	if v.frozenBytes == 0 {
		// Memory counts only while a flush of this store will relieve it, so
		// that no store waits for another.
		return v.tree.pressure
	}
	own := ramp(v.frozenBytes+v.active.size.Load(), 2*s.memtableSize, 3*s.memtableSize)
	limit := s.budget.percent(memtablePercent)
	return max(v.tree.pressure, own, ramp(s.budget.memtableBytes(), limit*3/4, limit))
}
