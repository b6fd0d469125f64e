package calvin

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"slices"

	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/lsm"
)

// maxLetterBytes is where a letter of reads is closed and another begun.
const maxLetterBytes = 1 << 20

// groupID is the place of a group's first transaction in the sequencer's log.
type groupID struct {
	epoch    uint64
	position uint32
}

func (a groupID) compare(b groupID) int {
	return cmp.Or(cmp.Compare(a.epoch, b.epoch), cmp.Compare(a.position, b.position))
}

// contribution is what one participant read for a group.
type contribution struct {
	from  uint16
	group groupID
	clock uint64
	// covered is how many of the group's transactions the values are for. The
	// rest did not fit and are deferred, but if oversize is set the first of
	// them could never fit, and aborts.
	covered  int
	oversize bool
	// values has one element for each key of from that those transactions
	// read, in the order of the group's keys.
	values []byte
	// rows has the rows of from that they need from ranges, in order.
	rows []byte
}

func (c *contribution) appendTo(b []byte) []byte {
	b = wire.Fixed(wire.Uint(wire.Uint(b, c.group.epoch), c.group.position), c.clock)
	return wire.Bytes(wire.Bytes(wire.Bool(wire.Uint(b, c.covered), c.oversize), c.values), c.rows)
}

func readContribution(in *wire.Reader, from uint16) contribution {
	return contribution{from: from, group: groupID{epoch: in.Uint64(), position: in.Uint32()},
		clock: in.Fixed(), covered: in.Int(), oversize: in.Bool(), values: in.Bytes(), rows: in.Bytes()}
}

func decodeContributions(l Message) ([]contribution, error) {
	all := make([]contribution, 0, 1+len(l.Body)/128)
	in := wire.NewReader(l.Body)
	for in.Len() > 0 {
		all = append(all, readContribution(&in, l.From))
	}
	return all, in.Err()
}

// exchange tracks the groups that wait for other vShards.
type exchange struct {
	groups map[groupID]*unit
	// early has contributions to groups that this log has not reached yet.
	early map[groupID][]contribution
	// drafts has the letters being written in this entry, by address.
	drafts map[uint16][]byte
	// slab and cells serve the group that is running, and values the one that
	// is contributing.
	slab   []cell
	cells  []*cell
	values []byte
	err    error
}

// blankCells returns cells that are loaded and empty. The caller clears them.
func (e *exchange) blankCells(count int) ([]cell, []*cell) {
	if len(e.slab) < count || len(e.slab) > max(2*count, maxRecycledKeys) {
		e.slab, e.cells = make([]cell, 2*count), make([]*cell, 2*count)
	}
	for i := range count {
		e.slab[i].loaded, e.cells[i] = true, &e.slab[i]
	}
	return e.slab[:count], e.cells[:count]
}

func (s *Scheduler) admitGroup(u *unit, keys []*lockedKey) {
	s.version = max(s.version, u.rules.Version)
	id := u.id()
	if u.reads = s.exchange.early[id]; u.reads != nil {
		delete(s.exchange.early, id)
	}
	u.reads = slices.Grow(u.reads, max(len(u.participants)-len(u.reads), 0))
	s.exchange.groups[id], u.since = u, s.clock
	u.bind(keys)
	s.locks.request(u)
}

func (s *Scheduler) receive(c contribution) {
	u := s.exchange.groups[c.group]
	if u == nil {
		s.exchange.early[c.group] = append(s.exchange.early[c.group], c)
		return
	}
	// A participant that only reads waits too. If it did not, a later local
	// write could be acknowledged below the group's timestamp.
	if u.reads = append(u.reads, c); len(u.reads) == len(u.participants) && u.blocked == 0 {
		s.runGroup(u)
	}
}

// contribute reads this vShard's keys for a group that has got its locks.
func (s *Scheduler) contribute(u *unit) {
	c := contribution{from: s.self, group: u.id(), clock: s.clock, values: s.exchange.values}
	var rows rowSet
	if c.covered, c.oversize = s.coverage(u, &rows); c.covered > 0 {
		c.rows = rows.encode()
	}
	for i := range u.keys {
		if k := &u.keys[i]; k.isContributed(s.self, c.covered) {
			s.executor.load(&k.lock.cell)
			// Whether a dead version is still stored differs between replicas.
			v := k.lock.value
			live := v.Live(s.clock)
			if c.values = wire.Bool(c.values, live); live {
				c.values = appendVersion(c.values, &v)
			}
		}
	}
	if cap(c.values) <= maxLetterBytes {
		s.exchange.values, c.values = c.values[:0], bytes.Clone(c.values)
	}
	s.work += len(c.values) + len(c.rows) + rows.examined/2
	u.sentClock = s.clock
	if s.exchange.drafts == nil {
		s.exchange.drafts = map[uint16][]byte{}
	}
	for _, to := range u.participants {
		if to == s.self {
			continue
		}
		draft := s.exchange.drafts[to]
		if need := len(c.values) + len(c.rows) + 64; cap(draft)-len(draft) < need {
			// Append would grow a long one by only a quarter at a time.
			draft = slices.Grow(draft, max(need, len(draft)))
		}
		draft = c.appendTo(draft)
		if len(draft) >= maxLetterBytes {
			s.mail.post(to, draft)
			draft = nil
		}
		s.exchange.drafts[to] = draft
	}
	s.receive(c)
}

func (k *unitKey) isContributed(by uint16, covered int) bool {
	return k.owner == by && k.access&program.Reads != 0 && int(k.firstReader) < covered
}

// coverage loads the local values and rows of as many of the group's transactions as
// fit one transaction's read limit.
func (s *Scheduler) coverage(u *unit, rows *rowSet) (covered int, oversize bool) {
	if s.work >= s.limits.Work {
		return 0, false
	}
	size := 0
	for i := range u.txns {
		for _, slot := range u.txns[i].slots {
			if k := &u.keys[slot]; k.isContributed(s.self, i+1) && !k.counted && k.firstReader != beforeAll {
				k.counted = true
				if s.executor.load(&k.lock.cell); k.lock.value.Live(s.clock) {
					size += len(k.lock.value.Data)
				}
				if size > u.rules.Read {
					return i, i == 0
				}
			}
		}
		if len(u.spans) > 0 && !s.gather(rows, &u.txns[i], &u.rules, &size) {
			return i, i == 0
		}
	}
	return len(u.txns), false
}

func (s *Scheduler) postContributions() {
	if len(s.exchange.drafts) == 0 {
		return
	}
	for _, to := range slices.Sorted(maps.Keys(s.exchange.drafts)) {
		if draft := s.exchange.drafts[to]; len(draft) > 0 {
			s.mail.post(to, draft)
		}
	}
	clear(s.exchange.drafts)
}

// runGroup runs a whole group on the contributed values and keeps the writes
// to this vShard's keys.
func (s *Scheduler) runGroup(u *unit) {
	slab, cells := s.exchange.blankCells(len(u.keys))
	defer clear(slab)
	covered, oversize, now := len(u.txns), false, uint64(0)
	for i := range u.reads {
		c := &u.reads[i]
		covered, oversize, now = min(covered, c.covered), oversize || c.oversize, max(now, c.clock+1)
		if err := c.fill(u, slab); err != nil {
			s.exchange.err = fmt.Errorf("the reads of vShard %d: %w", c.from, err)
		}
	}
	x, work, view := &s.executor, 0, s.viewOf(u, cells)
	if view != nil {
		x.group, x.table = view, view
	}
	for i := range u.txns {
		t := &u.txns[i]
		if t.oversize = i == 0 && oversize; !t.oversize && (i >= covered || work >= u.rules.Work) {
			s.report(t, Refusal(Deferred))
			continue
		}
		s.reportRun(t, x, x.run(t, cells, &u.rules, now))
		work += x.work()
		for _, change := range x.undo {
			if view != nil && change.cell.written == 0 {
				view.changed = append(view.changed, change.cell)
			}
			change.cell.written = 1
		}
	}
	for i := range u.keys {
		if k := u.keys[i].lock; k != nil && slab[i].written > 0 {
			k.value, k.loaded = slab[i].value, true
			s.recordWrite(&k.cell)
		}
	}
	if view != nil {
		x.group, x.table = nil, &s.locks
		s.keepUnnamed(view)
	}
	if now >= s.clock {
		s.clock, s.sharing = now, false
	}
	s.work += work
	delete(s.exchange.groups, u.id())
	s.release(u)
}

func (c *contribution) fill(u *unit, cells []cell) error {
	in := wire.NewReader(c.values)
	for i := range u.keys {
		if u.keys[i].isContributed(c.from, c.covered) && in.Bool() {
			cells[i].value = readVersion(&in)
		}
	}
	return in.End()
}

func appendVersion(b []byte, v *lsm.Value) []byte {
	return wire.Bytes(wire.Uint(wire.Fixed(b, v.Timestamp), v.Expires), v.Data)
}

func readVersion(in *wire.Reader) lsm.Value {
	return lsm.Value{Timestamp: in.Fixed(), Expires: in.Uint64(), Data: in.Bytes()}
}
