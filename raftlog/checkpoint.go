package raftlog

import (
	"slices"

	pb "go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/ordaindb/ordain/internal/platform/wire"
)

// Members lists the replica IDs of a group, each list sorted.
type Members struct {
	Voters, Learners []uint64
}

// Has reports whether id is a voter or a learner.
func (m Members) Has(id uint64) bool {
	return slices.Contains(m.Voters, id) || slices.Contains(m.Learners, id)
}

// Equal reports whether both have the same voters and learners.
func (m Members) Equal(other Members) bool {
	return slices.Equal(m.Voters, other.Voters) && slices.Equal(m.Learners, other.Learners)
}

// IsOnlyVoter reports whether id commits by itself, so that its log has every
// entry of the group.
func (m Members) IsOnlyVoter(id uint64) bool { return len(m.Voters) == 1 && m.Voters[0] == id }

// IsAlone reports whether id is the only voter, and there is no learner either.
func (m Members) IsAlone(id uint64) bool { return m.IsOnlyVoter(id) && len(m.Learners) == 0 }

// After returns the members once e is applied. It lets a state machine know them
// without asking its Group.
func (m Members) After(e *pb.Entry) (Members, error) {
	if e.GetType() != pb.EntryConfChange {
		return m, nil
	}
	var change pb.ConfChange
	if err := proto.Unmarshal(e.GetData(), &change); err != nil {
		return m, err
	}
	id := change.GetNodeId()
	next := Members{Voters: without(m.Voters, id), Learners: without(m.Learners, id)}
	switch change.GetType() {
	case pb.ConfChangeAddNode:
		next.Voters = append(next.Voters, id)
		slices.Sort(next.Voters)
	case pb.ConfChangeAddLearnerNode:
		next.Learners = append(next.Learners, id)
		slices.Sort(next.Learners)
	}
	return next, nil
}

func without(ids []uint64, id uint64) []uint64 {
	return slices.DeleteFunc(slices.Clone(ids), func(other uint64) bool { return other == id })
}

func (m Members) confState() *pb.ConfState {
	return &pb.ConfState{Voters: m.Voters, Learners: m.Learners, AutoLeave: new(false)}
}

func membersOf(c *pb.ConfState) Members {
	return Members{Voters: c.GetVoters(), Learners: c.GetLearners()}
}

// Checkpoint is a point in a group's log that its state machine stands at. The
// zero Checkpoint is that of a new member, which waits for a snapshot.
type Checkpoint struct {
	EntryID
	Members Members
}

// Founding returns the entry that a new group's log follows. Its index is not
// 0, so that a later member always starts from a snapshot.
func Founding() EntryID { return EntryID{Index: 1, Term: 1} }

// AppendTo appends the encoded checkpoint.
func (c Checkpoint) AppendTo(b []byte) []byte {
	b = wire.Uint(b, c.Index)
	b = wire.Uint(b, c.Term)
	for _, ids := range [...][]uint64{c.Members.Voters, c.Members.Learners} {
		b = wire.Uint(b, len(ids))
		for _, id := range ids {
			b = wire.Uint(b, id)
		}
	}
	return b
}

// ReadCheckpoint reads what AppendTo wrote.
func ReadCheckpoint(in *wire.Reader) Checkpoint {
	ids := func() (all []uint64) {
		for n := in.Count(); n > 0 && in.Err() == nil; n-- {
			all = append(all, in.Uint64())
		}
		return all
	}
	return Checkpoint{EntryID: EntryID{Index: in.Uint64(), Term: in.Uint64()}, Members: Members{Voters: ids(), Learners: ids()}}
}

func (c Checkpoint) snapshot() *pb.Snapshot {
	return &pb.Snapshot{Metadata: &pb.SnapshotMetadata{Index: &c.Index, Term: &c.Term, ConfState: c.Members.confState()}}
}
