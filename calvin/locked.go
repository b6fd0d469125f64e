package calvin

import (
	"bytes"
	"slices"
	"time"

	"github.com/ordaindb/ordain/internal/engine/program"
)

// runLocked applies an entry through the lock table.
func (s *Scheduler) runLocked(p *Plan) error {
	keys := s.locks.enter(p)
	for i, l := range p.Messages {
		if !s.mail.take(l) {
			continue
		}
		for _, group := range p.groups[i] {
			s.admitGroup(group, keys)
			s.runReady()
		}
		for _, c := range p.reads[i] {
			s.receive(c)
			s.runReady()
		}
	}
	s.cells = s.cells[:0]
	for _, k := range keys {
		s.cells = append(s.cells, k.asCell())
	}
	for i := range p.txns {
		s.admitLocal(p, &p.txns[i], keys)
	}
	s.postContributions()
	s.locks.loadWanted(&s.executor)
	return s.exchange.err
}

func (k *lockedKey) asCell() *cell {
	if k == nil {
		return nil
	}
	return &k.cell
}

func (s *Scheduler) admitLocal(p *Plan, t *transaction, keys []*lockedKey) {
	free := true
	for i, access := range p.usesOf(t) {
		free = free && keys[t.slots[i]].isFree(access&program.Writes != 0)
	}
	var u *unit
	if !free || len(s.locks.ranged) > 0 || t.access&program.Ranges != 0 && s.locks.first != nil {
		// A copy, so that one waiting transaction does not pin its whole epoch.
		waiter := *t
		waiter.Tenant, waiter.DedupKey, waiter.Code = bytes.Clone(t.Tenant), bytes.Clone(t.DedupKey), bytes.Clone(t.Code)
		waiter.behind = bytes.Clone(t.behind)
		u = p.newUnit([]transaction{waiter}, p.rules)
		u.bind(keys)
		free = free && s.locks.blocker(u, s.locks.last) == nil
	}
	switch {
	case free:
		s.runLocal(t, s.cells, &p.rules)
	case s.locks.waiting >= p.Limits.Waiting:
		s.report(t, Refusal(Busy))
	default:
		u.since = s.clock
		s.locks.request(u)
	}
}

// release ends a unit that has run.
func (s *Scheduler) release(u *unit) {
	if u.since != 0 {
		s.waits = append(s.waits, time.Duration(s.clock-u.since))
	}
	s.locks.release(u)
}

// runReady moves on every unit that has got its locks, and those that this frees.
func (s *Scheduler) runReady() {
	for u := s.locks.nextReady(); u != nil; u = s.locks.nextReady() {
		if u.isGroup() {
			s.contribute(u)
			continue
		}
		cells := make([]*cell, len(u.keys))
		for i := range u.keys {
			cells[i] = u.keys[i].lock.asCell()
		}
		s.runLocal(&u.txns[0], cells, &u.rules)
		s.release(u)
	}
}

// ClosedTimestamp returns the lowest clock that was sent for a group which holds its
// locks and may write a key in [lower, upper). That group commits above the
// clock, and may have done so on other vShards. A nil upper is no bound.
func (s *Scheduler) ClosedTimestamp(lower, upper []byte) (clock uint64, found bool) {
	if len(s.locks.ranged) == 0 && len(upper) == len(lower)+1 && upper[len(lower)] == 0 && bytes.HasPrefix(upper, lower) {
		if k := s.locks.keys[string(lower)]; k == nil || !k.exclusive {
			return 0, false
		}
	}
	within := func(k unitKey) bool {
		return k.lock != nil && k.access&program.Writes != 0 &&
			bytes.Compare(k.lock.key, lower) >= 0 && (upper == nil || bytes.Compare(k.lock.key, upper) < 0)
	}
	clears := func(s span) bool {
		return s.Exclusive && bytes.Compare(lower, s.upper) < 0 && (upper == nil || bytes.Compare(s.lower, upper) < 0)
	}
	for u := s.locks.first; u != nil; u = u.next {
		if u.blocked == 0 && (!found || u.sentClock < clock) && (slices.ContainsFunc(u.keys, within) || slices.ContainsFunc(u.spans, clears)) {
			clock, found = u.sentClock, true
		}
	}
	return clock, found
}

// HasBacklog reports whether groups of more than one of the sequencer's epochs
// are waiting here.
func (s *Scheduler) HasBacklog() bool {
	var epoch uint64
	for u := s.locks.first; u != nil; u = u.next {
		if !u.isGroup() {
			continue
		}
		if epoch != 0 && u.id().epoch != epoch {
			return true
		}
		epoch = u.id().epoch
	}
	return false
}
