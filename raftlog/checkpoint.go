package raftlog

import (
	"slices"

	pb "go.etcd.io/raft/v3/raftpb"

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

func (m Members) isSoleVoter(id uint64) bool { return len(m.Voters) == 1 && m.Voters[0] == id }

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
	b = wire.Uint(wire.Uint(b, c.Index), c.Term)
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
