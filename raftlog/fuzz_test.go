package raftlog

import (
	"bytes"
	"testing"

	pb "go.etcd.io/raft/v3/raftpb"
)

func FuzzRecord(f *testing.F) {
	f.Add((&Record{Replica: Replica{Group: 1, ID: 65537}, Term: 2, Vote: 65537, Commit: 3, Previous: EntryID{Index: 3, Term: 2},
		Entries: []*pb.Entry{{Term: new(uint64(2)), Data: []byte("entry")}}}).AppendTo(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		r, err := DecodeRecord(data)
		if err != nil {
			return
		}
		encoded := r.AppendTo(nil)
		if again, err := DecodeRecord(encoded); err != nil || !bytes.Equal(again.AppendTo(nil), encoded) || len(encoded) > len(data) {
			t.Fatalf("%x does not come back as it was: %v", encoded, err)
		}
	})
}
