package raftlog

import (
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/wire"
)

const recordVersion = 1

// Replica names one member of one group. A member that leaves and comes back
// has a new ID, so it cannot vote on what it forgot.
type Replica struct {
	Group uint16
	ID    uint64
}

// EntryID identifies an entry of a Raft log.
type EntryID struct {
	Index, Term uint64
}

// Record is one record of the WAL. It says that the replica's log is now what
// it was up to Previous, followed by Entries.
type Record struct {
	Replica            Replica
	Term, Vote, Commit uint64
	Previous           EntryID
	Entries            []*pb.Entry
}

// AppendTo appends the encoded record.
func (r *Record) AppendTo(b []byte) []byte {
	b = wire.Uint(wire.Uint(append(b, recordVersion), r.Replica.Group), r.Replica.ID)
	b = wire.Uint(wire.Uint(wire.Uint(b, r.Term), r.Vote), r.Commit)
	b = wire.Uint(wire.Uint(b, r.Previous.Index), r.Previous.Term)
	for _, e := range r.Entries {
		b = wire.Bytes(append(wire.Uint(b, e.GetTerm()), byte(e.GetType())), e.GetData())
	}
	return b
}

// DecodeRecord reads what AppendTo wrote. The entries point into data.
func DecodeRecord(data []byte) (Record, error) {
	in := wire.NewReader(data)
	switch version := in.Byte(); {
	case version > recordVersion:
		return Record{}, &fault.NewerFormat{Format: "Raft record", Found: uint32(version), Supported: recordVersion}
	case version == 0:
		in.Fail()
	}
	r := Record{Replica: Replica{Group: in.Uint16(), ID: in.Uint64()},
		Term: in.Uint64(), Vote: in.Uint64(), Commit: in.Uint64(),
		Previous: EntryID{Index: in.Uint64(), Term: in.Uint64()}}
	for index := r.Previous.Index + 1; in.Len() > 0; index++ {
		term, kind := in.Uint64(), pb.EntryType(in.Byte())
		if kind != pb.EntryNormal && kind != pb.EntryConfChange {
			in.Fail()
		}
		r.Entries = append(r.Entries, &pb.Entry{Index: new(index), Term: &term, Type: &kind, Data: in.Bytes()})
	}
	return r, in.Err()
}
