package calvin

// speculation is an entry that has run and may never commit. Its effects are in
// the step's writes and outcomes, which nothing outside can see.
type speculation struct {
	plan *Plan
	// clock is the Scheduler's clock after it.
	clock uint64
}

// Speculate runs the entry that would be applied next, if that takes no locks,
// and keeps its effects aside. An Apply of the same plan then only stores them,
// and anything else discards them. It reports whether it ran.
func (s *Scheduler) Speculate(index uint64, p *Plan, storage Storage) bool {
	s.discard()
	if !s.needsNoLocks(p) {
		return false
	}
	clock := s.clock
	s.begin(index, p, storage)
	s.runInOrder(p)
	s.speculation = speculation{plan: p, clock: s.clock}
	s.clock = clock
	if s.executor.Err() != nil {
		// It matters only if the entry commits, and then comes again.
		s.discard()
	}
	return s.speculation.plan != nil
}

// Recycle implements Machine.
func (s *Scheduler) Recycle(p *Plan) {
	if s.speculation.plan == p {
		s.discard()
	}
	s.planner.Recycle(p)
}

func (s *Scheduler) discard() {
	clear(s.writes)
	s.writes, s.speculation = s.writes[:0], speculation{}
}
