package raftlog

import (
	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/wire"
)

// The versions of a record. Only one that has a mark needs the second.
const (
	plainRecord  = 1
	markedRecord = 2
)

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
	// Mark is the zero Mark if the record has none.
	Mark    Mark
	Entries []*pb.Entry
}

// HasContent reports whether e is for the state machine. The other entries begin
// a term or change the members.
func HasContent(e *pb.Entry) bool { return e.GetType() == pb.EntryNormal && len(e.GetData()) > 0 }

// AppendTo appends the encoded record.
func (r *Record) AppendTo(b []byte) []byte {
	version := byte(plainRecord)
	if r.Mark.Index != 0 {
		version = markedRecord
	}
	b = append(b, version)
	b = wire.Uint(b, r.Replica.Group)
	b = wire.Uint(b, r.Replica.ID)
	b = wire.Uint(b, r.Term)
	b = wire.Uint(b, r.Vote)
	b = wire.Uint(b, r.Commit)
	b = wire.Uint(b, r.Previous.Index)
	b = wire.Uint(b, r.Previous.Term)
	if version == markedRecord {
		b = wire.Uint(b, r.Mark.Index)
		b = wire.Fixed(b, r.Mark.Digest)
	}
	for _, e := range r.Entries {
		b = wire.Uint(b, e.GetTerm())
		b = append(b, byte(e.GetType()))
		b = wire.Bytes(b, e.GetData())
	}
	return b
}

// DecodeRecord reads what AppendTo wrote. The entries point into data.
func DecodeRecord(data []byte) (Record, error) {
	in := wire.NewReader(data)
	version := in.Byte()
	switch {
	case version > markedRecord:
		return Record{}, &fault.NewerFormat{Format: "Raft record", Found: uint32(version), Supported: markedRecord}
	case version == 0:
		in.Fail()
	}
	r := Record{Replica: Replica{Group: in.Uint16(), ID: in.Uint64()},
		Term: in.Uint64(), Vote: in.Uint64(), Commit: in.Uint64(),
		Previous: EntryID{Index: in.Uint64(), Term: in.Uint64()}}
	if version == markedRecord {
		r.Mark = Mark{Index: in.Uint64(), Digest: in.Fixed()}
		if r.Mark.Index == 0 {
			in.Fail()
		}
	}
	for index := r.Previous.Index + 1; in.Len() > 0; index++ {
		term, kind := in.Uint64(), pb.EntryType(in.Byte())
		if kind != pb.EntryNormal && kind != pb.EntryConfChange {
			in.Fail()
		}
		r.Entries = append(r.Entries, &pb.Entry{Index: new(index), Term: &term, Type: &kind, Data: in.Bytes()})
	}
	return r, in.Err()
}
