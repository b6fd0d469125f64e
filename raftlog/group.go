package raftlog

import (
	"fmt"
	"log/slog"
	"sync"

	"go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/wal"
)

// Handler is the state machine's side of a Group. Its methods are called from
// Flush and Tick, and do not call the Group.
type Handler interface {
	// Send passes a message to its replica. It may be lost. For a MsgSnap, the
	// handler streams its checkpoint and then calls SnapshotSent.
	Send(m *pb.Message)
	// Appending announces entries that are being written. Others may yet
	// replace them.
	Appending(entries []*pb.Entry)
	// Committed hands over the next entries, to be answered by Applied.
	Committed(entries []*pb.Entry)
	// Install durably replaces the state by the snapshot that was offered. If the
	// disk is full, it changes nothing and is called again, from Tick.
	Install(c Checkpoint) error
}

// Config describes a Group.
type Config struct {
	Replica Replica
	// Checkpoint is the state machine's last durable one.
	Checkpoint Checkpoint
	Handler    Handler
	// Actor owns the Group and calls Flush when it settles.
	Actor   *sched.Actor
	Runtime sched.Runtime
	Logger  *slog.Logger
	// CacheBytes is how much of the applied log stays in memory for followers.
	CacheBytes int
}

// Group is one replica of one Raft group.
type Group struct {
	config  Config
	log     *Log
	node    *raft.RawNode
	storage storage
	members Members
	applied EntryID
	// startCommit is the commit index that the Group started with.
	startCommit uint64
	// lastIndex counts proposals that Flush has not seen yet, too.
	lastIndex uint64
	// changePending is the index of the last change of members proposed here.
	changePending uint64
	err           error

	writer   writer
	election election
	reads    reads

	// mu guards what the WAL's callback reports.
	mu         sync.Mutex
	durable    wal.Position
	durableErr error
}

// Group opens the replica that c describes.
func (l *Log) Group(c Config) (*Group, error) {
	g := &Group{config: c, log: l, members: c.Checkpoint.Members, applied: c.Checkpoint.EntryID}
	g.storage = storage{History: l.take(g), log: l, replica: c.Replica, checkpoint: c.Checkpoint}
	var err error
	if g.startCommit, err = g.storage.Resume(c.Replica.ID, c.Checkpoint); err != nil {
		return nil, &fault.Corruption{File: l.dir, Cause: fmt.Sprintf("group %d: %v", c.Replica.Group, err)}
	}
	g.storage.evicted, g.lastIndex = g.storage.lastID().Index, g.storage.lastID().Index
	g.durable, g.writer.durable, g.writer.onDurable = g.storage.last, g.storage.last, g.onDurable
	g.writer.marked = g.storage.marks.last()
	g.reads.context = c.Runtime.Random()
	g.node, err = raft.NewRawNode(&raft.Config{
		ID:                        c.Replica.ID,
		ElectionTick:              electionTicks,
		HeartbeatTick:             1,
		Storage:                   &g.storage,
		Applied:                   c.Checkpoint.Index,
		AsyncStorageWrites:        true,
		MaxSizePerMsg:             1 << 20,
		MaxCommittedSizePerReady:  1 << 20,
		MaxInflightMsgs:           64,
		MaxInflightBytes:          8 << 20,
		CheckQuorum:               true,
		PreVote:                   true,
		DisableProposalForwarding: true,
		StepDownOnRemoval:         true,
		Logger:                    logger{c.Logger},
	})
	if err != nil {
		return nil, fmt.Errorf("group %d: %w", c.Replica.Group, err)
	}
	g.resetElection()
	return g, nil
}

// guard runs a call into the library, unless the Group has failed.
func (g *Group) guard(call func()) {
	if g.err != nil {
		return
	}
	defer func() {
		switch cause := recover().(type) {
		case nil:
		case readFailure:
			g.err = cause.err
		default:
			panic(cause)
		}
	}()
	call()
}

// Step takes a message from another replica.
func (g *Group) Step(m *pb.Message) {
	switch kind := m.GetType(); {
	case m.GetTo() != g.config.Replica.ID, raft.IsLocalMsgTarget(m.GetFrom()), kind == pb.MsgProp, kind == pb.MsgSnap:
	case kind == pb.MsgApp && g.Stuck(), g.Installing():
		// The leader sends it again when this disk has caught up.
	case kind == pb.MsgHeartbeat && m.GetCommit() > g.storage.lastID().Index:
		// A leader tells each replica of no more than that has acknowledged.
		g.Stop(&fault.Corruption{File: g.log.dir, Cause: fmt.Sprintf("the log of group %d ends at entry %d, but this node has acknowledged entry %d",
			g.config.Replica.Group, g.storage.lastID().Index, m.GetCommit())})
	case kind == pb.MsgTimeoutNow && g.election.yielded > 0:
		// It would only hand the leadership on again.
	case kind == pb.MsgReadIndex && !g.Leads():
		// The library lets a lone voter answer before it knows its commit index.
	default:
		g.step(m)
	}
}

func (g *Group) step(m *pb.Message) {
	// An error means a message from a replica that is no member any more.
	g.guard(func() { _ = g.node.Step(m) })
	g.observe(m)
}

// Propose appends data to the log and reports whether it did. The entry may
// still be replaced if the leadership is lost.
func (g *Group) Propose(data []byte) (ok bool) {
	g.guard(func() { ok = g.node.Propose(data) == nil })
	if ok {
		g.lastIndex++
	}
	return ok
}

// Flush does all that the calls since the last one have caused. An error is
// final: the Group does nothing more.
func (g *Group) Flush() error {
	g.guard(func() {
		g.finishWrites()
		g.requestReadIndex()
		for g.err == nil && !g.Stuck() && g.node.HasReady() {
			g.handle(g.node.Ready())
			g.finishWrites()
			g.requestReadIndex()
		}
	})
	return g.err
}

func (g *Group) handle(ready raft.Ready) {
	if ready.HardState != nil {
		g.election.term = ready.GetTerm()
	}
	if ready.SoftState != nil {
		g.observeState(ready.SoftState)
	}
	// The library would ask for votes at once. A candidate could then win on the
	// others' alone, crash, and count them again for a log that has become
	// shorter. So they wait for its term's record, which comes after them here.
	var votes []*pb.Message
	// The write starts first: it takes longest.
	for _, m := range ready.Messages {
		switch m.GetType() {
		case pb.MsgVote:
			votes = append(votes, m)
		case pb.MsgStorageAppend:
			m.Responses = append(m.Responses, votes...)
			g.write(m)
		}
	}
	for _, m := range ready.Messages {
		if g.err == nil && !raft.IsLocalMsgTarget(m.GetTo()) && m.GetType() != pb.MsgVote {
			g.config.Handler.Send(m)
		}
	}
	if len(ready.Entries) > 0 {
		g.config.Handler.Appending(ready.Entries)
	}
	if len(ready.CommittedEntries) > 0 {
		g.config.Handler.Committed(ready.CommittedEntries)
	}
	for _, state := range ready.ReadStates {
		g.answerReads(state)
	}
}

// Applied reports that the state machine has applied the next committed entry.
func (g *Group) Applied(e *pb.Entry) {
	g.guard(func() {
		if e.GetType() == pb.EntryConfChange {
			g.applyChange(e)
		}
		g.applied = EntryID{Index: e.GetIndex(), Term: e.GetTerm()}
		g.err = g.stepLocal(&pb.Message{Type: pb.MsgStorageApplyResp.Enum(), From: new(raft.LocalApplyThread), Entries: []*pb.Entry{e}})
		keep := g.config.CacheBytes
		if g.Alone() {
			keep = 0
		}
		g.storage.evict(g.applied.Index, g.writer.durable, keep)
	})
}

func (g *Group) stepLocal(m *pb.Message) error {
	if g.err != nil {
		return g.err
	}
	return g.node.Step(m)
}

// At returns the Checkpoint that the state machine stands at.
func (g *Group) At() Checkpoint { return Checkpoint{EntryID: g.applied, Members: g.members} }

// Unapplied returns how many entries of the log are not yet applied.
func (g *Group) Unapplied() int { return int(max(g.lastIndex, g.applied.Index) - g.applied.Index) }

// ReplayEnd returns the last entry that was known to be committed at the start.
func (g *Group) ReplayEnd() uint64 { return g.startCommit }

// Replayed reports whether all that was known committed at the start is applied.
func (g *Group) Replayed() bool { return g.applied.Index >= g.startCommit }

// Alone reports whether this replica is the group's only member.
func (g *Group) Alone() bool { return g.members.IsAlone(g.config.Replica.ID) }

// Leads reports whether this replica is the leader and has applied all that
// earlier leaders committed.
func (g *Group) Leads() bool {
	return g.err == nil && g.election.state == raft.StateLeader && g.applied.Term == g.election.term
}

// Term returns the current term.
func (g *Group) Term() uint64 { return g.election.term }

// Leader returns the ID of the leader that this replica knows, or 0.
func (g *Group) Leader() uint64 { return g.election.leader }
