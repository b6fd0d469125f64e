package raftlog

import (
	"errors"
	"log/slog"
	"testing"
	"time"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
	"github.com/ordaindb/ordain/wal"
)

// voter is the first of three voters. Its disk works only while its runtime runs.
type voter struct {
	Handler
	*Group
	runtime *sched.Serial
	sent    map[pb.MessageType]int
}

func newVoter(t *testing.T) *voter {
	v := &voter{runtime: sched.NewSerial(1), sent: map[pb.MessageType]int{}}
	log, err := new(Histories).Open("/wal", wal.Options{FS: memfs.New(), Runtime: v.runtime, SegmentSize: 64 << 10})
	if err == nil {
		v.Group, err = log.Group(Config{Replica: Replica{ID: 1}, Handler: v, Runtime: v.runtime, Logger: slog.New(slog.DiscardHandler),
			Checkpoint: Checkpoint{EntryID: Founding(), Members: Members{Voters: []uint64{1, 2, 3}}},
			Actor:      sched.NewActor(v.runtime, func() { _ = v.Flush() })})
	}
	if err != nil {
		t.Fatal(err)
	}
	return v
}

func (v *voter) Send(m *pb.Message) { v.sent[m.GetType()]++ }

// hear takes a message of the next term from the second voter.
func (v *voter) hear(t *testing.T, kind pb.MessageType) {
	v.Step(&pb.Message{Type: &kind, From: new(uint64(2)), To: new(uint64(1)), Term: new(uint64(2)), Index: new(uint64(1)), LogTerm: new(uint64(1))})
	if err := v.Flush(); err != nil {
		t.Fatal(err)
	}
}

func TestVotesAndRequestsForThemWaitForTheDisk(t *testing.T) {
	for heard, answer := range map[pb.MessageType]pb.MessageType{
		pb.MsgTimeoutNow: pb.MsgVote,
		pb.MsgVote:       pb.MsgVoteResp,
	} {
		v := newVoter(t)
		if v.hear(t, heard); v.sent[answer] > 0 {
			t.Errorf("%v leaves before the term is durable", answer)
		}
		if v.runtime.Run(time.Second); v.sent[answer] == 0 {
			t.Errorf("%v never leaves", answer)
		}
	}
}

func TestLogThatLostAcknowledgedEntriesIsDamage(t *testing.T) {
	v := newVoter(t)
	v.Step(&pb.Message{Type: pb.MsgHeartbeat.Enum(), From: new(uint64(2)), To: new(uint64(1)), Term: new(uint64(2)), Commit: new(uint64(9))})
	if _, damaged := errors.AsType[*fault.Corruption](v.Flush()); !damaged {
		t.Errorf("got %v", v.Flush())
	}
}

func TestReplicaThatYieldsStandsOnlyAsALastResort(t *testing.T) {
	v := newVoter(t)
	pass := func(ticks int) {
		for range ticks {
			v.Yield([]uint64{2, 3})
			v.Tick()
			if err := v.Flush(); err != nil {
				t.Fatal(err)
			}
		}
	}
	pass(lastResortTicks - 1)
	v.hear(t, pb.MsgTimeoutNow)
	if v.runtime.Run(time.Second); len(v.sent) > 0 {
		t.Errorf("it sends %v while others are fit to lead", v.sent)
	}
	if pass(1); v.sent[pb.MsgPreVote] == 0 {
		t.Error("it never stands, though the others elect nobody")
	}
}
