package lsm

import "slices"

// edit is one atomic change to the durable state.
type edit struct {
	// era is the store's when the work began. An image installed since then
	// makes the edit void.
	era     uint64
	removed []placedRun
	added   placedRun
	// written is the tables that were made for the edit.
	written run
	// A flush has checkpoint and the number of memtables that it empties.
	checkpoint *checkpoint
	memtables  int
	// image replaces everything.
	image *manifest
	done  func(error)
}

// commit makes e durable and calls e.done, perhaps later and on another task.
func (s *Store) commit(e *edit) {
	s.mu.Lock()
	s.edits = append(s.edits, e)
	for mine := len(s.edits) == 1; mine && len(s.edits) > 0; {
		first := s.edits[0]
		s.mu.Unlock()
		first.done(s.apply(first))
		s.mu.Lock()
		s.edits = slices.Delete(s.edits, 0, 1)
	}
	s.mu.Unlock()
}

func (s *Store) apply(e *edit) error {
	if err := s.Err(); err != nil {
		return err
	}
	if e.image == nil && e.era != s.era.Load() {
		return errAbandoned
	}
	old := s.view.Load()
	m := e.image
	if m == nil {
		m = &manifest{state: old.state, horizon: old.horizon, runs: old.tree.replaced(e.removed, e.added)}
	}
	if e.checkpoint != nil {
		m.state, m.horizon = e.checkpoint.state, e.checkpoint.horizon
	}
	m.nextNumber = s.nextNumber.Load()
	if err := s.writeManifest(m, len(e.written) > 0); err != nil {
		s.failUnlessFull(err)
		return err
	}
	s.publish(e, m)
	s.unpin(old.tree)
	return nil
}

// publish lets readers see a durable edit.
func (s *Store) publish(e *edit, m *manifest) {
	tree := s.newTree(m.runs)
	s.mu.Lock()
	defer s.mu.Unlock()
	v := *s.view.Load()
	v.tree, v.state, v.horizon = tree, m.state, m.horizon
	if e.image != nil {
		s.era.Add(1)
		s.dropMemtables(&v)
	}
	if e.checkpoint != nil {
		s.dropFrozen(&v, e.memtables)
		if v.pending == e.checkpoint {
			v.pending = nil
		}
	}
	s.view.Store(&v)
}

// dropFrozen takes the n oldest frozen memtables out of v and the budget.
func (s *Store) dropFrozen(v *view, n int) {
	keep := len(v.frozen) - n
	for _, m := range v.frozen[keep:] {
		v.frozenBytes -= m.size.Load()
		s.budget.frozen.Add(-m.size.Load())
	}
	v.frozen = append([]*memtable(nil), v.frozen[:keep]...)
}

// dropMemtables makes v forget all that is not in its tables.
func (s *Store) dropMemtables(v *view) {
	s.dropFrozen(v, len(v.frozen))
	s.budget.active.Add(-v.active.size.Load())
	v.active, v.pending, v.spans = newMemtable(s.budget), nil, new(deadSpans)
}
