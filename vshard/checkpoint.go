package vshard

import (
	"context"
	"time"

	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/wal"
)

const (
	// reclaimEvery is the longest that an idle store waits before it looks for
	// space to give back.
	reclaimEvery = 5 * time.Second
	// replayPerByte is how much execution it takes to make the flush of a byte
	// worth while. A flush costs about a tenth of that.
	replayPerByte = 50 * time.Nanosecond
)

type checkpoints struct {
	// taken is the index of the last checkpoint, which may not be durable yet.
	taken uint64
	// Since then, logged bytes of log took executed to apply, and ticks passed.
	logged    int
	executed  time.Duration
	ticks     int
	storeFull bool
}

func (r *Replica) checkpointIfDue() {
	if r.store.NeedsCheckpoint() {
		r.checkpoint()
	}
}

// checkpoint freezes the state as of the last applied entry. The store writes
// it in the background.
func (r *Replica) checkpoint() {
	state := State{Group: r.config.Group, Routes: r.config.Routes, Checkpoint: r.group.At(), Machine: r.machine}
	if state.Index == 0 {
		return
	}
	r.config.Logger.Debug("checkpoint", "index", state.Index, "waiting", r.next.Waiting)
	r.store.Checkpoint(state.Encode(), max(r.horizon(r.next.Clock), r.store.Horizon()))
	r.checkpoints = checkpoints{taken: state.Index, storeFull: r.checkpoints.storeFull}
}

// horizon returns the oldest timestamp that must stay readable at clock. It
// travels with a checkpoint, so a replay never meets a store that has dropped
// what was live at its own time.
func (r *Replica) horizon(clock uint64) uint64 {
	return min(clock-min(clock, uint64(r.config.Retention)), r.config.Host.ProtectedTimestamp())
}

// checkpointAtClose leaves the next start nothing to run again. A run that has
// applied no content writes nothing.
func (r *Replica) checkpointAtClose() {
	if r.checkpoints.logged > 0 && !r.checkpoints.storeFull {
		r.checkpoint()
	}
}

// Flush makes all that the replica has applied part of a durable checkpoint.
func (r *Replica) Flush(ctx context.Context) error {
	taken := make(chan struct{})
	var failure error
	r.actor.Post(func() {
		if failure = r.next.Err; r.running() {
			r.checkpoint()
		}
		close(taken)
	})
	if !r.config.Runtime.Await(taken, ctx.Done()) {
		return ctx.Err()
	}
	if failure != nil {
		return failure
	}
	return r.store.Wait(ctx)
}

// storeChanged runs after the store has ended a flush or a compaction.
func (r *Replica) storeChanged() {
	if !r.running() {
		return
	}
	r.fail(r.store.Err())
	r.checkpoints.storeFull = r.store.Stats().Full
	in := wire.NewReader(r.store.State())
	if durable, err := readStateHeader(&in); err == nil && r.running() {
		r.next.Checkpoint, r.next.DurableMembers = durable.Index, durable.Members
		r.group.Checkpointed(durable.Checkpoint)
	}
}

func (r *Replica) tickCheckpoints(tick TickInfo) {
	store := r.store.Stats()
	r.checkpoints.storeFull = store.Full
	r.checkpointIfDue()
	if !r.group.Replayed() || r.store.Flushing() {
		return
	}
	if r.checkpoints.executed > tick.ReplayTime+time.Duration(store.MemtableBytes)*replayPerByte {
		r.checkpoint()
		return
	}
	if tick.Trim > 0 && (tick.Urgent || !r.group.Feeding()) && r.group.Trim(wal.Position(tick.Trim)) {
		r.checkpoint()
		return
	}
	r.checkpoints.ticks++
	if time.Duration(r.checkpoints.ticks)*raftlog.TickInterval >= min(reclaimEvery, r.config.Retention) {
		r.reclaim()
	}
}

// reclaim moves the horizon of an idle store, if that gives space back.
func (r *Replica) reclaim() {
	switch at, now := r.store.ReclaimAt(), r.config.Host.Now(); {
	case at == 0 || r.horizon(max(now, r.next.Clock)) < at:
		r.checkpoints.ticks = 0
	case r.horizon(r.next.Clock) < at:
		r.askForClock(now)
	default:
		r.checkpoint()
	}
}
