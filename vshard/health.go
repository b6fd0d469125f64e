package vshard

import (
	"errors"
	"io/fs"
	"sync/atomic"

	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/wal"
)

// StuckTicks is how long a replica may have work and finish none of it before it
// counts as stuck. A busy one finishes entries all the time.
const StuckTicks = 25

// health is what can be told about a replica while its actor is blocked.
type health struct {
	// tickDue is true while a tick waits for the actor.
	tickDue atomic.Bool
	// stillTicks counts the ticks since it last applied an entry, or had none to apply.
	stillTicks atomic.Int32
	applied    atomic.Uint64
	// damage is guarded by the View's mutex.
	damage error
	// pinsLog is set once a failed replica cannot let go of the WAL.
	pinsLog bool
}

func (h *health) progressed(index uint64) {
	h.applied.Store(index)
	h.stillTicks.Store(0)
}

// Stuck reports whether the replica does not get on, and at which entry.
func (r *Replica) Stuck() (entry uint64, stuck bool) {
	return r.health.applied.Load() + 1, r.health.stillTicks.Load() > StuckTicks
}

// isBlocked reports whether the actor has long been in one step. What is posted
// to it then would only pile up.
func (r *Replica) isBlocked() bool {
	_, stuck := r.Stuck()
	return stuck && r.health.tickDue.Load()
}

func (r *Replica) tickHealth(tick TickInfo) {
	r.health.tickDue.Store(false)
	if len(r.pipeline.committed) == 0 || !r.running() {
		r.health.stillTicks.Store(0)
	}
	failedAlone := !r.stopped && r.next.Err != nil && !r.next.Fatal
	if failedAlone && tick.Trim > 0 {
		r.trimFailed(tick)
	}
}

// trimFailed keeps a failed replica from making the WAL grow without end.
func (r *Replica) trimFailed(tick TickInfo) {
	if r.health.pinsLog {
		r.next.Fatal = tick.Urgent
		return
	}
	err := r.group.TrimStopped(wal.Position(tick.Trim))
	if errors.Is(err, raftlog.ErrCannotMove) {
		r.health.pinsLog = true
	} else if err != nil {
		r.next.Err, r.next.Fatal = err, true
	}
}

// fail stops the replica for good, unless err is nil. What it has applied
// stays readable.
func (r *Replica) fail(err error) {
	if err == nil || r.next.Err != nil {
		return
	}
	r.config.Logger.Error("replica failed", "error", err)
	r.next.Err, r.next.Leads, r.next.Fatal = err, false, isFailedWrite(err)
	r.group.Stop(err)
}

// failLog is fail for an error of the log that the node's replicas share.
func (r *Replica) failLog(err error) {
	if err != nil && r.next.Err == nil {
		r.fail(err)
		r.next.Fatal = true
	}
}

func isFailedWrite(err error) bool {
	failure, ofFile := errors.AsType[*fs.PathError](err)
	return ofFile && (failure.Op == "write" || failure.Op == "sync")
}

// noteDamage takes the error of a read, on any goroutine.
func (r *Replica) noteDamage(err error) {
	if errors.Is(err, lsm.ErrTooOld) || errors.Is(err, lsm.ErrClosed) || fault.IsShortage(err) {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.health.damage == nil {
		r.health.damage = err
	}
}

func (r *Replica) forgetDamage() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.health.damage = nil
}
