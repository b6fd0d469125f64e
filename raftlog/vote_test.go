package raftlog

import (
	"testing"
	"time"

	pb "go.etcd.io/raft/v3/raftpb"
)

func TestVoteInAKnownTermWaitsForTheDisk(t *testing.T) {
	v := newVoter(t)
	// This tells it of the term, and of no leader.
	v.hear(t, pb.MsgAppResp)
	v.runtime.Run(time.Second)
	if v.Term() != 2 {
		t.Fatalf("the term is %d", v.Term())
	}
	v.hear(t, pb.MsgVote)
	if v.sent[pb.MsgVoteResp] > 0 {
		t.Error("the vote leaves before it is durable")
	}
	v.runtime.Run(time.Second)
	if v.sent[pb.MsgVoteResp] == 0 {
		t.Error("the vote never leaves")
	}
}
