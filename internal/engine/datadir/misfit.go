package datadir

import (
	"maps"
	"path/filepath"
	"slices"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/raftlog"
)

// No file names the database or the moment that it belongs to. So the parts are
// judged by the order in which a node writes them, which holds after any crash:
//
//   - A replica has a store before NODE lists it, and is listed before it logs.
//   - An entry is in the log before it is applied, and stays there until a
//     checkpoint holds it. Only a snapshot puts a store ahead of its log, and
//     a group's only voter gets none.
//   - A message is acknowledged after it is logged, and logged after it is sent.

// Misfit is a part of a directory that does not belong with the others.
type Misfit struct {
	*fault.Corruption
	// Store is the replica whose store disagrees with the log, if that is the fault.
	Store raftlog.Replica
}

// Misfits returns what no crash can have left.
func (s *Survey) Misfits() (found []Misfit) {
	if s.isFormerMember() {
		return nil
	}
	if corruption := s.checkIdentity(); corruption != nil {
		return []Misfit{{Corruption: corruption}}
	}
	groups := slices.Sorted(maps.Keys(s.parts))
	wholeLog := s.hasWholeLog()
	for _, group := range groups {
		p := s.parts[group]
		corruption := s.checkPlace(p)
		if corruption == nil {
			corruption = s.checkClock(p, wholeLog)
		}
		if corruption != nil {
			found = append(found, Misfit{Corruption: corruption, Store: p.Replica})
		}
	}
	if len(found) > 0 || !s.isSingleNode() {
		return found
	}
	for _, group := range groups {
		if corruption := s.checkMessages(s.parts[group]); corruption != nil {
			return []Misfit{{Corruption: corruption}}
		}
	}
	return nil
}

// isFormerMember reports whether the node has left its cluster. It keeps its files,
// and never runs them.
func (s *Survey) isFormerMember() bool {
	return s.identity.Map != nil && s.identity.Map.MemberWith(s.identity.Token) == nil
}

// isSingleNode reports whether the database has never been a cluster. Its one
// log then has every entry that any group has committed.
func (s *Survey) isSingleNode() bool {
	return s.identity.Map != nil && !s.identity.Map.IsCluster()
}

// wasPromoted reports whether replicas and stores may be left of the map before.
func (s *Survey) wasPromoted() bool { return s.identity.Map != nil && s.identity.Map.Parent != 0 }

func (s *Survey) checkIdentity() *fault.Corruption {
	path, m := filepath.Join(s.dir, identityName), s.identity.Map
	if stored := s.storedMap; stored != nil && stored.ID != m.ID && stored.ID != m.Parent && stored.Parent != m.ID {
		return misfit(path, "it names the database %016x, and the metadata store %016x", m.ID, stored.ID)
	}
	for _, r := range s.logged {
		if !slices.Contains(s.identity.Replicas, r) && !s.mayHaveDropped(r) {
			return misfit(path, "it does not list replica %d of %s, which has written to the log", r.ID, cluster.GroupName(r.Group))
		}
	}
	return nil
}

// mayHaveDropped reports whether the map knows r, and no longer wants it.
func (s *Survey) mayHaveDropped(r raftlog.Replica) bool {
	m := s.identity.Map
	if m == nil || s.isSingleNode() {
		return false
	}
	placedAt, group := r.ID>>16, m.Group(r.Group)
	return s.wasPromoted() || group != nil && placedAt <= m.Version && !group.Keeps(r.ID)
}

// checkPlace checks that the log goes on from the checkpoint.
func (s *Survey) checkPlace(p *part) *fault.Corruption {
	folder, history := Store(s.dir, p.Group), s.Histories.Of(p.Replica)
	if g := s.identity.Map.Group(p.Group); p.Index == 0 && g != nil && g.Bootstrap == p.ID {
		return misfit(folder, "the store has no checkpoint, though the group began with it")
	}
	isOnlyVoter := p.Members.IsOnlyVoter(p.ID)
	if history == nil {
		// A new or restored store is still in the founding term.
		hasRun := p.Term > raftlog.Founding().Term && !s.wasPromoted()
		if hasRun && (isOnlyVoter || !p.Members.Has(p.ID)) {
			return misfit(folder, "the store holds entry %d, and the log has nothing of its replica", p.Index)
		}
		return nil
	}
	switch base, last := history.Bounds(); {
	case base.Index > p.Index:
		return misfit(folder, "the store is older than the log: it ends at entry %d, and the log begins at entry %d", p.Index, base.Index+1)
	case history.Holds(p.EntryID):
		return nil
	case !isOnlyVoter && !s.isSingleNode():
		return nil // A snapshot was installed, and the crash came before its record.
	case p.Index > last.Index:
		return misfit(folder, "the store is newer than the log: it holds entry %d, and the log ends at entry %d", p.Index, last.Index)
	}
	return misfit(folder, "the store's entry %d, of term %d, is not the log's", p.Index, p.Term)
}

// hasWholeLog reports whether the log has every entry that can have moved a clock.
func (s *Survey) hasWholeLog() bool {
	beginsLater := func(r raftlog.Replica) bool {
		history := s.Histories.Of(r)
		return history == nil || !history.Holds(raftlog.Founding()) || s.parts[r.Group] == nil
	}
	return s.isSingleNode() && !slices.ContainsFunc(s.identity.Replicas, beginsLater)
}

// checkClock tells the checkpoint from one at the same entry of another log.
func (s *Survey) checkClock(p *part, wholeLog bool) *fault.Corruption {
	history, entry := s.Histories.Of(p.Replica), p.lastApplied
	isInLog := p.hasClock && entry.position != 0 && history.Holds(p.EntryID) && history.Position(entry.index) == entry.position
	if isInLog && (p.clock < entry.lowest || wholeLog && p.clock > entry.highest) {
		return misfit(Store(s.dir, p.Group), "the store is not the result of this log: its entry %d was made at another time", entry.index)
	}
	return nil
}

// checkMessages checks what p knows of its partners against their own state.
func (s *Survey) checkMessages(p *part) *fault.Corruption {
	for _, group := range slices.Sorted(maps.Keys(p.exchanges)) {
		partner := s.parts[group]
		if partner == nil {
			continue
		}
		own, theirs := p.exchanges[group], partner.exchanges[p.Group]
		folder, name := Store(s.dir, group), cluster.GroupName(p.Group)
		if own.acknowledged > theirs.received {
			return misfit(folder, "it has %d messages from %s, and has acknowledged %d", theirs.received, name, own.acknowledged)
		}
		if !partner.hasMore && own.received > theirs.sent {
			return misfit(folder, "it has sent %d messages to %s, which has received %d", theirs.sent, name, own.received)
		}
	}
	return nil
}
