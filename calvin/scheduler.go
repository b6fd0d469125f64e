package calvin

import (
	"time"

	"github.com/ordaindb/ordain/internal/engine/exec"

	"github.com/cespare/xxhash/v2"

	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/lsm"
)

// Machine is the state that one log drives: a Scheduler or the Sequencer.
type Machine interface {
	// Use comes before the first Apply, if the log may call procedures.
	Use(env exec.Env)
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
	exec.Storage
	Put(number int, v lsm.Value)
	// PutKey, like GetKey, serves a transaction of an earlier entry that had to wait.
	PutKey(key []byte, v lsm.Value)
}

// Outcome is the end of one attempt at a transaction.
type Outcome struct {
	Origin Origin
	// Coordinator is true on one vShard among those that run the transaction. Its
	// leader answers the origin.
	Coordinator bool
	// Reply is for exec.DecodeReply. Nothing changes it later.
	Reply exec.Reply
	// Panic is set if a procedure panicked on this replica. It is not replicated.
	Panic *exec.Panic
}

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
	outbox         Outbox
	locks          lockTable
	exchange       exchange
	// unfinished counts the transactions that were logged and have no outcome yet.
	unfinished int

	step
	speculation speculation
	env         exec.Env
	executor    *exec.Executor
	// workers run costly procedures side by side.
	workers []*exec.Executor
	hasher  xxhash.Digest
}

// step is what the Scheduler keeps while it applies one entry.
type step struct {
	storage Storage
	// sharing is true while local transactions above position may still commit
	// at clock.
	sharing  bool
	position uint32
	// work counts the bytes read and written. From workLimit on, the rest is deferred.
	work, workLimit int
	writes          []write
	outcomes        []Outcome
	waits           []time.Duration
	cells           []*exec.Cell
	slab            []exec.Cell
	scratch         []byte
}

// NewScheduler returns the Scheduler of a new vShard.
func NewScheduler(self uint16, routes *routing.Table) *Scheduler {
	s := &Scheduler{
		planner: planner{self: self, routes: routes},
		version: format.V1,
		outbox:  Outbox{self: self},
		locks:   lockTable{keys: map[string]*lockedKey{}},
		exchange: exchange{
			batches: map[batchID]*lockOwner{},
			early:   map[batchID][]remoteReads{},
			drafts:  map[uint16][]byte{},
		},
	}
	s.executor = exec.NewExecutor(&s.env, &s.locks)
	return s
}

// Use implements Machine.
func (s *Scheduler) Use(env exec.Env) { s.env = env }

// LockWaits returns how long each lock owner that ran in the last entry had waited
// for its locks and for other vShards, by the log's clock.
func (s *Scheduler) LockWaits() []time.Duration { return s.waits }

// Clock returns a timestamp at or above every commit so far.
func (s *Scheduler) Clock() uint64 { return s.clock }

// Digest returns a hash of all writes so far, in order.
func (s *Scheduler) Digest() uint64 { return s.digest }

// Waiting returns how many transactions wait for a lock or another vShard.
func (s *Scheduler) Waiting() int { return s.locks.waiting }

// Outbox implements Machine.
func (s *Scheduler) Outbox() *Outbox { return &s.outbox }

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
	s.outbox.acknowledge(p.Acks)
	if s.speculation.plan == p {
		assert(s.needsNoLocks(p), "nothing waits when a speculation is kept")
		s.clock, s.speculation = s.speculation.clock, speculation{}
	} else if err := s.run(index, p, storage); err != nil {
		return nil, err
	}
	s.version = max(s.version, p.Version)
	// The writes point into the lock table's keys, which endEntry reuses.
	s.storeWrites()
	s.locks.endEntry()
	s.unfinished += len(p.txns) - len(s.outcomes)
	assert(s.unfinished == s.locks.waiting, "every transaction either has one outcome or waits")
	return s.outcomes, nil
}

func (s *Scheduler) run(index uint64, p *Plan, storage Storage) error {
	s.discard()
	s.begin(index, p, storage)
	if s.needsNoLocks(p) {
		s.runInOrder(p)
	} else if err := s.runLocked(p); err != nil {
		return err
	}
	return s.executor.Err()
}

func (s *Scheduler) begin(index uint64, p *Plan, storage Storage) {
	s.clock = max(s.clock, p.Stamp)
	s.storage = storage
	s.sharing = false
	s.work, s.workLimit = 0, p.rules.Work
	s.outcomes, s.waits = s.outcomes[:0], s.waits[:0]
	s.executor.Begin(storage)
	for i := range p.txns {
		p.txns[i].Epoch = index
	}
}

func (s *Scheduler) needsNoLocks(p *Plan) bool {
	return s.locks.waiting == 0 && len(p.Messages) == 0 && !p.access.Has(program.Ranges)
}

// runInOrder skips the lock table: with nothing waiting, every lock would be
// granted at once.
func (s *Scheduler) runInOrder(p *Plan) {
	if cap(s.slab) < len(p.keys) || cap(s.slab) > maxRecycledKeys {
		s.slab, s.cells = make([]exec.Cell, len(p.keys), 2*len(p.keys)), nil
	}
	s.cells = s.cells[:0]
	for i := range p.keys {
		c := &s.slab[:len(p.keys)][i]
		*c = exec.Cell{Key: p.keys[i].stored, Fetch: int32(i + 1)}
		s.cells = append(s.cells, c)
	}
	if p.access.Has(program.Calls) && s.env.Parallel != nil {
		s.runInWaves(p)
		return
	}
	for i := range p.txns {
		s.runLocal(&p.txns[i], s.cells, &p.rules)
	}
}

// runLocal runs a transaction of this vShard alone, which holds its locks.
func (s *Scheduler) runLocal(t *transaction, cells []*exec.Cell, rules *exec.Rules) {
	if s.work >= s.workLimit {
		s.refuse(t, exec.Deferred)
		return
	}
	if t.Access.Has(program.Ranges) {
		s.exposeWrites()
	}
	s.stamp(t)
	reply := s.executor.Run(&t.Txn, cells, rules, s.clock)
	s.keep(t, s.executor, reply)
}

// stamp makes the clock the commit timestamp of t, which runs next.
func (s *Scheduler) stamp(t *transaction) {
	if !s.sharing || t.Position <= s.position {
		s.clock++
	}
	s.sharing, s.position = true, t.Position
}

// keep takes over the effects of t, which x has just run.
func (s *Scheduler) keep(t *transaction, x *exec.Executor, reply exec.Reply) {
	s.work += x.Work()
	for _, change := range x.Changes() {
		s.noteWrite(change.Cell)
	}
	s.report(t, reply, x.Panic())
}

// refuse ends an attempt at t without running it.
func (s *Scheduler) refuse(t *transaction, why exec.Status) { s.report(t, exec.Refusal(why), nil) }

func (s *Scheduler) report(t *transaction, reply exec.Reply, panicked *exec.Panic) {
	isCoordinator := s.routes.Owner(t.Route) == s.self
	s.outcomes = append(s.outcomes, Outcome{Origin: t.origin, Coordinator: isCoordinator, Reply: reply, Panic: panicked})
}
