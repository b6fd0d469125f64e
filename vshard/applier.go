package vshard

import (
	"errors"
	"fmt"
	"iter"
	"time"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
)

// slowAccess is what can make a transaction of a few bytes run for long.
const slowAccess = program.Calls | program.Ranges

// Applier applies one group's committed entries to its state machine and its
// store. A running replica, the check before a start and the recovery tools all
// apply through it, so they cannot disagree. It is for one caller at a time.
type Applier struct {
	// Intercept, if not nil, sees each plan before it runs, and returns the storage
	// to run it on.
	Intercept func(index uint64, plan *calvin.Plan, storage calvin.Storage) calvin.Storage

	store *lsm.Store
	// state stands at the last entry that was applied.
	state   State
	machine machine
	role    role
	// waitingAccess covers what the transactions that wait for locks may do.
	waitingAccess program.Access
	// lastCall is the last entry in which a procedure may have run, or 0.
	lastCall uint64
	check    replayCheck
}

// EntryError reports an entry that is intact in the log and yet does not decode.
type EntryError struct {
	Index uint64
	Err   error
}

func (e *EntryError) Error() string { return fmt.Sprintf("entry %d: %v", e.Index, e.Err) }

func (e *EntryError) Unwrap() error { return e.Err }

// NewApplier returns an Applier that goes on from state, whose data is in store.
// It takes over state.Machine, and checks its digest at each of marks.
func NewApplier(store *lsm.Store, state State, env exec.Env, marks raftlog.Marks) *Applier {
	state.Machine.Use(env)
	a := &Applier{store: store, state: state, machine: machineOf(state), role: roleOf(state.Group)}
	a.check = replayCheck{marks: marks.After(state.Index), matched: state.Index}
	if a.machine.Waiting() > 0 {
		a.waitingAccess = slowAccess
	}
	return a
}

// At returns the last entry that was applied, and the members after it.
func (a *Applier) At() raftlog.Checkpoint { return a.state.Checkpoint }

// Apply applies the next entry, whose data must never change. The outcomes are
// valid until the next call.
//
// After an error that wraps a *Mismatch the entry is applied all the same, and no
// further mark is checked. After any other the Applier is of no more use.
func (a *Applier) Apply(e *pb.Entry) ([]calvin.Outcome, error) {
	if !raftlog.HasContent(e) {
		return a.apply(e, nil)
	}
	s := a.load(e)
	defer a.release(s)
	return a.apply(e, s)
}

// Deliver applies a message that the log lacks, as if the next entry had only that.
func (a *Applier) Deliver(m calvin.Message) ([]calvin.Outcome, error) {
	entry := calvin.Entry{Limits: exec.DefaultLimits(), Messages: []calvin.Message{m}}
	s := a.load(&pb.Entry{Index: new(a.state.Index + 1), Data: entry.Encode()})
	defer a.release(s)
	return a.execute(s)
}

// load returns a stage for e with its keys fetched.
func (a *Applier) load(e *pb.Entry) *stage {
	s := &stage{entry: e}
	a.prepare(s)
	if s.err == nil && s.Cold() {
		_ = s.Load() // The transaction that needs the key meets the error again.
	}
	return s
}

// prepare decodes the stage's entry, and finds out which keys are not in memory.
func (a *Applier) prepare(s *stage) {
	plan, err := a.machine.Prepare(s.entry.GetData())
	if err != nil {
		// It matters only if the entry commits.
		s.err = &EntryError{Index: s.entry.GetIndex(), Err: err}
		return
	}
	s.plan, s.store, s.Prefetch = plan, a.store, a.store.NewPrefetch()
	s.AddAll(plan.Keys)
}

func (a *Applier) release(s *stage) {
	if s.plan != nil {
		s.Release()
		a.machine.Recycle(s.plan)
	}
}

// access returns what the transactions may do that run when plan is applied.
func (a *Applier) access(plan *calvin.Plan) program.Access {
	if !a.role.executes {
		return 0
	}
	return plan.Access() | a.waitingAccess
}

// apply is Apply with e's stage, which is nil if e has no content.
func (a *Applier) apply(e *pb.Entry, s *stage) (outcomes []calvin.Outcome, err error) {
	if s != nil {
		if outcomes, err = a.execute(s); err != nil {
			return nil, err
		}
	}
	if a.state.Members, err = a.state.Members.After(e); err != nil {
		return nil, &EntryError{Index: e.GetIndex(), Err: err}
	}
	a.state.EntryID = raftlog.EntryID{Index: e.GetIndex(), Term: e.GetTerm()}
	return outcomes, a.checkMark()
}

func (a *Applier) execute(s *stage) ([]calvin.Outcome, error) {
	if s.err != nil {
		return nil, s.err
	}
	index, access := s.entry.GetIndex(), a.access(s.plan)
	if access&program.Calls != 0 {
		a.lastCall = index
		a.check.noteCalls(&s.plan.Entry)
	}
	var storage calvin.Storage = s
	if a.Intercept != nil {
		storage = a.Intercept(index, s.plan, s)
	}
	outcomes, err := a.machine.Apply(index, s.plan, storage)
	if errors.Is(err, wire.ErrMalformed) {
		return nil, &EntryError{Index: index, Err: err}
	}
	a.waitingAccess = 0
	if a.machine.Waiting() > 0 {
		a.waitingAccess = access
	}
	return outcomes, err
}

// stage is an entry with content on its way to being applied. Once prepared, it is
// the calvin.Storage of that entry.
type stage struct {
	entry *pb.Entry
	plan  *calvin.Plan
	*lsm.Prefetch
	store *lsm.Store
	err   error

	// The rest is for a running replica.

	prepared bool
	// loaded is closed once the load has set err. It is nil if there was no load.
	loaded chan struct{}
	// tried is set once speculation has had its chance. speculated is true from
	// when that ran the entry until the entry is applied.
	tried, speculated bool
	// spent is the time that speculation took.
	spent time.Duration
	// began is set if somebody observes the replica.
	began time.Time
}

func (s *stage) GetKey(key []byte) (lsm.Value, error) { return s.store.Get(key, lsm.Latest) }

func (s *stage) PutKey(key []byte, v lsm.Value) { s.store.Put(key, v) }

func (s *stage) Expect(keys iter.Seq[[]byte]) { s.store.Expect(keys) }

func (s *stage) Rows(lower, upper []byte, reverse bool, at uint64, yield func([]byte, lsm.Value) bool) (err error) {
	it, err := s.store.NewIterator(lsm.IterOptions{Lower: lower, Upper: upper, At: at, Reverse: reverse})
	if err != nil {
		return err
	}
	// A procedure may leave its loop by a panic.
	defer func() { err = errors.Join(it.Err(), it.Close()) }()
	for it.Next() && yield(it.Key(), it.Value()) {
	}
	return nil
}
