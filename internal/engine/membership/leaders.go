package membership

import (
	"slices"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/vshard"
)

// Successors returns the voters that should lead a group in place of its replica
// here. There are none while that is fit to lead.
func (g *Gossip) Successors(l *nodestate.Layout, h nodestate.Hosted) []uint64 {
	if g.own.isFitToLead(h.Group) {
		return nil
	}
	return g.fitMajority(l, h.Group, h.View().Members.Voters)
}

func (g *Gossip) isFitToLead(l *nodestate.Layout, node, group uint16) bool {
	r := g.reportOf(l, node)
	return r != nil && r.isFitToLead(group)
}

// fitMajority returns those voters of a group that are fit to lead it, if they
// are a majority. Otherwise the group needs its unfit replicas whoever leads, and
// a leader that stays can at least say what is wrong. The order varies by group,
// which spreads the leaderships of a sick node.
func (g *Gossip) fitMajority(l *nodestate.Layout, group uint16, voters []uint64) []uint64 {
	var fit []uint64
	for node, r := range g.reports(l) {
		i := slices.IndexFunc(voters, func(id uint64) bool { return vshard.NodeOf(id) == node })
		if i >= 0 && r.isFitToLead(group) {
			fit = append(fit, voters[i])
		}
	}
	if len(fit) <= len(voters)/2 {
		return nil
	}
	first := int(group) % len(fit)
	return slices.Concat(fit[first:], fit[:first])
}

// chooseLeaders believes, for each group, the claim with the highest term. It
// reports whether any leader has changed.
func (g *Gossip) chooseLeaders(l *nodestate.Layout) (changed bool) {
	leaders, terms := map[uint16]nodestate.Leader{}, map[uint16]uint64{}
	for node, r := range g.reports(l) {
		for _, v := range r.replicas {
			if v.group < vshard.Sequencer && v.clock > g.state.NewestClock.Load() {
				g.state.NewestClock.Store(v.clock)
			}
			if v.inPlace && v.leads {
				g.reached[v.group] = max(g.reached[v.group], r.version)
			}
			if v.leads && v.term > terms[v.group] {
				terms[v.group] = v.term
				leaders[v.group] = nodestate.Leader{Node: node, Term: uint32(v.term), Full: r.full, Congested: v.waiting >= g.config.WaitingLimit}
			} else if v.diverged && terms[v.group] == 0 {
				leaders[v.group] = nodestate.Leader{Diverged: true}
			}
		}
	}
	for _, group := range l.Groups {
		now := leaders[group.ID]
		now.Yielding = now.Full && g.fitMajority(l, group.ID, group.Voters) != nil
		if l.IsCluster() && now.Node != 0 && !now.Same(l.Leader(group.ID)) {
			g.logElection(l, group.ID, now.Node, terms[group.ID])
		}
		if l.SetLeader(group.ID, now) {
			changed = true
		}
	}
	return changed
}

func (g *Gossip) logElection(l *nodestate.Layout, group, winner uint16, term uint64) {
	if r := l.Replica(group); winner == l.Self && r != nil {
		g.state.Logger.Info("became the leader", "group", cluster.GroupName(group), "term", term, "waiting", r.View().Waiting)
	} else {
		g.state.Logger.Info("a peer leads", "group", cluster.GroupName(group), "term", term, "peer", l.Address(winner))
	}
}
