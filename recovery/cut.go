package recovery

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/backup"
	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

// Each vShard's log ends somewhere, perhaps in the middle of a cross-shard
// transaction. There are two ways to a state that holds no half of one.
//
// If no vShard is ahead of a message's writer, and no message has been dropped
// before its receiver got it, the states are what a crash could have left.
// Delivering the messages then finishes what is under way, and loses nothing.
// That is always so for an intact single node, at any position.
//
// Otherwise, as on a cluster's member with a lagging replica, all vShards are
// read at the last timestamp that every one of them has passed.

// cut is the state that an output gets.
type cut struct {
	at uint64
	// finished counts the transactions that were completed beyond the log's end.
	finished int
	// rolledBack is set if some vShards are read below their clocks.
	rolledBack bool
	losses     []Loss
}

// running returns the vShards that run here.
func (e *engine) running() []*replica {
	return slices.DeleteFunc(slices.Clone(e.replicas), func(r *replica) bool { return e.vShard(r.Group) == nil })
}

// requireAllVShards fails unless the directory holds the whole database.
func (e *engine) requireAllVShards() error {
	for group := range uint16(e.vShards) {
		if e.vShard(group) == nil {
			return errs.Newf(txn.ErrInvalidArgument, "%s holds %d of the database's %d vShards, and no copy of %s: "+
				"take a backup from the running cluster with `ordain backup --addr`, or salvage this part with `ordain wal repair`",
				e.dir, len(e.running()), e.vShards, cluster.GroupName(group))
		}
	}
	return nil
}

func (e *engine) cut() (c cut, err error) {
	if !e.fitsTogether() {
		return e.cutByTimestamp()
	}
	if c.finished, err = e.deliverAll(); err != nil {
		return cut{}, err
	}
	c.at = e.highestClock()
	for _, r := range e.running() {
		if waiting := r.scheduler().Waiting(); waiting > 0 {
			c.losses = append(c.losses, Loss{Group: r.name, Message: fmt.Sprintf(
				"%d transactions waited for a log that this directory lacks, and were dropped", waiting)})
		}
	}
	return c, nil
}

func (e *engine) highestClock() (clock uint64) {
	for _, r := range e.running() {
		clock = max(clock, r.scheduler().Clock())
	}
	return clock
}

func (e *engine) fitsTogether() bool {
	running := e.running()
	for _, sender := range running {
		// What an unconfirmed entry wrote need not be what the receiver has got.
		sent := sender.standing().sent
		for _, receiver := range running {
			acknowledged, _ := sender.outbox().Sent(receiver.Group)
			if received := receiver.outbox().Received(sender.Group); received < acknowledged || received > sent[receiver.Group] {
				return false
			}
		}
	}
	return true
}

// deliverAll delivers messages until none is left, and counts the transactions that end.
func (e *engine) deliverAll() (finished int, err error) {
	for delivered := true; delivered; {
		delivered = false
		for _, sender := range e.replicas {
			if !sender.runs() {
				continue
			}
			for to, messages := range sender.outbox().Unacknowledged {
				for _, l := range messages {
					receiver := e.vShard(to)
					if receiver == nil || l.Number != receiver.outbox().Received(l.From)+1 {
						continue
					}
					ended, err := e.deliver(receiver, l)
					if err != nil {
						return 0, err
					}
					finished, delivered = finished+ended, true
				}
			}
		}
	}
	return finished, nil
}

func (e *engine) deliver(r *replica, l calvin.Message) (ended int, err error) {
	outcomes, err := e.applier(r).Deliver(l)
	if bad, ok := errors.AsType[*vshard.EntryError](err); ok {
		err = fault.In(e.replica(l.From).dir, fmt.Sprintf("message %d to %s", l.Number, r.name), bad.Err)
	}
	if err != nil {
		return 0, err
	}
	for _, o := range outcomes {
		if o.Coordinator {
			ended++
		}
	}
	return ended, e.relieve(r.store)
}

func (e *engine) cutByTimestamp() (cut, error) {
	at, gcThreshold := uint64(math.MaxUint64), uint64(0)
	for _, r := range e.running() {
		standing := r.standing()
		at = min(at, standing.undecided)
		gcThreshold = max(gcThreshold, r.store.Horizon())
		if !e.isWhole(r) {
			at = min(at, standing.clock)
		}
	}
	at = min(at, e.highestClock())
	switch {
	case at >= gcThreshold:
		return cut{at: at, rolledBack: true, losses: []Loss{{Message: fmt.Sprintf(
			"the vShards' logs end at different moments, so all that committed after %s was left out", formatTime(at))}}}, nil
	case e.salvage:
		return cut{at: e.highestClock(), losses: []Loss{{Message: fmt.Sprintf(
			"cross-shard transactions that committed after %s may be there in part: some vShards lack them, and others no longer have the versions before", formatTime(at))}}}, nil
	}
	return cut{}, errs.Newf(txn.ErrSnapshotTooOld, "the replicas in %s are too far apart to be read at one timestamp: "+
		"use another member's directory, or salvage this one with `ordain wal repair`", e.dir)
}

// isWhole reports whether r has applied all that its group ever logged. Its
// clock then sets no limit, however long it has been idle.
func (e *engine) isWhole(r *replica) bool {
	if len(e.misfits) > 0 {
		return false
	}
	return r.state.Members.IsOnlyVoter(r.ID) && r.applied == r.last && !e.mayLackEntries(r)
}

// copyRows passes every live row at the cut to add. With salvage, it adds
// what it could not read to the cut's losses.
func (e *engine) copyRows(c *cut, add func(backup.Row) error) (rows int64, err error) {
	for _, r := range e.running() {
		o := lsm.IterOptions{At: c.at}
		if e.salvage {
			o.OnDamage = func(damage *fault.Corruption, lower, upper []byte) {
				c.losses = append(c.losses, lostKeys(r, damage, lower, upper))
			}
		}
		it, err := r.store.NewIterator(o)
		if err != nil {
			return 0, err
		}
		for ; err == nil && it.Next(); rows++ {
			v := it.Value()
			err = add(backup.Row{Key: it.Key(), Data: v.Data, Timestamp: v.Timestamp, Expires: v.Expires, Position: v.Position})
			if err == nil && rows%progressRows == 0 {
				err = e.advance("copying rows", rows, 0)
			}
		}
		if err := errors.Join(err, it.Close()); err != nil {
			return 0, err
		}
	}
	return rows, nil
}

// progressRows is how many rows go by between two reports of progress.
const progressRows = 256
