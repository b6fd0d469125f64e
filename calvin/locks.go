package calvin

import (
	"bytes"
	"slices"

	"github.com/ordaindb/ordain/internal/program"
	"github.com/ordaindb/ordain/lsm"
)

// maxHeldBytes bounds the values kept for units that wait for a lock. The rest
// is read again when they run, with the same result.
const maxHeldBytes = 16 << 20

// lockTable grants shared and exclusive locks on keys in the order in which
// they were requested.
type lockTable struct {
	keys map[string]*lockedKey
	// first and last are the ends of the list of units.
	first, last *unit
	// waiting counts the transactions in those units.
	waiting int
	// ready lists the units that got their last lock and have not yet acted on it.
	ready []*unit
	// touched lists the keys used by the current entry.
	touched []*lockedKey
	held    int
}

// lockedKey is a key in the table. It carries the key's value from the entry
// that fetched it to the entry in which a waiting unit runs.
type lockedKey struct {
	cell
	name string
	// holders share the lock unless exclusive is set.
	holders   int
	exclusive bool
	queue     []lockRequest
	// wanted counts the units that will read the value once they have all
	// their locks.
	wanted  int
	held    int
	touched bool
}

type lockRequest struct {
	unit      *unit
	exclusive bool
}

func (k *lockedKey) admits(exclusive bool) bool {
	return k.holders == 0 || !exclusive && !k.exclusive
}

func (k *lockedKey) isFree(exclusive bool) bool { return len(k.queue) == 0 && k.admits(exclusive) }

// enter returns the table's key for each of the plan's, or nil for a key of
// another vShard.
func (t *lockTable) enter(p *Plan) []*lockedKey {
	keys, number := make([]*lockedKey, len(p.keys)), int32(0)
	for i := range p.keys {
		if p.keys[i].owner != p.self {
			continue
		}
		k := t.keys[string(p.keys[i].stored)]
		if k == nil {
			k = &lockedKey{name: string(p.keys[i].stored), cell: cell{key: bytes.Clone(p.keys[i].stored)}}
			t.keys[k.name] = k
		}
		number++
		k.fetch, keys[i] = number, k
		t.touch(k)
	}
	return keys
}

func (t *lockTable) touch(k *lockedKey) {
	if !k.touched {
		k.touched = true
		t.touched = append(t.touched, k)
	}
}

// request asks for all the locks of u, whose plan's keys are given.
func (t *lockTable) request(u *unit, keys []*lockedKey) {
	if u.previous = t.last; t.last != nil {
		t.last.next = u
	} else {
		t.first = u
	}
	t.last = u
	t.waiting += len(u.txns)
	for i := range u.keys {
		k := keys[u.keys[i].planSlot]
		if u.keys[i].lock = k; k == nil {
			continue
		}
		if u.keys[i].access&program.Reads != 0 {
			k.wanted++
		}
		if exclusive := u.keys[i].access&program.Writes != 0; k.isFree(exclusive) {
			k.holders, k.exclusive = k.holders+1, exclusive
		} else {
			k.queue = append(k.queue, lockRequest{unit: u, exclusive: exclusive})
			u.blocked++
		}
	}
	if u.blocked == 0 {
		t.ready = append(t.ready, u)
	}
}

// nextReady returns a unit that has just got all its locks, or nil.
func (t *lockTable) nextReady() *unit {
	if len(t.ready) == 0 {
		return nil
	}
	u := t.ready[0]
	t.ready[0] = nil
	t.ready = t.ready[1:]
	for i := range u.keys {
		if k := u.keys[i].lock; k != nil {
			t.touch(k)
			if u.keys[i].access&program.Reads != 0 {
				k.wanted--
			}
		}
	}
	return u
}

// release gives up the locks of u, which has run.
func (t *lockTable) release(u *unit) {
	if u.previous != nil {
		u.previous.next = u.next
	} else {
		t.first = u.next
	}
	if u.next != nil {
		u.next.previous = u.previous
	} else {
		t.last = u.previous
	}
	u.previous, u.next = nil, nil
	t.waiting -= len(u.txns)
	for i := range u.keys {
		if k := u.keys[i].lock; k != nil {
			k.holders--
			t.touch(k)
			t.grant(k)
		}
	}
}

func (t *lockTable) grant(k *lockedKey) {
	for len(k.queue) > 0 && k.admits(k.queue[0].exclusive) {
		next := k.queue[0]
		k.queue[0] = lockRequest{}
		k.queue = k.queue[1:]
		k.holders, k.exclusive = k.holders+1, next.exclusive
		if next.unit.blocked--; next.unit.blocked == 0 {
			t.ready = append(t.ready, next.unit)
		}
	}
}

// loadWanted takes from the entry's storage what waiting units will need.
func (t *lockTable) loadWanted(x *executor) {
	loaded := 0
	for _, k := range t.touched {
		if k.wanted > 0 && k.fetch > 0 && loaded < maxHeldBytes {
			x.load(&k.cell)
			loaded += len(k.value.Data)
		}
	}
}

// endEntry drops the keys that nobody locks, and makes the others independent
// of the entry's memory.
func (t *lockTable) endEntry() {
	for _, k := range t.touched {
		t.held -= k.held
		k.touched, k.fetch, k.held = false, 0, 0
		switch {
		case k.holders == 0:
			delete(t.keys, k.name)
		case k.wanted > 0 && t.held+len(k.value.Data) <= maxHeldBytes:
			k.value.Data, k.held = bytes.Clone(k.value.Data), len(k.value.Data)
			t.held += k.held
		default:
			k.value, k.loaded = lsm.Value{}, false
		}
	}
	clear(t.touched)
	t.touched = t.touched[:0]
}

// runLocked applies an entry through the lock table.
func (s *Scheduler) runLocked(p *Plan) error {
	keys := s.locks.enter(p)
	for i, l := range p.Letters {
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
	free := !slices.ContainsFunc(t.slots, func(slot int32) bool { return keys[slot].holders > 0 })
	if !free {
		free = true
		t.accesses(func(slot int32, access program.Access) {
			free = free && keys[slot].isFree(access&program.Writes != 0)
		})
	}
	switch {
	case free:
		s.runLocal(t, s.cells, &p.Limits)
	case s.locks.waiting >= p.Limits.Waiting:
		s.report(t, Refusal(Busy))
	default:
		// A copy, so that one waiting transaction does not pin its whole epoch.
		waiter := *t
		waiter.Tenant, waiter.Record, waiter.Code = bytes.Clone(t.Tenant), bytes.Clone(t.Record), bytes.Clone(t.Code)
		s.locks.request(p.newUnit([]transaction{waiter}, p.Limits), keys)
	}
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
		s.runLocal(&u.txns[0], cells, &u.limits)
		s.locks.release(u)
	}
}

// Undecided returns the lowest clock that was sent for a group which holds its
// locks and may write a key in [lower, upper). That group commits above the
// clock, and may have done so on other vShards. A nil upper is no bound.
func (s *Scheduler) Undecided(lower, upper []byte) (clock uint64, found bool) {
	if len(upper) == len(lower)+1 && upper[len(lower)] == 0 && bytes.HasPrefix(upper, lower) {
		if k := s.locks.keys[string(lower)]; k == nil || !k.exclusive {
			return 0, false
		}
	}
	within := func(k unitKey) bool {
		return k.lock != nil && k.access&program.Writes != 0 &&
			bytes.Compare(k.lock.key, lower) >= 0 && (upper == nil || bytes.Compare(k.lock.key, upper) < 0)
	}
	for u := s.locks.first; u != nil; u = u.next {
		if u.blocked == 0 && (!found || u.sentClock < clock) && slices.ContainsFunc(u.keys, within) {
			clock, found = u.sentClock, true
		}
	}
	return clock, found
}
