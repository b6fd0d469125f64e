package node

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

// handOverTicks is how long leaders get to move. One that stays costs balance
// or a quick election, and no more.
const handOverTicks = 30

// pollInterval is how often a change that is under way is looked at.
const pollInterval = 20 * time.Millisecond

// reshape changes the members, places the replicas anew, and waits until they
// and their leaders have moved. The groups go on moving if it gives up.
func (n *Node) reshape(ctx context.Context, edit func(m *cluster.Map, up map[uint16]bool) error) error {
	err := n.changeMap(ctx, func(m *cluster.Map) error {
		up, known := n.membersUp(), m.LastNode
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
	if err := n.until(ctx, n.isSettled); err != nil {
		return err
	}
	if err := n.untilOrAfter(ctx, handOverTicks, n.placeLeaders); err != nil {
		return err
	}
	return n.settle(ctx)
}

// settle lets go of what the groups have moved away from. Only a version of the
// map does that, so no later one can count on a replica that has been deleted.
func (n *Node) settle(ctx context.Context) error {
	for n.layout.Load().Next().Settle() {
		if err := n.until(ctx, n.isSettled); err != nil {
			return err
		}
		err := n.changeMap(ctx, func(m *cluster.Map) error {
			var settled bool
			n.control.actor.Call(func() { settled = n.isSettled(n.layout.Load()) })
			if !settled || !m.Settle() {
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

func (n *Node) membersUp() map[uint16]bool {
	up := map[uint16]bool{}
	n.control.actor.Call(func() {
		for node, r := range n.reports(n.layout.Load()) {
			up[node] = !r.failed && !r.stalled
		}
	})
	return up
}

// until waits for a condition, which it tests on the control actor.
func (n *Node) until(ctx context.Context, holds func(*layout) bool) error {
	for {
		var done bool
		n.control.actor.Call(func() { done = holds(n.layout.Load()) })
		switch {
		case done:
			return nil
		case n.closing.Load():
			return errClosed()
		case !n.sleep(ctx, pollInterval):
			return because(ctx.Err(), failf(txn.ErrOutcomeUnknown, "the change is still under way: `ordain status` shows the groups "+
				"that are moving, and `ordain cluster rebalance` finishes it"))
		}
	}
}

// sleep reports whether d passed before ctx ended.
func (n *Node) sleep(ctx context.Context, d time.Duration) bool {
	return sched.Sleep(n.runtime, d, ctx.Done())
}

func (n *Node) untilOrAfter(ctx context.Context, ticks uint64, holds func(*layout) bool) error {
	var last uint64
	return n.until(ctx, func(l *layout) bool {
		if last == 0 {
			last = n.control.ticks + ticks
		}
		return holds(l) || n.control.ticks >= last
	})
}

// isSettled reports whether every group is where the map wants it, and every
// member that is up and able knows so. Until it does, a replica would ask former members
// for their votes.
func (n *Node) isSettled(l *layout) bool {
	for node, r := range n.reports(l) {
		lacks := func(g cluster.Group) bool {
			v := r.replica(g.ID)
			return g.ReplicaOn(node) != 0 && !slices.Contains(r.troubled, g.ID) && (v == nil || !v.settled)
		}
		if !r.failed && !r.stalled && (r.version < l.Version || slices.ContainsFunc(l.Groups, lacks)) {
			return false
		}
	}
	return !slices.ContainsFunc(l.Groups, func(g cluster.Group) bool { return n.control.settled[g.ID] < g.Changed })
}

// placeLeaders asks for the hand-overs that are due, and reports whether none was.
func (n *Node) placeLeaders(l *layout) (placed bool) {
	placed = true
	for _, g := range l.Groups {
		at, to := l.leader(g.ID).node, g.ReplicaOn(g.Leader)
		if at == g.Leader || !n.isFitToLead(l, g.Leader, g.ID) {
			continue
		}
		placed = false
		if r := l.replica(g.ID); at == l.self && r != nil {
			r.HandOver([]uint64{to})
		} else if at != 0 {
			n.send(l, at, wire.Uint(wire.Uint(n.frame(l, at, handOverFrame, 16), g.ID), to))
		}
	}
	return placed
}

func (n *Node) isFitToLead(l *layout, node, group uint16) bool {
	if node == l.self {
		return n.control.own.isFitToLead(group)
	}
	p := n.control.peers[node]
	return p.up() && p.isFitToLead(group)
}

// Drain hands this node's leaderships to other voters, ahead of a Close. It
// gives up on those that nobody can take.
func (n *Node) Drain(ctx context.Context) {
	// The stop goes ahead whatever happens here.
	_ = n.untilOrAfter(ctx, silentTicks, func(l *layout) bool {
		drained := true
		for i, h := range l.replicas {
			view := h.View()
			heirs := slices.DeleteFunc(slices.Clone(view.Members.Voters), func(id uint64) bool { return !n.control.peers[vshard.NodeOf(id)].up() })
			if len(heirs) == 0 || len(heirs) < len(view.Members.Voters)/2+1 {
				continue
			}
			if view.Leads {
				heirs = slices.Concat(heirs[i%len(heirs):], heirs)
				fit := slices.DeleteFunc(slices.Clone(heirs), func(id uint64) bool { return !n.isFitToLead(l, vshard.NodeOf(id), h.id.Group) })
				h.HandOver(slices.Concat(fit, heirs))
			}
			drained = drained && !view.Leads && l.leader(h.id.Group).node != l.self && l.leader(h.id.Group).node != 0
		}
		return drained
	})
}
