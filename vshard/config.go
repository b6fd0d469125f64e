package vshard

import (
	"errors"
	"log/slog"
	"time"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
)

// ErrStopped reports a call on a replica that is closed.
var ErrStopped = errors.New("the replica has stopped")

// Host is the node around a replica. Its methods are called on either of the
// replica's actors, perhaps at once, and must not block.
type Host interface {
	// Now returns the time to stamp an entry with.
	Now() uint64
	// Format returns the database's active version. It never falls.
	Format() format.Version
	// Send passes m to its group's replica on a node. It may be lost.
	Send(node uint16, m Envelope)
	// Leader returns the node that leads a group, or 0 if none is known.
	Leader(group uint16) uint16
	// Finish reports how attempts ended. If answer is set, it is this node's
	// job to tell the origins of those whose coordinator is here.
	Finish(outcomes []calvin.Outcome, answer bool)
	// ProtectedTimestamp returns the oldest timestamp that a scan still reads
	// at, or the highest there is.
	ProtectedTimestamp() uint64
	// Resuming returns how many callers have been answered and are waiting for a
	// processor. Unless that is 0, the group's replica is woken once all have run.
	Resuming(group uint16) int
	// Backlogged reports that a vShard's replica has begun, or ceased, to have
	// several of the sequencer's epochs waiting. HasBacklog says whether any on
	// this node has, and the sequencer is woken when none has any more.
	Backlogged(has bool)
	HasBacklog() bool
	// Changed reports a change in the View's leadership, health or members, or
	// in the metadata.
	Changed(group uint16)
}

// Config describes a Replica.
type Config struct {
	raftlog.Replica
	Routes *routing.Table
	// Bootstrap is true if the group begins with this replica as its only
	// member, and with the data that its store holds.
	Bootstrap bool

	Dir     string
	Store   lsm.Options
	Log     *raftlog.Log
	Host    Host
	Runtime sched.Runtime
	Logger  *slog.Logger

	// Epoch is the longest that an epoch stays open while the log has capacity.
	Epoch time.Duration
	// Retention is how long old versions stay readable.
	Retention time.Duration
	// QueueBytes bounds the inbox, and CacheBytes the log kept for followers.
	QueueBytes, CacheBytes    int
	Limits                    exec.Limits
	Env                       exec.Env
	NoPrefetch, NoSpeculation bool
	// Observe, if not nil, hears of each entry that is applied.
	Observe func(Timing)
}

// Timing describes an entry that was applied.
type Timing struct {
	Requests int
	// Total runs from the entry's arrival at the log to the end of its Execution.
	Total, Execution time.Duration
	// Waits has how long each lock owner that ran in it had waited.
	Waits []time.Duration
}

// NodeOf returns the node that a replica ID lives on.
func NodeOf(replica uint64) uint16 { return uint16(replica) }

// View is a replica's state at one moment.
type View struct {
	// Ready is true once it has replayed its log, and Leads while it can propose.
	Ready, Leads bool
	Term         uint64
	// Members are those of the last applied entry. A restart may fall back to
	// DurableMembers, those of the checkpoint.
	Members, DurableMembers raftlog.Members
	// Applied and Checkpoint are indexes of the log.
	Applied, Checkpoint uint64
	Clock, Digest       uint64
	Waiting             int
	// Epochs, Transactions and Snapshots count what was applied since Open.
	Epochs, Transactions, Snapshots uint64
	// Disputed is true while another replica's digest differs. Diverged says how,
	// unless a majority agrees with this one. It serves nothing meanwhile.
	Disputed bool
	Diverged string
	// Corruption is the first failure of a read from its store. It goes on, since
	// most keys may still be readable, until applying an entry fails too.
	Corruption error
	// Err is why it has stopped. Fatal is true if the node's other replicas cannot
	// go on either: their shared log has failed, or a write to their disk.
	Err   error
	Fatal bool
}

// TickInfo is what the node asks of a replica at a tick.
type TickInfo struct {
	// Members is what a leader should change its group to, if it is not empty.
	Members raftlog.Members
	// Clock is a time that a leader's clock should have reached.
	Clock uint64
	// Trim is the position below which the WAL should be freed, or 0. Unless
	// Urgent is set, that waits for replicas that are catching up.
	Trim   uint64
	Urgent bool
	// Successors, if there are any, are fit to lead while this replica is not.
	Successors []uint64
	// ReplayTime is how much execution a restart may have to repeat.
	ReplayTime time.Duration
}
