package raftlog

import (
	"bytes"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	pb "go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"
)

func TestRecordIsOfVersion2OnlyWithAMark(t *testing.T) {
	for mark, want := range map[Mark][]byte{
		{}:                    {1, 2, 3, 4, 5, 6, 7, 8},
		{Index: 6, Digest: 9}: {2, 2, 3, 4, 5, 6, 7, 8, 6, 9, 0, 0, 0, 0, 0, 0, 0},
	} {
		r := Record{Replica: Replica{Group: 2, ID: 3}, Term: 4, Vote: 5, Commit: 6, Previous: EntryID{Index: 7, Term: 8}, Mark: mark}
		if got := r.AppendTo(nil); !bytes.Equal(got, want) {
			t.Errorf("got %v, want %v", got, want)
		}
		if got, err := DecodeRecord(want); err != nil || !reflect.DeepEqual(got, r) {
			t.Errorf("got %+v (%v), want %+v", got, err, r)
		}
	}
}

func TestHistoryKeepsTheFirstMarkOfAnEntry(t *testing.T) {
	var h History
	for _, mark := range []Mark{{2, 20}, {}, {4, 40}, {3, 31}, {4, 41}, {5, 50}} {
		h.Add(&Record{Mark: mark}, 1)
	}
	if got, want := h.Marks().After(2), (Marks{{4, 40}, {5, 50}}); !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestMarkGetsARecordOfItsOwnOnce(t *testing.T) {
	v := newVoter(t)
	v.SetMark(Mark{Index: 1, Digest: 10})
	v.WriteMark(0)
	if v.storage.last != 0 {
		t.Error("it writes a mark that nobody needs")
	}
	v.WriteMark(1)
	v.WriteMark(1)
	if v.storage.last != 1 {
		t.Errorf("it writes %d records", v.storage.last)
	}
}

func TestMembersAfterAChangeAreTheLibrarys(t *testing.T) {
	v := newVoter(t)
	members, random := v.At().Members, rand.New(rand.NewPCG(1, 1))
	kinds := []pb.ConfChangeType{pb.ConfChangeAddNode, pb.ConfChangeAddLearnerNode, pb.ConfChangeRemoveNode}
	for range 200 {
		change := &pb.ConfChange{Type: &kinds[random.IntN(3)], NodeId: new(2 + random.Uint64N(4))}
		data, err := proto.Marshal(change)
		if err == nil {
			members, err = members.After(&pb.Entry{Type: pb.EntryConfChange.Enum(), Data: data})
		}
		if want := membersOf(v.node.ApplyConfChange(change)); err != nil || !members.Equal(want) {
			t.Fatalf("after %v: got %v (%v), want %v", change, members, err, want)
		}
	}
}
