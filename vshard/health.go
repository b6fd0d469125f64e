package vshard

import (
	"errors"
	"io/fs"
	"sync"
	"sync/atomic"

	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/wal"
)

const (
	// StuckTicks is how long a replica may have work and finish none of it before it
	// counts as stuck. A busy one finishes entries, or calls within one, all the time.
	StuckTicks = 25
	// readErrorTicks is how long a read's failure counts against a replica, unless it
	// found corruption. The next read may well succeed.
	readErrorTicks = 300
)

// status is what any goroutine can learn of a replica, even while its actors are blocked.
type status struct {
	// direct is the clock at which current reads need not ask an actor, or 0.
	direct, nextExpiry atomic.Uint64

	raftTicks, applyTicks untakenTicks
	// stillTicks counts the ticks since it last applied an entry, or had none to apply.
	stillTicks atomic.Int32
	applied    atomic.Uint64

	mu   sync.Mutex
	view View
	// corruption is the first failure of a read. If it may pass, it is forgotten once
	// ticksLeft have.
	corruption error
	ticksLeft  int
}

// untakenTicks counts the ticks since an actor last took one.
type untakenTicks struct{ count atomic.Int32 }

// add counts one, and reports whether no other is waiting.
func (u *untakenTicks) add() bool { return u.count.Add(1) == 1 }

func (u *untakenTicks) taken() { u.count.Store(0) }

// isBlocked reports whether the actor has long been in one step. What is given to
// it then would only pile up.
func (u *untakenTicks) isBlocked() bool { return u.count.Load() > StuckTicks }

func (s *status) progressed(index uint64) {
	s.applied.Store(index)
	s.idle()
}

func (s *status) idle() { s.stillTicks.Store(0) }

// callReturned notes progress within an entry, which may hold a thousand calls.
func (s *status) callReturned() {
	// This is written at most once a tick, though many cores call it.
	if s.stillTicks.Load() > 0 {
		s.idle()
	}
}

// isApplyBlocked reports whether the apply actor is in a step that does not get on.
func (s *status) isApplyBlocked() bool {
	return s.applyTicks.isBlocked() && s.stillTicks.Load() > StuckTicks
}

func (s *status) swapView(next *View) (old View) {
	s.mu.Lock()
	defer s.mu.Unlock()
	old, s.view = s.view, *next
	return old
}

// noteCorruption takes the error of a read.
func (s *status) noteCorruption(err error) {
	if errors.Is(err, lsm.ErrTooOld) || errors.Is(err, lsm.ErrClosed) || fault.IsShortage(err) {
		return
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if isLasting := s.corruption != nil && s.ticksLeft == 0; isLasting {
		return
	}
	s.corruption, s.ticksLeft = err, readErrorTicks
	if _, isCorrupt := errors.AsType[*fault.Corruption](err); isCorrupt {
		s.ticksLeft = 0
	}
}

// tick counts one that has yet to reach the actors.
func (s *status) tick() {
	s.stillTicks.Add(1)
	s.applyTicks.add()
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ticksLeft == 1 {
		s.corruption = nil
	}
	s.ticksLeft = max(s.ticksLeft-1, 0)
}

func (s *status) forgetCorruption() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.corruption, s.ticksLeft = nil, 0
}

// fail stops the replica for good, unless err is nil. What it has applied
// stays readable.
func (r *raftActor) fail(err error) {
	if err == nil || r.err != nil {
		return
	}
	r.config.Logger.Error("replica failed", "error", err)
	r.err, r.fatal, r.leadership.leads = err, isFailedWrite(err), false
	r.viewIsStale = true
	r.group.Stop(err)
	r.order(func(*orders) {})
}

func isFailedWrite(err error) bool {
	failure, ofFile := errors.AsType[*fs.PathError](err)
	return ofFile && (failure.Op == "write" || failure.Op == "sync")
}

// tickStopped keeps a failed replica from counting as stuck, and from making the WAL
// grow without end.
func (r *raftActor) tickStopped(tick TickInfo) {
	r.status.idle()
	r.status.applyTicks.taken()
	failedAlone := r.active && !r.fatal
	if !failedAlone || tick.Trim == 0 {
		return
	}
	r.viewIsStale = true
	if r.pinsLog {
		r.fatal = tick.Urgent
		return
	}
	err := r.group.TrimStopped(wal.Position(tick.Trim))
	if errors.Is(err, raftlog.ErrCannotMove) {
		r.pinsLog = true
	} else if err != nil {
		r.err, r.fatal = err, true
	}
}
