package vshard

import (
	"time"

	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/raftlog"
)

const (
	// reclaimEvery is the longest that an idle store waits before it looks for
	// space to give back.
	reclaimEvery = 5 * time.Second
	// replayPerByte is how much execution it takes to make the flush of a byte
	// worth while. A flush costs about a tenth of that.
	replayPerByte = 50 * time.Nanosecond
	// Ordinary transactions run within usualPerByte of their log, even on a busy
	// machine, and the log's size bounds their replay already. They get up to
	// usualFactor times the replay time on top, since a checkpoint slows them.
	usualPerByte = 200 * time.Nanosecond
	usualFactor  = 4
)

// checkpoints says what has happened since the last one.
type checkpoints struct {
	// logged bytes of log took executed to apply, and ticks passed.
	logged   int
	executed time.Duration
	ticks    int
	// postponed is set if one was asked for and could not be taken yet.
	postponed bool
}

func (a *applyActor) checkpointIfDue() {
	if a.checkpoints.postponed || a.store.NeedsCheckpoint() {
		a.checkpoint()
	}
}

// checkpoint freezes the state as of the last applied entry, and the store writes it
// in the background. It is put off while that would make writes permanent which the
// next mark may show to be wrong.
func (a *applyActor) checkpoint() {
	if a.applier.awaitsMark() {
		a.checkpoints.postponed = true
		return
	}
	state, p := a.applier.state, &a.nextReport.progress
	if state.Index == 0 {
		return
	}
	a.config.Logger.Debug("checkpoint", "index", state.Index, "waiting", p.waiting)
	a.store.Checkpoint(state.Encode(), max(a.gcThreshold(p.clock), a.store.Horizon()))
	a.checkpoints = checkpoints{}
}

// gcThreshold returns the oldest timestamp that must stay readable at clock. It
// travels with a checkpoint, so a replay never meets a store that has dropped
// what was live at its own time.
func (a *applyActor) gcThreshold(clock uint64) uint64 {
	retained := clock - min(clock, uint64(a.config.Retention))
	return min(retained, a.config.Host.ProtectedTimestamp())
}

// checkpointAtClose leaves the next start nothing to run again. A run that has
// applied no content writes nothing.
func (a *applyActor) checkpointAtClose() {
	if a.checkpoints.logged > 0 && !a.nextReport.progress.storeFull {
		a.checkpoint()
	}
}

// storeIsBehind reports whether applying has to wait for a flush or compaction.
// On a full disk that could be for ever, and the log bounds what is left.
func (a *applyActor) storeIsBehind() bool {
	a.checkpointIfDue()
	return a.store.Pressure() >= 1 && !a.nextReport.progress.storeFull
}

// reviewStore runs after the store has ended a flush or a compaction.
func (a *applyActor) reviewStore() {
	p := &a.nextReport.progress
	a.fail(a.store.Err())
	p.storeFull, a.mustReport = a.store.Stats().Full, true
	in := wire.NewReader(a.store.State())
	if durable, err := readStateHeader(&in); err == nil && a.running() {
		p.durable, a.nextReport.stored = durable.Checkpoint, true
	}
}

func (a *applyActor) tickCheckpoints(replayTime time.Duration) {
	store := a.store.Stats()
	a.nextReport.progress.storeFull = store.Full
	a.checkpointIfDue()
	if !a.replayed() || a.store.Flushing() {
		return
	}
	usual := min(time.Duration(a.checkpoints.logged)*usualPerByte, usualFactor*replayTime)
	flushIsWorth := time.Duration(store.MemtableBytes) * replayPerByte
	if a.checkpoints.executed > replayTime+usual+flushIsWorth {
		a.checkpoint()
		return
	}
	a.checkpoints.ticks++
	if time.Duration(a.checkpoints.ticks)*raftlog.TickInterval >= min(reclaimEvery, a.config.Retention) {
		a.reclaim()
	}
}

// reclaim moves the GC threshold of an idle store, if that gives space back.
func (a *applyActor) reclaim() {
	needed, clock, now := a.store.ReclaimAt(), a.nextReport.progress.clock, a.config.Host.Now()
	switch {
	case needed == 0 || a.gcThreshold(max(now, clock)) < needed:
		a.checkpoints.ticks = 0
	case a.gcThreshold(clock) < needed:
		a.askForClock(now)
	default:
		a.checkpoint()
	}
}
