package raftlog

import (
	"fmt"
	"slices"

	"go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"
	"go.etcd.io/raft/v3/tracker"
	"google.golang.org/protobuf/proto"

	"github.com/ordaindb/ordain/internal/platform/fault"
)

// caughtUpWithin is how many entries a replica may lag and still be promoted,
// or be handed the leadership.
const caughtUpWithin = 64

// Reconcile makes a leader take the next step from its members toward want.
// It changes one member at a time: a new one learns before it votes, and none
// leaves before all that are wanted have caught up.
func (g *Group) Reconcile(want Members) {
	if !g.Leads() || g.members.Equal(want) || g.applied.Index < g.changePending {
		return
	}
	for _, id := range slices.Concat(want.Voters, want.Learners) {
		if !g.members.Has(id) {
			g.proposeChange(pb.ConfChangeAddLearnerNode, id)
			return
		}
	}
	for _, id := range g.members.Learners {
		if !want.Has(id) {
			g.proposeChange(pb.ConfChangeRemoveNode, id)
			return
		}
	}
	ready := g.caughtUp()
	for _, id := range want.Voters {
		if !slices.Contains(g.members.Voters, id) {
			if slices.Contains(ready, id) {
				g.proposeChange(pb.ConfChangeAddNode, id)
			}
			return
		}
	}
	g.retire(want, ready)
}

// retire takes the vote from one that should have none, if the rest can go on without it.
func (g *Group) retire(want Members, ready []uint64) {
	for _, id := range g.members.Voters {
		if slices.Contains(want.Voters, id) || id == g.config.Replica.ID {
			continue
		}
		able := 0
		for _, v := range g.members.Voters {
			if v != id && slices.Contains(ready, v) {
				able++
			}
		}
		if 2*able <= len(g.members.Voters)-1 {
			continue
		}
		if want.Has(id) {
			g.proposeChange(pb.ConfChangeAddLearnerNode, id)
		} else {
			g.proposeChange(pb.ConfChangeRemoveNode, id)
		}
		return
	}
	if !slices.Contains(want.Voters, g.config.Replica.ID) {
		g.HandOver(want.Voters)
	}
}

// caughtUp returns the members that keep up with this leader.
func (g *Group) caughtUp() []uint64 {
	var ids []uint64
	g.node.WithProgress(func(id uint64, _ raft.ProgressType, p tracker.Progress) {
		if id == g.config.Replica.ID || p.State == tracker.StateReplicate && p.RecentActive && p.Match+caughtUpWithin >= g.applied.Index {
			ids = append(ids, id)
		}
	})
	return ids
}

// HandOver passes the leadership to the first of the candidates that is a
// voter and keeps up. It reports whether there was one.
func (g *Group) HandOver(candidates []uint64) bool {
	// A leader whose disk hangs may never have applied an entry of its term.
	if g.err != nil || g.election.state != raft.StateLeader {
		return false
	}
	ready := g.caughtUp()
	for _, id := range candidates {
		if id != g.config.Replica.ID && slices.Contains(g.members.Voters, id) && slices.Contains(ready, id) {
			g.guard(func() { g.node.TransferLeader(id) })
			return true
		}
	}
	return false
}

func (g *Group) proposeChange(kind pb.ConfChangeType, id uint64) {
	g.guard(func() {
		if g.node.ProposeConfChange(&pb.ConfChange{Type: &kind, NodeId: &id}) == nil {
			g.lastIndex++
			g.changePending = g.lastIndex
		}
	})
}

func (g *Group) applyChange(e *pb.Entry) {
	var change pb.ConfChange
	if err := proto.Unmarshal(e.GetData(), &change); err != nil {
		g.err = fault.In(g.log.dir, fmt.Sprintf("entry %d of group %d", e.GetIndex(), g.config.Replica.Group), err)
		return
	}
	g.members, g.storage.changedAt = membersOf(g.node.ApplyConfChange(&change)), e.GetIndex()
}

// OfferSnapshot passes on a leader's snapshot that has arrived whole. If it is
// of use, the next Flush calls the Handler's Install.
func (g *Group) OfferSnapshot(from, term uint64, c Checkpoint) {
	g.step(&pb.Message{Type: pb.MsgSnap.Enum(), From: &from, To: new(g.config.Replica.ID), Term: &term, Snapshot: c.snapshot()})
}

// Stuck reports whether the group waits for room on the disk. Flush then does
// nothing else, so a snapshot must not be offered.
func (g *Group) Stuck() bool { return g.writer.stuck != nil || g.Installing() }

// Installing reports whether the Handler's Install has met a full disk, and
// will be called again for the same snapshot.
func (g *Group) Installing() bool { return g.writer.installing != nil }

// SnapshotSent reports the end of streaming a snapshot to a replica.
func (g *Group) SnapshotSent(to uint64, ok bool) {
	status := raft.SnapshotFinish
	if !ok {
		status = raft.SnapshotFailure
	}
	g.guard(func() { g.node.ReportSnapshot(to, status) })
}

// CatchingUp reports whether this leader is bringing a live replica up to date,
// which would have to start again if the log were trimmed now.
func (g *Group) CatchingUp() (catchingUp bool) {
	if g.Leads() {
		g.node.WithProgress(func(_ uint64, _ raft.ProgressType, p tracker.Progress) {
			behind := p.State == tracker.StateReplicate && p.RecentActive && p.Match+caughtUpWithin < g.applied.Index
			catchingUp = catchingUp || behind || p.State == tracker.StateSnapshot
		})
	}
	return catchingUp
}
