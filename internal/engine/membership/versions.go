package membership

import (
	"context"
	"slices"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/txn"
)

// announceTicks is how long Finalize waits to hear every member.
const announceTicks = 2 * silentTicks

type heardAnnouncement struct {
	announcement
	// at is the tick at which it came. A report that comes after the tick
	// validUntil is from a binary that announces nothing.
	at, validUntil uint64
}

// ReceiveAnnouncement takes the body of a frame.Announcement, on any goroutine.
func (g *Gossip) ReceiveAnnouncement(from uint16, in *wire.Reader) {
	a := readAnnouncement(in)
	if in.Err() != nil {
		return
	}
	g.config.Actor.Post(func() {
		was := g.announced[from]
		g.announced[from] = &heardAnnouncement{announcement: a, at: g.ticks, validUntil: g.ticks + silentTicks}
		changed := was == nil || !slices.Equal(was.procedures, a.procedures)
		l := g.state.Layout()
		for _, m := range a.absent {
			isUnheard := m.node != l.Self && g.peers[m.node] == nil && g.announced[m.node] == nil
			if isUnheard && l.Member(m.node) != nil {
				// Its own first report ends this hearsay.
				g.announced[m.node] = &heardAnnouncement{announcement: announcement{active: a.active, procedures: m.procedures}}
				changed = true
			}
		}
		if changed {
			g.findLackingProcedures(l)
		}
	})
}

// currentAnnouncement returns the one that goes with a peer's report, or nil. It
// forgets one from an earlier run.
func (g *Gossip) currentAnnouncement(l *nodestate.Layout, node uint16) *heardAnnouncement {
	a := g.announced[node]
	if a != nil && (a.validUntil == 0 || g.ticks > a.validUntil) {
		delete(g.announced, node)
		g.findLackingProcedures(l)
		return nil
	}
	return a
}

// newestFormatOf returns the highest version that a member knows, or 0 if it is down.
func (g *Gossip) newestFormatOf(l *nodestate.Layout, node uint16) format.Version {
	switch a := g.announced[node]; {
	case node == l.Self:
		return format.Newest
	case !g.IsUp(node):
		return 0
	case a == nil:
		return format.V1
	default:
		return a.newest
	}
}

// logFormat says that a finalize is due, and when it has happened.
func (g *Gossip) logFormat(l *nodestate.Layout) {
	switch active := l.ActiveFormat(); {
	case active == g.logged:
		return
	case active < format.Newest:
		g.state.Logger.Info("the database keeps an older format version, so that an older release can still open it. "+
			"Next: once every node runs this release for good, run `ordain cluster finalize`", "active", active, "newest", format.Newest)
	case g.logged != 0:
		g.state.Logger.Info("the format version has been raised", "active", active)
	}
	g.logged = l.ActiveFormat()
}

// findLackingProcedures goes by each member's last announcement, also if it is
// down, since it will apply the log when it returns. Of one that has announced
// nothing, nothing is known.
func (g *Gossip) findLackingProcedures(l *nodestate.Layout) {
	if l.Map == nil {
		return
	}
	isAwaited := func(m cluster.Member) bool { return m.ID != l.Self && g.peers[m.ID] == nil && g.announced[m.ID] == nil }
	if g.ticks < silentTicks && slices.ContainsFunc(l.Members, isAwaited) {
		return
	}
	lacking := map[exec.ProcedureID]string{}
	for _, m := range l.Members {
		a := g.announced[m.ID]
		if isGone := m.Leaving && !g.IsUp(m.ID); a == nil || isGone {
			continue
		}
		for _, p := range g.config.Procedures {
			if !slices.Contains(a.procedures, p) {
				lacking[p] = m.Address
			}
		}
	}
	g.lacking.Store(&lacking)
}

// Lacks returns the address of a member that lacks a procedure which is registered
// here, or "". Just after a start it is not known yet. It is for any goroutine.
func (g *Gossip) Lacks(name []byte, version uint32) (address string, known bool) {
	lacking := g.lacking.Load()
	if lacking == nil {
		return "", false
	}
	return (*lacking)[exec.ProcedureID{Name: string(name), Version: version}], true
}

// Finalize raises the database's active format version to the newest that this
// binary knows, after which no older binary can open it or be a member. It is
// refused unless every member announces that version while it runs.
func (a *Admin) Finalize(ctx context.Context) error {
	l := a.state.Layout()
	switch {
	case a.state.Closing.Load():
		return errs.Closed()
	case l.Unable() != nil:
		return l.Unable()
	case l.ActiveFormat() >= format.Newest:
		return nil
	case !l.IsCluster():
		return a.config.ChangeMap(func(now *cluster.Map) *cluster.Map {
			next := now.Next()
			next.Format = format.Newest
			return next
		})
	}
	err := a.changeMap(ctx, func(m *cluster.Map) error {
		m.Format = format.Newest
		return a.awaitAnnouncements(ctx, m)
	})
	if err != nil {
		return err
	}
	// One that misses the new map now gets it when it is next heard.
	return a.untilOrAfter(ctx, announceTicks, func(l *nodestate.Layout) bool {
		return !slices.ContainsFunc(l.Members, func(m cluster.Member) bool {
			heard := a.gossip.announced[m.ID]
			return heard != nil && heard.active < format.Newest
		})
	})
}

// awaitAnnouncements fails unless each member of m announces its format from now on.
// An earlier word is not enough: the member may have been rolled back since.
func (a *Admin) awaitAnnouncements(ctx context.Context, m *cluster.Map) error {
	g := a.gossip
	var since uint64
	g.config.Actor.Call(func() { since = g.ticks })
	var refusal error
	err := a.untilOrAfter(ctx, announceTicks, func(l *nodestate.Layout) bool {
		refusal = nil
		for _, member := range m.Members {
			heard, newest := g.announced[member.ID], g.newestFormatOf(l, member.ID)
			switch {
			case member.ID == l.Self:
			case newest != 0 && newest < m.Format:
				refusal = errTooOld(member.Address, newest, m.Format)
				return false
			case newest == 0 || heard.at <= since:
				refusal = errs.Newf(txn.ErrUnavailable, "the node at %s is down, and has not announced that it knows format version %d. "+
					"Next: start it with this release, or take it out with `ordain cluster remove`, and finalize again", member.Address, m.Format)
			}
		}
		return refusal == nil
	})
	if err != nil {
		return errs.Because(err, errs.Newf(txn.ErrUnavailable, "the members were not all heard in time, and nothing has changed"))
	}
	return refusal
}

func errTooOld(address string, knows, needed format.Version) error {
	return errs.Newf(txn.ErrInvalidArgument, "the node at %s runs a release that knows only format version %d, and version %d is needed. "+
		"Next: upgrade that node, and run the command again", address, knows, needed)
}
