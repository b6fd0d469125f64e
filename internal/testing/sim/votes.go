package sim

import (
	"fmt"

	pb "go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/ordaindb/ordain/internal/engine/datadir"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/wal"
)

const (
	// The kinds of frame and of message that carry Raft's, in the protocol
	// between nodes. A soak fails if it never finds a vote under them.
	replicaFrame = 5
	raftMessage  = 1
	// calvinMessages is the kind that carries sub-batches and remote reads.
	calvinMessages = 2

	// loseAll is the seed of a power cut that spares nothing unsynced.
	loseAll = 0

	voteChecked = "check: a vote is on the disk when it leaves"
)

// vote is one replica's choice of a candidate, who may be itself.
type vote struct {
	voter           raftlog.Replica
	term, candidate uint64
}

// envelopeIn returns what a frame brings from one replica to another, if anything.
func envelopeIn(frame []byte) (group uint16, kind byte, body []byte) {
	in := wire.NewReader(frame)
	in.Byte() // The version.
	if in.Byte() != replicaFrame {
		return 0, 0, nil
	}
	in.Fixed()  // The cluster.
	in.Uint16() // The sender.
	in.Uint16() // The receiver.
	return in.Uint16(), in.Byte(), in.Rest()
}

// raftMessageIn returns the Raft message in a frame, or nil.
func raftMessageIn(frame []byte) (m *pb.Message, group uint16) {
	group, kind, body := envelopeIn(frame)
	m = new(pb.Message)
	if kind != raftMessage || proto.Unmarshal(body, m) != nil {
		return nil, 0
	}
	return m, group
}

// voteIn returns the vote that a frame grants, or that it implies by asking for others.
func voteIn(frame []byte) (v vote, found bool) {
	m, group := raftMessageIn(frame)
	if m == nil {
		return vote{}, false
	}
	v = vote{voter: raftlog.Replica{Group: group, ID: m.GetFrom()}, term: m.GetTerm()}
	switch {
	case m.GetType() == pb.MsgVote:
		v.candidate = m.GetFrom()
	case m.GetType() == pb.MsgVoteResp && !m.GetReject():
		v.candidate = m.GetTo()
	}
	return v, v.candidate != 0
}

// checkVote fails the simulation if a frame carries a vote that a power cut at
// this instant would make its sender forget. A second vote in that term would
// need a crash and a rival at just the right moment, which seeds hardly find.
func (r *run) checkVote(frame []byte) {
	w := r.machine.world
	sent, found := voteIn(frame)
	if !found || sent == r.lastVote || r.machine.Damaged {
		return
	}
	r.lastVote = sent
	w.Counts[voteChecked]++
	stored, err := r.durableVote(sent.voter)
	switch {
	case err != nil:
		w.fail(fmt.Errorf("the log of %s cannot be read as it votes: %w", r.name, err))
	case stored != sent && stored.term <= sent.term:
		w.fail(fmt.Errorf("%s votes for %x in term %d of group %d, but its disk has a vote for %x in term %d",
			r.name, sent.candidate, sent.term, sent.voter.Group, stored.candidate, stored.term))
	}
}

// durableVote returns the last vote of a replica that is safe from a power cut.
func (r *run) durableVote(voter raftlog.Replica) (last vote, err error) {
	visit := func(_ wal.BatchInfo, records []wal.Record) error {
		for _, stored := range records {
			record, err := raftlog.DecodeRecord(stored.Data)
			if err != nil {
				return err
			}
			if record.Replica == voter {
				last = vote{voter: voter, term: record.Term, candidate: record.Vote}
			}
		}
		return nil
	}
	_, err = wal.Inspect(datadir.WAL(Dir), wal.Options{FS: r.disk.Crash(loseAll)}, wal.Visitor{Batch: visit})
	return last, err
}
