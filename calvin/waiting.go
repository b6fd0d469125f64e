package calvin

import (
	"bytes"
	"slices"
	"time"

	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/program"
)

// runLocked applies an entry through the lock table. Its messages come before its
// own epoch, so that they free the locks which the epoch would wait for.
func (s *Scheduler) runLocked(p *Plan) error {
	keys := s.locks.enter(p)
	for i, m := range p.Messages {
		if isNext := s.outbox.take(m); !isNext {
			continue
		}
		for _, batch := range p.batches[i] {
			s.admitBatch(batch, keys)
			s.runReady()
		}
		for _, reads := range p.reads[i] {
			s.receive(reads)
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
	s.sendDrafts()
	s.locks.loadWanted(s.executor)
	return s.exchange.err
}

func (k *lockedKey) asCell() *exec.Cell {
	if k == nil {
		return nil
	}
	return &k.Cell
}

// admitLocal runs t at once if it conflicts with no lock owner, or else makes it one.
func (s *Scheduler) admitLocal(p *Plan, t *transaction, keys []*lockedKey) {
	free := true
	for i, access := range p.usesOf(t) {
		free = free && keys[t.Slots[i]].isFree(access.Has(program.Writes))
	}
	mayMeetRange := len(s.locks.ranged) > 0 || (t.Access.Has(program.Ranges) && s.locks.first != nil)
	var o *lockOwner
	if !free || mayMeetRange {
		o = p.newOwner([]transaction{t.detached()}, p.rules)
		o.bind(keys)
		free = free && s.locks.blocker(o, s.locks.last) == nil
	}
	switch {
	case free:
		s.runLocal(t, s.cells, &p.rules)
	case s.locks.waiting >= p.rules.Waiting:
		s.refuse(t, exec.Busy)
	default:
		o.since = s.clock
		s.locks.request(o)
	}
}

// detached returns a copy of t that does not keep its whole entry in memory.
func (t *transaction) detached() transaction {
	c := *t
	c.Tenant, c.Code = bytes.Clone(t.Tenant), bytes.Clone(t.Code)
	c.DedupKey, c.Behind = bytes.Clone(t.DedupKey), bytes.Clone(t.Behind)
	return c
}

// release ends an owner that has run.
func (s *Scheduler) release(o *lockOwner) {
	if o.since != 0 {
		s.waits = append(s.waits, time.Duration(s.clock-o.since))
	}
	s.locks.release(o)
}

// runReady moves on every owner that has got its locks, and those that this frees.
func (s *Scheduler) runReady() {
	for o := s.locks.nextReady(); o != nil; o = s.locks.nextReady() {
		if o.isBatch() {
			s.sendReads(o)
			continue
		}
		cells := make([]*exec.Cell, len(o.keys))
		for i := range o.keys {
			cells[i] = o.keys[i].lock.asCell()
		}
		s.runLocal(&o.txns[0], cells, &o.rules)
		s.release(o)
	}
}

// ClosedTimestamp returns the lowest clock that was sent for a conflict batch which
// holds its locks and may write a key in [lower, upper). That batch commits above the
// clock, and may have done so on other vShards. A nil upper is no bound.
func (s *Scheduler) ClosedTimestamp(lower, upper []byte) (clock uint64, found bool) {
	isOneKey := len(upper) == len(lower)+1 && upper[len(lower)] == 0 && bytes.HasPrefix(upper, lower)
	if isOneKey && len(s.locks.ranged) == 0 && !s.locks.isHeldExclusively(lower) {
		return 0, false
	}
	for o := s.locks.first; o != nil; o = o.next {
		isLowest := !found || o.sentClock < clock
		if o.active && isLowest && o.mayWrite(lower, upper) {
			clock, found = o.sentClock, true
		}
	}
	return clock, found
}

// mayWrite reports whether o may write a key of this vShard in [lower, upper).
func (o *lockOwner) mayWrite(lower, upper []byte) bool {
	belowUpper := func(key []byte) bool { return upper == nil || bytes.Compare(key, upper) < 0 }
	writesKey := func(k ownerKey) bool {
		return k.lock != nil && k.access.Has(program.Writes) && bytes.Compare(lower, k.lock.Key) <= 0 && belowUpper(k.lock.Key)
	}
	deletesRange := func(s span) bool {
		return s.Exclusive && bytes.Compare(lower, s.upper) < 0 && belowUpper(s.lower)
	}
	return slices.ContainsFunc(o.keys, writesKey) || slices.ContainsFunc(o.spans, deletesRange)
}

// HasBacklog reports whether conflict batches of more than one of the sequencer's epochs
// are waiting here.
func (s *Scheduler) HasBacklog() bool {
	var epoch uint64
	for o := s.locks.first; o != nil; o = o.next {
		if !o.isBatch() {
			continue
		}
		if epoch != 0 && o.id().epoch != epoch {
			return true
		}
		epoch = o.id().epoch
	}
	return false
}
