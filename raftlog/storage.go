package raftlog

import (
	"bytes"
	"fmt"
	"math"

	"go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/wal"
)

// entryOverhead is roughly what a cached entry takes beside its data.
const entryOverhead = 160

// storage is the raft.Storage of one group: its History, with the newest
// entries also in memory.
type storage struct {
	History
	log     *Log
	replica Replica
	// checkpoint is the last durable one.
	checkpoint Checkpoint
	// changedAt is the index of the last change of members. An earlier
	// checkpoint is no use as a snapshot: it would not name its receiver.
	changedAt uint64
	// No entry up to evicted is in memory. Those after it take cached bytes.
	evicted uint64
	cached  int
}

// readFailure carries an I/O error through the library, which would only
// panic with it. Group.guard turns it back into an error.
type readFailure struct{ err error }

func (s *storage) InitialState() (*pb.HardState, *pb.ConfState, error) {
	return &pb.HardState{Term: new(s.term), Vote: new(s.vote), Commit: new(s.commit)}, s.checkpoint.Members.confState(), nil
}

func (s *storage) FirstIndex() (uint64, error) { return s.base.Index + 1, nil }

func (s *storage) LastIndex() (uint64, error) { return s.lastID().Index, nil }

func (s *storage) Term(index uint64) (uint64, error) {
	switch {
	case index < s.base.Index:
		return 0, raft.ErrCompacted
	case index > s.lastID().Index:
		return 0, raft.ErrUnavailable
	}
	return s.id(index).Term, nil
}

func (s *storage) Snapshot() (*pb.Snapshot, error) {
	if s.checkpoint.Index == 0 || s.checkpoint.Index < s.changedAt {
		return nil, raft.ErrSnapshotTemporarilyUnavailable
	}
	return s.checkpoint.snapshot(), nil
}

func (s *storage) Entries(lo, hi, maxSize uint64) ([]*pb.Entry, error) {
	switch {
	case lo <= s.base.Index:
		return nil, raft.ErrCompacted
	case hi > s.lastID().Index+1:
		return nil, raft.ErrUnavailable
	}
	b := entryBatch{next: lo, end: hi, capacity: int64(min(maxSize, math.MaxInt64))}
	for b.next < b.end {
		if e := s.at(b.next).entry; e != nil {
			b.add(e)
		} else if err := s.read(&b); err != nil {
			panic(readFailure{err})
		}
	}
	return b.entries, nil
}

// entryBatch collects entries up to a size, but at least one.
type entryBatch struct {
	entries   []*pb.Entry
	next, end uint64
	capacity  int64
}

func (b *entryBatch) add(e *pb.Entry) {
	if b.capacity -= int64(proto.Size(e)); b.capacity < 0 && len(b.entries) > 0 {
		b.end = b.next
		return
	}
	b.entries = append(b.entries, e)
	b.next++
}

// maxRecordsSkipped is how far read goes through other groups' records before
// it would rather seek.
const maxRecordsSkipped = 256

// read adds at least one entry from the WAL to b, or finds that it is full.
func (s *storage) read(b *entryBatch) error {
	for stored, err := range s.log.wal.Records(s.at(b.next).position) {
		if err != nil {
			return err
		}
		if stored.Position != s.at(b.next).position {
			continue
		}
		r, err := decodeStored(s.log.dir, wal.Record{Position: stored.Position, Data: bytes.Clone(stored.Data)})
		if err != nil {
			return err
		}
		for _, e := range r.Entries {
			if b.next < b.end && e.GetIndex() == b.next && s.at(b.next).position == stored.Position {
				b.add(e)
			}
		}
		if b.next == b.end || s.at(b.next).entry != nil || s.at(b.next).position > stored.Position+maxRecordsSkipped {
			return nil
		}
	}
	return &fault.Corruption{File: s.log.dir, Cause: fmt.Sprintf("entry %d of group %d is not in record %d",
		b.next, s.replica.Group, s.at(b.next).position)}
}

// add takes in a record that is being written, and keeps its entries in memory.
func (s *storage) add(r *Record, at wal.Position) {
	if s.holds(r.Previous) {
		for index := max(r.Previous.Index, s.evicted) + 1; index <= s.lastID().Index; index++ {
			s.drop(index)
		}
	} else {
		s.cached = 0
	}
	s.addEntries(r, at)
	s.evicted = max(s.base.Index, min(s.evicted, r.Previous.Index))
	for _, e := range r.Entries {
		s.at(e.GetIndex()).entry = e
		s.cached += len(e.GetData()) + entryOverhead
	}
}

func (s *storage) drop(index uint64) {
	if l := s.at(index); l.entry != nil {
		s.cached -= len(l.entry.GetData()) + entryOverhead
		l.entry = nil
	}
}

// evict drops durable entries up to applied from memory, until keep bytes are left.
func (s *storage) evict(applied uint64, durable wal.Position, keep int) {
	for s.cached > keep && s.evicted < applied && s.at(s.evicted+1).position <= durable {
		s.evicted++
		s.drop(s.evicted)
	}
}

// compact forgets the entries up to index.
func (s *storage) compact(index uint64) {
	if index <= s.base.Index {
		return
	}
	for ; s.evicted < index; s.evicted++ {
		s.drop(s.evicted + 1)
	}
	base := s.id(index)
	s.base, s.entries = base, append([]location(nil), s.entries[index-s.base.Index:]...)
}
