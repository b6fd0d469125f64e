package calvin

import (
	"bytes"
	"fmt"
	"maps"
	"slices"

	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/platform/wire"
)

// maxMessageBytes is where a message of remote reads is closed and another begun.
const maxMessageBytes = 1 << 20

// exchange tracks the conflict batches that wait for other vShards.
type exchange struct {
	batches map[batchID]*lockOwner
	// early has the reads for batches that this log has not reached yet.
	early map[batchID][]remoteReads
	// drafts has the messages being written in this entry, by address.
	drafts map[uint16][]byte
	// slab and cells serve the batch that is running, and values the one that
	// is being read for.
	slab   []exec.Cell
	cells  []*exec.Cell
	values []byte
	// err is set if remote reads are malformed.
	err error
}

// blankCells returns cells that are loaded and empty. The caller clears them.
func (e *exchange) blankCells(count int) ([]exec.Cell, []*exec.Cell) {
	wasteful := len(e.slab) > max(2*count, maxRecycledKeys)
	if len(e.slab) < count || wasteful {
		e.slab, e.cells = make([]exec.Cell, 2*count), make([]*exec.Cell, 2*count)
	}
	for i := range count {
		e.slab[i].Loaded, e.cells[i] = true, &e.slab[i]
	}
	return e.slab[:count], e.cells[:count]
}

// admitBatch makes a conflict batch from the sequencer ask for its locks.
func (s *Scheduler) admitBatch(o *lockOwner, keys []*lockedKey) {
	id := o.id()
	s.version = max(s.version, o.rules.Version)
	s.unfinished += len(o.txns)
	if early, found := s.exchange.early[id]; found {
		o.reads = early
		delete(s.exchange.early, id)
	}
	o.reads = slices.Grow(o.reads, max(len(o.participants)-len(o.reads), 0))
	o.since = s.clock
	s.exchange.batches[id] = o
	o.bind(keys)
	s.locks.request(o)
}

// receive takes the reads of another vShard.
func (s *Scheduler) receive(r remoteReads) {
	if o := s.exchange.batches[r.batch]; o != nil {
		s.addReads(o, r)
	} else {
		s.exchange.early[r.batch] = append(s.exchange.early[r.batch], r)
	}
}

// addReads runs o if r is the last thing that it waits for.
func (s *Scheduler) addReads(o *lockOwner, r remoteReads) {
	o.reads = append(o.reads, r)
	// A participant that only reads waits too. If it did not, a later local
	// write could be acknowledged below the batch's timestamp.
	if len(o.reads) == len(o.participants) && o.blocked == 0 {
		s.runBatch(o)
	}
}

// sendReads reads this vShard's keys for a conflict batch that has got its
// locks, and gives the values to every participant.
func (s *Scheduler) sendReads(o *lockOwner) {
	own := remoteReads{from: s.self, batch: o.id(), clock: s.clock}
	var rows rowSet
	own.covered, own.oversize = s.coverage(o, &rows)
	if own.covered > 0 {
		own.rows = rows.encode()
	}
	own.values = s.encodeValues(o, own.covered)
	s.work += len(own.values) + len(own.rows) + rows.examined/2
	o.sentClock = s.clock
	for _, to := range o.participants {
		if to != s.self {
			s.addToDraft(to, &own)
		}
	}
	s.addReads(o, own)
}

// encodeValues returns the local values that the first covered transactions of o read.
func (s *Scheduler) encodeValues(o *lockOwner, covered int) []byte {
	b := s.exchange.values
	for i := range o.keys {
		k := &o.keys[i]
		if !k.isSent(s.self, covered) {
			continue
		}
		s.executor.Load(&k.lock.Cell)
		// Whether a dead version is still stored differs between replicas.
		live := k.lock.Value.Live(s.clock)
		b = wire.Bool(b, live)
		if live {
			b = appendValue(b, &k.lock.Value)
		}
	}
	if cap(b) > maxMessageBytes {
		return b // It is too large to keep for reuse.
	}
	s.exchange.values = b[:0]
	return bytes.Clone(b)
}

// coverage loads the local values and rows of as many of the batch's transactions as
// fit one transaction's read limit.
func (s *Scheduler) coverage(o *lockOwner, rows *rowSet) (covered int, oversize bool) {
	if s.work >= s.workLimit {
		return 0, false
	}
	size := 0
	for i := range o.txns {
		for _, slot := range o.txns[i].Slots {
			k := &o.keys[slot]
			if k.counted || k.firstReader == beforeAll || !k.isSent(s.self, i+1) {
				continue
			}
			k.counted = true
			s.executor.Load(&k.lock.Cell)
			if k.lock.Value.Live(s.clock) {
				size += len(k.lock.Value.Data)
			}
			if size > o.rules.Read {
				return i, i == 0
			}
		}
		if len(o.spans) == 0 {
			continue
		}
		if fits := s.gather(rows, &o.txns[i], &o.rules, &size); !fits {
			return i, i == 0
		}
	}
	return len(o.txns), false
}

func (s *Scheduler) addToDraft(to uint16, r *remoteReads) {
	draft := s.exchange.drafts[to]
	if need := len(r.values) + len(r.rows) + 64; cap(draft)-len(draft) < need {
		// Append would grow a long one by only a quarter at a time.
		draft = slices.Grow(draft, max(need, len(draft)))
	}
	draft = r.appendTo(draft)
	if len(draft) >= maxMessageBytes {
		s.outbox.add(to, draft)
		draft = nil
	}
	s.exchange.drafts[to] = draft
}

func (s *Scheduler) sendDrafts() {
	if len(s.exchange.drafts) == 0 {
		return
	}
	for _, to := range slices.Sorted(maps.Keys(s.exchange.drafts)) {
		if draft := s.exchange.drafts[to]; len(draft) > 0 {
			s.outbox.add(to, draft)
		}
	}
	clear(s.exchange.drafts)
}

// runBatch runs a whole conflict batch on the reads of all its participants, and
// keeps the writes to this vShard's keys.
func (s *Scheduler) runBatch(o *lockOwner) {
	assert(o.active, "a conflict batch runs only with its locks, and after it has sent its reads")
	slab, cells := s.exchange.blankCells(len(o.keys))
	defer clear(slab)
	covered, now := len(o.txns), uint64(0)
	for i := range o.reads {
		r := &o.reads[i]
		covered = min(covered, r.covered)
		now = max(now, r.clock+1)
		o.txns[0].Oversize = o.txns[0].Oversize || r.oversize
		if err := r.fill(o, slab); err != nil {
			s.exchange.err = fmt.Errorf("the reads of vShard %d: %w", r.from, err)
		}
	}
	view := s.viewOf(o, cells)
	s.runMembers(o, covered, cells, view, now)
	for i := range o.keys {
		if k := o.keys[i].lock; k != nil && slab[i].Written > 0 {
			s.adoptWrite(&k.Cell, &slab[i])
		}
	}
	if view != nil {
		s.adoptRangeDeletes(view)
	}
	if now >= s.clock {
		s.clock, s.sharing = now, false
	}
	delete(s.exchange.batches, o.id())
	s.release(o)
}

// runMembers runs the transactions of o in order, and marks the cells that they write.
func (s *Scheduler) runMembers(o *lockOwner, covered int, cells []*exec.Cell, view *exec.View, now uint64) {
	x, work := s.executor, 0
	x.UseView(view)
	for i := range o.txns {
		t := &o.txns[i]
		fits := i < covered && work < o.rules.Work
		if !fits && !t.Oversize {
			s.refuse(t, exec.Deferred)
			continue
		}
		reply := x.Run(&t.Txn, cells, &o.rules, now)
		s.report(t, reply, x.Panic())
		work += x.Work()
		for _, change := range x.Changes() {
			if view != nil && change.Cell.Written == 0 {
				view.NoteChange(change.Cell)
			}
			change.Cell.Written = 1
		}
	}
	x.UseView(nil)
	s.work += work
}

// adoptWrite makes what a conflict batch left in its own cell a write of this vShard.
func (s *Scheduler) adoptWrite(local, written *exec.Cell) {
	local.Value, local.Loaded = written.Value, true
	s.noteWrite(local)
}
