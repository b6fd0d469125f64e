package node

import (
	"errors"
	"slices"
	"time"

	"github.com/ordaindb/ordain/internal/fault"
	"github.com/ordaindb/ordain/internal/sched"
	"github.com/ordaindb/ordain/lsm"
)

const (
	// participantsTimeout bounds awaitParticipants: in a busy cluster, some
	// transaction is always waiting.
	participantsTimeout = 500 * time.Millisecond
	participantsPoll    = time.Millisecond
)

// awaitParticipants lets the cross-shard transactions end on every replica here.
// One vShard answers the caller, perhaps before the others have run the
// transaction, and their checkpoints would leave it to the next start.
func (n *Node) awaitParticipants() {
	isWaiting := func(h hosted) bool {
		view := h.View()
		return view.Waiting > 0 && view.Err == nil
	}
	deadline := n.runtime.Now().Add(participantsTimeout)
	for slices.ContainsFunc(n.layout.Load().replicas, isWaiting) && n.runtime.Now().Before(deadline) {
		sched.Sleep(n.runtime, participantsPoll, nil)
	}
}

// isSkippedCheckpoint reports whether err only says that a store took no last
// checkpoint, being read-only or on a full disk. The log still has it all.
func isSkippedCheckpoint(err error) bool {
	return errors.Is(err, lsm.ErrReadOnly) || fault.IsFull(err)
}
