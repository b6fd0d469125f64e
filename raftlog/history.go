package raftlog

import (
	"fmt"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/ordaindb/ordain/wal"
)

// History is what the WAL holds of one replica: its hard state, and where each
// entry of its log lies.
type History struct {
	term, vote, commit uint64
	// base is the entry before the first that is held.
	base    EntryID
	entries []location
	// last is the position of the replica's last record.
	last  wal.Position
	marks Marks
}

type location struct {
	term     uint64
	position wal.Position
	// entry is nil if it has to be read from the WAL.
	entry  *pb.Entry
	change bool
}

// Add takes in the next record of the replica.
func (h *History) Add(r *Record, at wal.Position) {
	// A replay passes marked entries again, and has nothing new to say of them.
	if r.Mark.Index > h.marks.last() {
		h.marks = append(h.marks, r.Mark)
	}
	h.addEntries(r, at)
}

// Marks returns the marks in the replica's records.
func (h *History) Marks() Marks { return h.marks }

func (h *History) addEntries(r *Record, at wal.Position) {
	h.term, h.vote, h.commit, h.last = r.Term, r.Vote, r.Commit, at
	if !h.holds(r.Previous) {
		h.reset(r.Previous)
	}
	keep := r.Previous.Index - h.base.Index
	clear(h.entries[keep:])
	h.entries = h.entries[:keep]
	for _, e := range r.Entries {
		h.entries = append(h.entries, location{term: e.GetTerm(), position: at, change: e.GetType() != pb.EntryNormal})
	}
}

// Histories has the History of every replica in a WAL.
type Histories struct {
	byReplica map[Replica]*History
	last      wal.Position
}

// Add takes in the next record of the WAL.
func (h *Histories) Add(r *Record, at wal.Position) {
	if h.byReplica == nil {
		h.byReplica = map[Replica]*History{}
	}
	if h.byReplica[r.Replica] == nil {
		h.byReplica[r.Replica] = &History{}
	}
	h.byReplica[r.Replica].Add(r, at)
	h.last = at
}

// Of returns the History of r, or nil if the WAL has no record of it.
func (h *Histories) Of(r Replica) *History { return h.byReplica[r] }

// Bounds returns the entry before the first that is held, and the last.
func (h *History) Bounds() (base, last EntryID) { return h.base, h.lastID() }

// Holds reports whether the log has that entry, or begins right after it.
func (h *History) Holds(id EntryID) bool { return h.holds(id) }

// Position returns the position of the record that holds the entry at index,
// or 0 if the log has no such entry.
func (h *History) Position(index uint64) wal.Position {
	if index <= h.base.Index || index > h.lastID().Index {
		return 0
	}
	return h.at(index).position
}

// Resume lines the history up with a checkpoint, and returns the index up to
// which the log is known to be committed.
func (h *History) Resume(id uint64, c Checkpoint) (committed uint64, err error) {
	if h.base.Index > c.Index {
		return 0, fmt.Errorf("the log lacks entries %d to %d, which follow the checkpoint", c.Index+1, h.base.Index)
	}
	if !h.holds(c.EntryID) {
		// A snapshot was installed, and the crash came before its record.
		h.reset(c.EntryID)
	}
	if h.term < c.Term {
		h.term, h.vote = c.Term, 0
	}
	h.commit = max(c.Index, min(h.commit, h.lastID().Index))
	if c.Members.IsOnlyVoter(id) {
		// For the only voter, durable means committed, up to a change of members.
		for index := c.Index + 1; index <= h.lastID().Index; index++ {
			h.commit = max(h.commit, index)
			if h.at(index).change {
				break
			}
		}
	}
	return h.commit, nil
}

func (h *History) reset(base EntryID) { h.base, h.entries = base, nil }

func (h *History) at(index uint64) *location { return &h.entries[index-h.base.Index-1] }

func (h *History) id(index uint64) EntryID {
	if index == h.base.Index {
		return h.base
	}
	return EntryID{Index: index, Term: h.at(index).term}
}

func (h *History) lastID() EntryID { return h.id(h.base.Index + uint64(len(h.entries))) }

func (h *History) holds(id EntryID) bool {
	return id.Index >= h.base.Index && id.Index <= h.lastID().Index && h.id(id.Index) == id
}
