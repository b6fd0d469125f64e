package raftlog

import (
	"errors"
	"slices"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/wal"
)

// maxKeptBuffer is the largest encoding buffer that is kept for reuse.
const maxKeptBuffer = 256 << 10

// writer tracks a group's records on their way to the disk.
type writer struct {
	// held has the responses that wait for a record, in order.
	held []heldResponses
	// stuck is a record for which the WAL had no room. Nothing overtakes it.
	stuck *pendingRecord
	// installing is a write whose snapshot found no room. The library has taken
	// the snapshot for good, so the group stands still until there is.
	installing *pb.Message
	durable    wal.Position
	// rewritten is the last record that replaced entries. The records that
	// held them are needed until it is durable.
	rewritten wal.Position
	// movedBytes is the size of the entries that were last moved to the WAL's end.
	movedBytes int64
	needs      wal.Position
	// mark rides on the next record, if it is beyond the entry marked.
	mark      Mark
	marked    uint64
	buffer    []byte
	onDurable func(wal.Position, error)
}

type heldResponses struct {
	position  wal.Position
	responses []*pb.Message
}

type pendingRecord struct {
	Record
	responses []*pb.Message
}

func (g *Group) newRecord() pendingRecord {
	s := &g.storage
	return pendingRecord{Record: Record{Replica: g.config.Replica, Term: s.term, Vote: s.vote, Commit: s.commit, Previous: s.lastID()}}
}

// write stores what the library asks for in a MsgStorageAppend.
func (g *Group) write(m *pb.Message) {
	s, r := &g.storage, g.newRecord()
	r.Entries, r.responses = m.GetEntries(), m.GetResponses()
	if m.Term != nil {
		r.Term, r.Vote, r.Commit = m.GetTerm(), m.GetVote(), m.GetCommit()
	}
	if m.Snapshot != nil {
		err := g.install(m.Snapshot.GetMetadata())
		if g.writer.installing = nil; fault.IsFull(err) {
			g.writer.installing = m
			return
		}
		if g.err = err; err != nil {
			return
		}
		r.Previous = s.lastID()
	}
	if len(r.Entries) > 0 {
		if r.Previous = s.id(r.Entries[0].GetIndex() - 1); r.Previous != s.lastID() {
			g.config.Logger.Debug("another leader's entries replace some", "from", r.Previous.Index+1)
		}
	} else if m.Snapshot == nil && r.Term == s.term && r.Vote == s.vote {
		// A new commit index rides on the next record. It can be learnt again.
		s.commit = r.Commit
		g.hold(r.responses)
		return
	}
	g.lastIndex = r.Previous.Index + uint64(len(r.Entries))
	g.append(r)
}

func (g *Group) install(m *pb.SnapshotMetadata) error {
	c := Checkpoint{EntryID: EntryID{Index: m.GetIndex(), Term: m.GetTerm()}, Members: membersOf(m.GetConfState())}
	if err := g.config.Handler.Install(c); err != nil {
		return err
	}
	s := &g.storage
	s.reset(c.EntryID)
	s.checkpoint, s.evicted, s.cached = c, c.Index, 0
	g.applied, g.members = c.EntryID, c.Members
	return nil
}

func (g *Group) append(r pendingRecord) {
	w := &g.writer
	if w.mark.Index > w.marked {
		r.Mark = w.mark
	}
	encoded := r.AppendTo(w.buffer[:0])
	if cap(encoded) <= maxKeptBuffer {
		w.buffer = encoded
	}
	position, err := g.log.wal.AppendAsync(encoded, w.onDurable)
	if w.stuck = nil; errors.Is(err, wal.ErrBacklog) {
		w.stuck = new(r)
		return
	}
	if g.err = err; err != nil {
		return
	}
	w.marked = max(w.marked, r.Mark.Index)
	g.log.appended.Store(uint64(position))
	if r.Previous != g.storage.lastID() {
		w.rewritten = position
	}
	g.storage.add(&r.Record, position)
	g.hold(r.responses)
}

// hold keeps responses until all that the group has written is durable.
func (g *Group) hold(responses []*pb.Message) {
	if len(responses) > 0 {
		g.writer.held = append(g.writer.held, heldResponses{position: g.storage.last, responses: responses})
	}
}

// onDurable runs on the WAL's task.
func (g *Group) onDurable(position wal.Position, err error) {
	g.mu.Lock()
	if err == nil {
		g.durable = position
	} else if g.durableErr == nil {
		g.durableErr = err
	}
	g.mu.Unlock()
	g.config.Actor.Post(nil)
}

// finishWrites releases the responses whose records are durable.
func (g *Group) finishWrites() {
	w := &g.writer
	g.mu.Lock()
	durable, err := g.durable, g.durableErr
	g.mu.Unlock()
	if g.err == nil {
		g.err = err
	}
	if g.err != nil {
		return
	}
	done := 0
	for ; done < len(w.held) && w.held[done].position <= durable; done++ {
		for _, m := range w.held[done].responses {
			if m.GetTo() == g.config.Replica.ID {
				g.step(m)
			} else {
				g.config.Handler.Send(m)
			}
		}
	}
	w.held = slices.Delete(w.held, 0, done)
	w.durable = durable
	g.release()
	if w.stuck != nil {
		g.append(*w.stuck)
	}
}
