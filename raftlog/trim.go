package raftlog

import (
	"errors"
	"sort"

	"github.com/ordaindb/ordain/wal"
)

const (
	// maxRewriteBytes keeps a rewritten log within one record of the WAL. In
	// several, a crash between them would cut acknowledged entries off.
	maxRewriteBytes = 56 << 20
	// shortLogBytes is a size of the WAL that adds little to the time of a start.
	shortLogBytes = 16 << 20
)

// release tells the Log which records the group no longer needs.
func (g *Group) release() {
	w, needs := &g.writer, g.writer.durable
	if len(g.storage.entries) > 0 {
		needs = min(needs, g.storage.entries[0].position)
	}
	if needs > w.needs && w.durable >= w.rewritten {
		w.needs = needs
		g.log.need(g, needs)
	}
}

// Checkpointed reports that the state machine's checkpoint c is durable.
func (g *Group) Checkpointed(c Checkpoint) {
	if c.Index < g.storage.checkpoint.Index {
		return
	}
	// The checkpoint of the last clean stop does not free a short log, which the
	// offline tools can then still run from its beginning.
	keepsLog := c.Index == g.config.Checkpoint.Index && g.log.Stats().Size < shortLogBytes
	g.storage.checkpoint = c
	if g.Alone() && !keepsLog {
		g.storage.compact(c.Index)
	}
}

// Trim frees the group's records below a position of the WAL, as far as it can
// now. It reports whether a checkpoint has to come first. Followers that still
// need those entries get a snapshot.
func (g *Group) Trim(before wal.Position) (needsCheckpoint bool) {
	s := &g.storage
	if g.err != nil || g.Stuck() || g.writer.needs >= before || g.writer.rewritten > g.writer.durable {
		return false
	}
	old := s.base.Index + uint64(sort.Search(len(s.entries), func(i int) bool { return s.entries[i].position >= before }))
	if min(old, g.applied.Index) > s.checkpoint.Index {
		return true
	}
	s.compact(min(old, s.checkpoint.Index))
	switch {
	case old > s.base.Index:
		g.guard(func() { g.rewrite() })
	case s.last < before:
		g.append(g.newRecord())
	}
	return false
}

// rewrite moves the entries of a group that cannot commit them to the WAL's end,
// if they fit one record.
func (g *Group) rewrite() (fits bool) {
	g.writer.marked = 0 // The last mark moves with its entries.
	s, r := &g.storage, g.newRecord()
	r.Previous = s.base
	r.Entries, g.err = s.Entries(s.base.Index+1, s.lastID().Index+1, maxRewriteBytes)
	fits = len(r.Entries) == len(s.entries)
	if g.err == nil && fits {
		g.config.Logger.Debug("moving entries that cannot commit to the end of the log", "entries", len(r.Entries))
		g.append(r)
		g.writer.movedBytes = 0
		for _, e := range r.Entries {
			g.writer.movedBytes += int64(len(e.GetData()))
		}
	}
	return fits
}

// ErrCannotMove reports that a stopped group has too many entries to move.
var ErrCannotMove = errors.New("its entries are too many to be moved to the end of the log")

// TrimStopped is Trim for a group that has stopped while its node goes on. Its
// votes and the entries after its checkpoint must outlast a restart, so it moves
// them to the WAL's end. Any error but ErrCannotMove is the WAL's.
func (g *Group) TrimStopped(before wal.Position) error {
	w, cause := &g.writer, g.err
	defer func() { g.err = cause }()
	g.err, w.held, w.stuck = nil, nil, nil
	g.finishWrites()
	g.storage.compact(g.storage.checkpoint.Index)
	g.release()
	// Moving them again is worth it only once they are a small part of the WAL.
	isWorthIt := g.log.Stats().Size > 4*w.movedBytes
	if w.needs >= before || w.durable < g.storage.last || !isWorthIt {
		return g.err
	}
	fits := true
	g.guard(func() { fits = g.rewrite() })
	if g.err == nil && !fits {
		return ErrCannotMove
	}
	return g.err
}
