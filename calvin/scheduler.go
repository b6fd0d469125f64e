package calvin

import (
	"iter"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/lsm"
)

// Machine is the state that one log drives: a Scheduler or the Sequencer.
type Machine interface {
	// Use comes before the first Apply, if the log may call procedures.
	Use(env Env)
	Prepare(data []byte) (*Plan, error)
	// Apply runs the entry at index. The outcomes are valid until the next
	// call. After an error the Machine is of no more use, and what it stored
	// must not become part of a checkpoint.
	Apply(index uint64, p *Plan, storage Storage) ([]Outcome, error)
	Recycle(p *Plan)
	Outbox() *Outbox
	AppendState(b []byte) []byte
}

// Storage holds the newest version of each key while one entry is applied. A
// number is a place in the Plan's Keys.
type Storage interface {
	Get(number int) (lsm.Value, error)
	Put(number int, v lsm.Value)
	// GetKey and PutKey serve a transaction of an earlier entry that had to wait.
	GetKey(key []byte) (lsm.Value, error)
	PutKey(key []byte, v lsm.Value)
	// Rows yields the keys in [lower, upper) that are live at a timestamp. What
	// it yields is valid until yield returns.
	Rows(lower, upper []byte, reverse bool, at uint64, yield func(key []byte, v lsm.Value) bool) error
}

// expecter is a Storage that gains from knowing the keys of the next PutKeys.
type expecter interface{ Expect(keys iter.Seq[[]byte]) }

// Scheduler is the state of one vShard beside its stored data.
type Scheduler struct {
	planner
	// version is the highest of the entries and sub-batches applied so far.
	version format.Version
	clock   uint64
	digest  uint64
	// Every user's value that expires after clock does so between these two.
	firstExpiry, lastExpiry uint64
	// soonestWritten is the soonest expiry that was stored since ForgetWritten,
	// or 0. It is not replicated.
	soonestWritten uint64
	mail           Outbox
	locks          lockTable
	exchange       exchange

	step
	speculation speculation
	env         Env
	executor    executor
	// workers run costly procedures side by side.
	workers []*executor
	hasher  xxhash.Digest
}

// step is what the Scheduler keeps while it applies one entry.
type step struct {
	limits Limits
	// sharing is true while local transactions above position may still commit
	// at clock.
	sharing  bool
	position uint32
	work     int
	writes   []write
	outcomes []Outcome
	waits    []time.Duration
	cells    []*cell
	slab     []cell
	scratch  []byte
}

type write struct {
	cell  *cell
	value lsm.Value
}

// NewScheduler returns the Scheduler of a new vShard.
func NewScheduler(self uint16, routes *routing.Table) *Scheduler {
	s := &Scheduler{
		planner:  planner{self: self, routes: routes},
		version:  format.V1,
		mail:     Outbox{self: self},
		locks:    lockTable{keys: map[string]*lockedKey{}},
		exchange: exchange{groups: map[groupID]*unit{}, early: map[groupID][]contribution{}},
	}
	s.executor.env, s.executor.table = &s.env, &s.locks
	return s
}

// Use implements Machine.
func (s *Scheduler) Use(env Env) { s.env = env }

// LockWaits returns how long each unit that ran in the last entry had waited
// for its locks and for other vShards, by the log's clock.
func (s *Scheduler) LockWaits() []time.Duration { return s.waits }

// Clock returns a timestamp at or above every commit so far.
func (s *Scheduler) Clock() uint64 { return s.clock }

// Digest returns a hash of all writes so far, in order.
func (s *Scheduler) Digest() uint64 { return s.digest }

// Waiting returns how many transactions wait for a lock or another vShard.
func (s *Scheduler) Waiting() int { return s.locks.waiting }

// Outbox implements Machine.
func (s *Scheduler) Outbox() *Outbox { return &s.mail }

// NextExpiry returns a time before which no user's value expires that is live
// at Clock, or 0 if none ever does.
func (s *Scheduler) NextExpiry() uint64 { return s.firstExpiry }

// SoonestWritten returns the soonest expiry of the users' values that were
// stored since ForgetWritten, or 0.
func (s *Scheduler) SoonestWritten() uint64 { return s.soonestWritten }

// ForgetWritten restarts SoonestWritten.
func (s *Scheduler) ForgetWritten() { s.soonestWritten = 0 }

// Sooner returns the sooner of two expiries, of which 0 means never.
func Sooner(a, b uint64) uint64 {
	if a == 0 || b == 0 {
		return max(a, b)
	}
	return min(a, b)
}

// Apply implements Machine.
func (s *Scheduler) Apply(index uint64, p *Plan, storage Storage) ([]Outcome, error) {
	s.mail.acknowledge(p.Acks)
	if s.speculation.plan == p {
		s.clock, s.speculation = s.speculation.clock, speculation{}
	} else if err := s.run(index, p, storage); err != nil {
		return nil, err
	}
	s.version = max(s.version, p.Version)
	s.storeWrites()
	s.locks.endEntry()
	return s.outcomes, nil
}

func (s *Scheduler) run(index uint64, p *Plan, storage Storage) error {
	s.discard()
	if s.begin(index, p, storage); s.needsNoLocks(p) {
		s.runInOrder(p)
	} else if err := s.runLocked(p); err != nil {
		return err
	}
	return s.executor.err
}

func (s *Scheduler) begin(index uint64, p *Plan, storage Storage) {
	s.clock = max(s.clock, p.Stamp)
	s.limits, s.sharing, s.work, s.outcomes, s.waits = p.Limits, false, 0, s.outcomes[:0], s.waits[:0]
	s.executor.storage, s.executor.arena = storage, s.executor.arena[:0]
	for i := range p.txns {
		p.txns[i].Epoch = index
	}
}

func (s *Scheduler) needsNoLocks(p *Plan) bool {
	return s.locks.waiting == 0 && len(p.Messages) == 0 && p.access&program.Ranges == 0
}

// runInOrder skips the lock table: with nothing waiting, every lock would be
// granted at once.
func (s *Scheduler) runInOrder(p *Plan) {
	if cap(s.slab) < len(p.keys) || cap(s.slab) > maxRecycledKeys {
		s.slab, s.cells = make([]cell, len(p.keys), 2*len(p.keys)), nil
	}
	s.cells = s.cells[:0]
	for i := range p.keys {
		c := &s.slab[:len(p.keys)][i]
		*c = cell{key: p.keys[i].stored, fetch: int32(i + 1)}
		s.cells = append(s.cells, c)
	}
	if p.access&program.Calls != 0 && s.env.Parallel != nil {
		s.runInWaves(p)
		return
	}
	for i := range p.txns {
		s.runLocal(&p.txns[i], s.cells, &p.rules)
	}
}

// runLocal runs a transaction of this vShard alone, which holds its locks.
func (s *Scheduler) runLocal(t *transaction, cells []*cell, limits *Rules) {
	if s.work >= s.limits.Work {
		s.report(t, Refusal(Deferred))
		return
	}
	if t.access&program.Ranges != 0 {
		s.exposeWrites()
	}
	s.stamp(t)
	s.keep(t, &s.executor, s.executor.run(t, cells, limits, s.clock))
}

// stamp makes the clock the commit timestamp of t, which runs next.
func (s *Scheduler) stamp(t *transaction) {
	if !s.sharing || t.Position <= s.position {
		s.clock++
	}
	s.sharing, s.position = true, t.Position
}

// exposeWrites stores the writes so far, so that a scan of the storage sees
// them. A key has one version at a timestamp, so theirs is not shared further.
func (s *Scheduler) exposeWrites() {
	if len(s.writes) > 0 && s.executor.err == nil {
		s.storeWrites()
		s.sharing = false
	}
}

// keep takes over the effects of t, which x has just run.
func (s *Scheduler) keep(t *transaction, x *executor, reply Reply) {
	s.work += x.work()
	for i := range x.undo {
		s.recordWrite(x.undo[i].cell)
	}
	s.reportRun(t, x, reply)
}

// reportRun reports the outcome of t, which x has just run.
func (s *Scheduler) reportRun(t *transaction, x *executor, reply Reply) {
	s.report(t, reply)
	s.outcomes[len(s.outcomes)-1].Panic = x.panicked
}

func (s *Scheduler) report(t *transaction, reply Reply) {
	s.outcomes = append(s.outcomes, Outcome{Origin: t.Origin, Coordinator: s.routes.Owner(t.route) == s.self, Reply: reply})
}

// recordWrite keeps only the last value of a key at each timestamp.
func (s *Scheduler) recordWrite(c *cell) {
	if c.written > 0 && s.writes[c.written-1].value.Timestamp == c.value.Timestamp {
		s.writes[c.written-1].value = c.value
		return
	}
	s.writes = append(s.writes, write{cell: c, value: c.value})
	c.written = int32(len(s.writes))
}

// storeWrites stores a write batch and folds it into the digest.
func (s *Scheduler) storeWrites() {
	storage := s.executor.storage
	if s.clock >= s.lastExpiry {
		s.firstExpiry, s.lastExpiry = 0, 0
	}
	if len(s.writes) == 0 {
		return
	}
	if e, can := storage.(expecter); can && len(s.locks.touched) > 0 {
		e.Expect(s.unfetchedWrites)
	}
	s.hasher.Reset()
	batch := wire.Fixed(s.scratch[:0], s.digest)
	for i := range s.writes {
		c, v := s.writes[i].cell, s.writes[i].value
		if c.fetch > 0 {
			storage.Put(int(c.fetch-1), v)
		} else {
			storage.PutKey(c.key, v)
		}
		c.written = 0
		s.noteExpiry(c.key, v.Expires)
		batch = wire.Uint(wire.Fixed(wire.Bytes(batch, c.key), v.Timestamp), v.Position)
		batch = wire.Bytes(wire.Bool(wire.Uint(batch, v.Expires), v.Deleted), v.Data)
		if len(batch) > 16<<10 {
			_, _ = s.hasher.Write(batch) // It cannot fail.
			batch = batch[:0]
		}
	}
	_, _ = s.hasher.Write(batch)
	s.digest, s.scratch = s.hasher.Sum64(), batch
	clear(s.writes)
	s.writes = s.writes[:0]
}

func (s *Scheduler) unfetchedWrites(yield func(key []byte) bool) {
	for i := range s.writes {
		if c := s.writes[i].cell; c.fetch == 0 && !yield(c.key) {
			return
		}
	}
}

func (s *Scheduler) noteExpiry(key []byte, expires uint64) {
	if expires <= s.clock {
		return
	}
	if _, _, record, _ := keyspace.Split(key); record {
		return
	}
	s.firstExpiry = Sooner(s.firstExpiry, expires)
	s.soonestWritten = Sooner(s.soonestWritten, expires)
	s.lastExpiry = max(s.lastExpiry, expires)
}
