package lsm

import (
	"context"
	"errors"
	"time"

	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/sched"
)

const (
	minRetryDelay = 250 * time.Millisecond
	maxRetryDelay = 4 * time.Second
	// A flush that is in no hurry rests for restTime after each restBytes.
	restBytes = 128 << 10
	restTime  = 4 * time.Millisecond
)

// job is the state of a store's flush or its compaction.
type job struct {
	running bool
	// noSpace is why the last attempt failed, and attempts is how many in a row did.
	noSpace  error
	attempts int
	// stopRetry is set while the job waits for its next attempt.
	stopRetry func() bool
}

func (j *job) ready() bool { return !j.running && j.stopRetry == nil }

// retryNow ends the job's wait, unless its timer is doing that already.
func (j *job) retryNow() {
	if j.stopRetry != nil {
		j.stopRetry()
		j.stopRetry = nil
	}
}

// update changes the background state, and starts the work that is then due.
func (s *Store) update(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
	s.queued = false
	if !s.readOnly && !s.closed.Load() && s.Err() == nil {
		s.startFlush()
		s.startCompaction()
		if len(s.obsolete) > 0 && !s.sweeping {
			s.sweeping = true
			s.spawn(s.sweep)
		}
	}
	s.changed.raise()
}

// spawn runs a task that Wait and Close wait for. The caller holds s.mu.
func (s *Store) spawn(task func()) {
	s.tasks++
	s.runtime.Go(func() {
		task()
		s.leave()
	})
}

// enter makes Close wait for the caller's I/O, until leave.
func (s *Store) enter() error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.closing.Load():
		return ErrClosed
	case s.readOnly:
		return ErrReadOnly
	}
	s.tasks++
	return nil
}

func (s *Store) leave() {
	s.mu.Lock()
	s.tasks--
	s.changed.raise()
	s.mu.Unlock()
}

func (s *Store) startFlush() {
	v := s.view.Load()
	if v.pending == nil && !s.flush.running {
		s.flush.noSpace, s.flush.attempts = nil, 0
	}
	if v.pending == nil || !s.flush.ready() {
		return
	}
	// One flush serves all the checkpoints that wait. It may use the last
	// one's horizon, which becomes durable in the same step.
	e := &edit{era: s.era.Load(), checkpoint: v.pending, memtables: len(v.frozen)}
	if v.tree.level0 > 0 {
		e.added.id = v.tree.runs[0].id + 1
	}
	m := s.newMerge(v.pending.horizon, v.tree.runs, func() bool { return s.era.Load() != e.era })
	for _, mem := range v.frozen {
		m.inputs = append(m.inputs, &memtableInput{mem: mem})
	}
	m.rest = func() { s.restFlush(e.checkpoint) }
	e.done = func(err error) { s.finish(&s.flush, &s.counts.flushes, e, err) }
	s.flush.running = true
	s.spawn(func() { s.perform(m, e) })
}

// restFlush leaves the processor to the writer, while that is at work and far
// from needing the flush of c. At full speed a flush halves a small machine's rate.
func (s *Store) restFlush(c *checkpoint) {
	v := s.view.Load()
	if size := v.active.size.Load(); size == 0 || size > s.memtableSize/2 || v.pending != c || s.Pressure() > 0 || s.closing.Load() {
		return
	}
	sched.Sleep(s.runtime, restTime, nil)
}

func (s *Store) startCompaction() {
	if !s.compaction.ready() || s.closing.Load() {
		return
	}
	v := s.view.Load()
	c := s.pick(v.tree, v.horizon, s.compaction.attempts)
	if c == nil {
		s.compaction = job{}
		return
	}
	if s.queued = !s.budget.takeSlot(s); s.queued {
		return
	}
	// The current tree cannot lose its last reference while s.mu is held.
	v.tree.refs.Add(1)
	e := &edit{era: s.era.Load(), removed: c.inputs, added: c.output}
	e.done = func(err error) {
		s.unpin(v.tree)
		s.budget.returnSlot()
		s.finish(&s.compaction, &s.counts.compactions, e, err)
	}
	s.compaction.running = true
	if c.output.tables != nil {
		s.spawn(func() { s.commit(e) })
		return
	}
	m := s.newMerge(v.horizon, v.tree.beneath(c.output), func() bool { return s.closing.Load() || s.era.Load() != e.era })
	for _, r := range c.inputs {
		m.inputs = append(m.inputs, &runInput{entries: cursor{tables: r.tables, bulk: true}})
	}
	if c.cold {
		m.compression = coldCompression
	}
	if c.output.level > 0 {
		m.next = v.tree.level(c.output.level + 1)
	}
	s.spawn(func() { s.perform(m, e) })
}

func (s *Store) perform(m *merge, e *edit) {
	var err error
	if e.written, err = m.run(); err != nil {
		e.done(err)
		return
	}
	e.added.tables = e.written
	s.commit(e)
}

// finish ends an attempt at a job.
func (s *Store) finish(j *job, counts *jobCounts, e *edit, err error) {
	s.failUnlessFull(err)
	s.update(func() {
		if err == nil {
			counts.add(e.written)
		} else {
			s.obsolete = append(s.obsolete, e.written...)
		}
		if s.outOfSpace(err) {
			s.retryLater(j, err)
		} else {
			*j = job{}
		}
		if s.notify != nil {
			s.spawn(s.notify)
		}
	})
}

func (s *Store) retryLater(j *job, err error) {
	delay := min(minRetryDelay<<min(j.attempts, 8), maxRetryDelay)
	*j = job{noSpace: err, attempts: j.attempts + 1}
	j.stopRetry = s.runtime.After(delay, func() { s.update(j.retryNow) })
}

// discard removes tables that no manifest and no reader has.
func (s *Store) discard(tables run) {
	if len(tables) > 0 {
		s.update(func() { s.obsolete = append(s.obsolete, tables...) })
	}
}

func (s *Store) sweep() {
	s.mu.Lock()
	tables := s.obsolete
	s.obsolete = nil
	s.mu.Unlock()
	for _, t := range tables {
		s.budget.cache.forget(t)
		s.budget.files.forget(t)
		if s.Err() == nil {
			_ = s.fs.Remove(t.path()) // A file that stays only takes space, until the next Open.
		}
	}
	s.update(func() { s.sweeping = false })
}

// sync runs a sync unless one has failed: the kernel may have dropped the data
// then, and would report success the next time.
func (s *Store) sync(sync func() error) error {
	if err := s.Err(); err != nil {
		return err
	}
	err := sync()
	if err != nil {
		s.fail(err)
	}
	return err
}

// outOfSpace reports whether err is one that more disk space would cure.
func (s *Store) outOfSpace(err error) bool { return fault.IsFull(err) && s.Err() == nil }

func (s *Store) failUnlessFull(err error) {
	if err != nil && !errors.Is(err, errAbandoned) && !s.outOfSpace(err) {
		s.fail(err)
	}
}

func (s *Store) fail(err error) { s.failure.CompareAndSwap(nil, &err) }

// Err returns the failure that has stopped the background work for good, if
// any. Reads go on. A full disk is not such a failure: see Stats.Full.
func (s *Store) Err() error {
	if err := s.failure.Load(); err != nil {
		return *err
	}
	return nil
}

// Wait returns once no flush or compaction is running or due. If the disk is
// full it tries the work at once, and returns that error if there is no space.
func (s *Store) Wait(ctx context.Context) error {
	s.update(s.retryNow)
	s.mu.Lock()
	defer s.mu.Unlock()
	for s.tasks > 0 || s.queued {
		if !s.awaitChange(ctx.Done()) {
			return ctx.Err()
		}
	}
	if s.closing.Load() {
		return ErrClosed
	}
	return errors.Join(s.Err(), s.flush.noSpace, s.compaction.noSpace)
}

func (s *Store) retryNow() {
	s.flush.retryNow()
	s.compaction.retryNow()
}

// awaitChange lets go of s.mu until the background state may have changed.
func (s *Store) awaitChange(cancel <-chan struct{}) bool {
	changed := s.changed.next()
	s.mu.Unlock()
	defer s.mu.Lock()
	return s.runtime.Await(changed, cancel)
}
