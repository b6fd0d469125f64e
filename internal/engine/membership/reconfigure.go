package membership

import (
	"context"
	"errors"
	"slices"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/frame"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

// handOverTicks is how long leaders get to move. One that stays costs balance
// or a quick election, and no more.
const handOverTicks = 30

// reconfigure changes the members, places the replicas anew, and waits until they
// and their leaders have moved. The groups go on moving if it gives up.
func (a *Admin) reconfigure(ctx context.Context, edit func(m *cluster.Map, up map[uint16]bool) error) error {
	err := a.changeMap(ctx, func(m *cluster.Map) error {
		up, known := a.membersUp(), m.LastNode
		if err := edit(m, up); err != nil {
			return err
		}
		// A new member has just answered a greeting.
		m.Place(func(node uint16) bool { return up[node] || node > known })
		return nil
	})
	if err != nil {
		return err
	}
	if err := a.until(ctx, a.isInPlace); err != nil {
		return err
	}
	if err := a.untilOrAfter(ctx, handOverTicks, a.placeLeaders); err != nil {
		return err
	}
	return a.dropDeparted(ctx)
}

// dropDeparted lets go of what the groups have moved away from. Only a version of the
// map does that, so no later one can count on a replica that has been deleted.
func (a *Admin) dropDeparted(ctx context.Context) error {
	for a.state.Layout().Next().Settle() {
		if err := a.until(ctx, a.isInPlace); err != nil {
			return err
		}
		err := a.changeMap(ctx, func(m *cluster.Map) error {
			var inPlace bool
			a.gossip.config.Actor.Call(func() { inPlace = a.isInPlace(a.state.Layout()) })
			if !inPlace || !m.Settle() {
				return errOvertaken
			}
			return nil
		})
		if !errors.Is(err, errOvertaken) {
			return err
		}
	}
	return nil
}

var errOvertaken = errors.New("another change of the cluster came first")

// membersUp counts a member that cannot write as down.
func (a *Admin) membersUp() map[uint16]bool {
	up := map[uint16]bool{}
	a.gossip.config.Actor.Call(func() {
		for node, r := range a.gossip.reports(a.state.Layout()) {
			up[node] = r.canWrite()
		}
	})
	return up
}

// until waits for a condition, which it tests on the control actor.
func (a *Admin) until(ctx context.Context, holds func(*nodestate.Layout) bool) error {
	for {
		var done bool
		a.gossip.config.Actor.Call(func() { done = holds(a.state.Layout()) })
		switch {
		case done:
			return nil
		case a.state.Closing.Load():
			return errs.Closed()
		case !a.state.Sleep(ctx, nodestate.PollInterval):
			return errs.Because(ctx.Err(), errs.Newf(txn.ErrOutcomeUnknown, "the change is still under way: `ordain status` shows the groups "+
				"that are moving, and `ordain cluster rebalance` finishes it"))
		}
	}
}

func (a *Admin) untilOrAfter(ctx context.Context, ticks uint64, holds func(*nodestate.Layout) bool) error {
	var last uint64
	return a.until(ctx, func(l *nodestate.Layout) bool {
		if last == 0 {
			last = a.gossip.ticks + ticks
		}
		return holds(l) || a.gossip.ticks >= last
	})
}

// isInPlace reports whether every group is where the map wants it, and every
// member that is up and can write knows so. Until it does, a replica would ask
// former members for their votes.
func (a *Admin) isInPlace(l *nodestate.Layout) bool {
	for node, r := range a.gossip.reports(l) {
		lacks := func(g cluster.Group) bool {
			v := r.replica(g.ID)
			return g.ReplicaOn(node) != 0 && !slices.Contains(r.troubled, g.ID) && (v == nil || !v.inPlace)
		}
		if r.canWrite() && (r.version < l.Version || slices.ContainsFunc(l.Groups, lacks)) {
			return false
		}
	}
	return !slices.ContainsFunc(l.Groups, func(g cluster.Group) bool { return a.gossip.reached[g.ID] < g.Changed })
}

// placeLeaders asks for the hand-overs that are due, and reports whether none was.
func (a *Admin) placeLeaders(l *nodestate.Layout) (placed bool) {
	placed = true
	for _, g := range l.Groups {
		at, to := l.Leader(g.ID).Node, g.ReplicaOn(g.Leader)
		if at == g.Leader || !a.gossip.isFitToLead(l, g.Leader, g.ID) {
			continue
		}
		placed = false
		if r := l.Replica(g.ID); at == l.Self && r != nil {
			r.HandOver([]uint64{to})
		} else if at != 0 {
			request := frame.Begin(l, at, frame.HandOver, 16)
			request = wire.Uint(request, g.ID)
			request = wire.Uint(request, to)
			a.gossip.config.Peers.Send(l, at, request)
		}
	}
	return placed
}

// ReceiveHandOver takes the body of a frame.HandOver.
func (a *Admin) ReceiveHandOver(l *nodestate.Layout, in *wire.Reader) {
	group, to := in.Uint16(), in.Uint64()
	if r := l.Replica(group); in.End() == nil && r != nil {
		r.HandOver([]uint64{to})
	}
}

// Drain hands this node's leaderships to other voters, ahead of a Close. It
// gives up on those that nobody can take.
func (a *Admin) Drain(ctx context.Context) {
	// The stop goes ahead whatever happens here.
	_ = a.untilOrAfter(ctx, silentTicks, func(l *nodestate.Layout) bool {
		drained := true
		for i, h := range l.Hosted {
			view := h.View()
			transferees := slices.DeleteFunc(slices.Clone(view.Members.Voters), func(id uint64) bool { return !a.gossip.peers[vshard.NodeOf(id)].up() })
			if len(transferees) == 0 || len(transferees) < len(view.Members.Voters)/2+1 {
				continue
			}
			if view.Leads {
				transferees = slices.Concat(transferees[i%len(transferees):], transferees)
				fit := slices.DeleteFunc(slices.Clone(transferees), func(id uint64) bool { return !a.gossip.isFitToLead(l, vshard.NodeOf(id), h.Group) })
				h.HandOver(slices.Concat(fit, transferees))
			}
			leader := l.Leader(h.Group).Node
			anotherLeads := !view.Leads && leader != l.Self && leader != 0
			drained = drained && anotherLeads
		}
		return drained
	})
}
