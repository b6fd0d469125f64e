package node

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

const (
	// participantsTimeout bounds awaitParticipants: in a busy cluster, some
	// transaction is always waiting.
	participantsTimeout = 500 * time.Millisecond
	participantsPoll    = time.Millisecond
	// lastCheckpointTicks is the time that the other replicas get to close in,
	// while one is stuck.
	lastCheckpointTicks = 5
)

// Close finishes the transactions under way if it can, and releases all that
// the node holds. Later calls fail with txn.ErrClosed. A callback of Submit
// must not call it.
//
// Go cannot end a procedure that does not return. Close then fails, and the
// directory stays locked until the call or the process ends.
func (n *Node) Close() error {
	n.closed.Do(func() {
		if n.hosting.actor == nil {
			n.closeErr = errs.Explain(n.releaseAll())
			return
		}
		n.Gateway.Close()
		n.awaitParticipants()
		n.state.Closing.Store(true)
		n.control.actor.Call(n.stopTicking)
		n.Reader.Close()
		n.closeErr = errs.Explain(n.files.Bounded(n.closeUnlessStuck))
	})
	return n.closeErr
}

func (n *Node) closeUnlessStuck() error {
	var failures []error
	closed := make(chan struct{})
	// A timer's task is not one of those that the runtime's own Close waits for.
	n.state.Runtime.After(0, func() {
		n.hosting.actor.Call(func() { failures = slices.DeleteFunc(n.closeReplicas(), isSkippedCheckpoint) })
		failures = append(failures, n.releaseAll())
		close(closed)
	})
	for ticks := 1; sched.Sleep(n.state.Runtime, raftlog.TickInterval, closed); ticks++ {
		n.env.Procedures.Tick()
		if overdue := n.env.Procedures.Overdue(vshard.StuckTicks); overdue != "" && ticks > lastCheckpointTicks {
			return errs.Newf(txn.ErrUnavailable, "a call of %s has not returned, so the database is not closed: its directory "+
				"stays locked until the process ends. Nothing that was acknowledged is lost", overdue)
		}
	}
	n.state.Runtime.Await(closed, nil)
	return errors.Join(failures...)
}

// closeLog does not count the records that found no space as a failure. They were
// never acknowledged.
func (n *Node) closeLog() error {
	err := n.log.Close()
	if fault.IsFull(err) && n.state.Failure.Load() == nil {
		return nil
	}
	return err
}

func (n *Node) releaseAll() (err error) {
	for _, release := range slices.Backward(n.release) {
		err = errors.Join(err, release())
	}
	return err
}

// Checkpoint stores all that the replicas here have applied, so that a restart
// runs none of it again.
func (n *Node) Checkpoint(ctx context.Context) error {
	if n.state.Closing.Load() {
		return errs.Closed()
	}
	if err := n.checkWritable(); err != nil {
		return err
	}
	n.awaitParticipants()
	var failures []error
	for _, h := range n.state.Layout().Hosted {
		failures = append(failures, h.Flush(ctx))
	}
	return errs.Explain(errors.Join(failures...))
}

// awaitParticipants lets the cross-shard transactions end on every replica here.
// One vShard answers the caller, perhaps before the others have run the
// transaction, and their checkpoints would leave it to the next start.
func (n *Node) awaitParticipants() {
	isWaiting := func(h nodestate.Hosted) bool {
		view := h.View()
		return view.Waiting > 0 && view.Err == nil
	}
	deadline := n.state.Runtime.Now().Add(participantsTimeout)
	for slices.ContainsFunc(n.state.Layout().Hosted, isWaiting) && n.state.Runtime.Now().Before(deadline) {
		sched.Sleep(n.state.Runtime, participantsPoll, nil)
	}
}

// isSkippedCheckpoint reports whether err only says that a store took no last
// checkpoint, being read-only, or short of space or descriptors. The log still
// has it all.
func isSkippedCheckpoint(err error) bool {
	return errors.Is(err, lsm.ErrReadOnly) || fault.IsFull(err) || fault.IsShortage(err)
}
