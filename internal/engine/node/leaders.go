package node

import (
	"slices"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/vshard"
)

// ailmentsTicks is how long what a peer has said of its ailments holds. It
// repeats them at each tick for as long as they last.
const ailmentsTicks = 4

// ailments are what keeps a running node from leading, beside a full or failed
// disk. A healthy node sends none, so a peer that does not know their frame is
// not bothered by it.
type ailments struct {
	stalled bool
	// troubled has the groups whose replica has failed, is damaged or is stuck.
	troubled []uint16
}

type heardAilments struct {
	ailments
	at uint64
}

func (a *ailments) appendTo(b []byte) []byte {
	b = wire.Bool(b, a.stalled)
	b = wire.Uint(b, len(a.troubled))
	for _, group := range a.troubled {
		b = wire.Uint(b, group)
	}
	return b
}

func readAilments(in *wire.Reader) (a ailments) {
	a.stalled = in.Bool()
	for count := in.Count(); count > 0 && in.Err() == nil; count-- {
		a.troubled = append(a.troubled, in.Uint16())
	}
	return a
}

// replica returns what r says of its node's replica of a group, or nil.
func (r *report) replica(group uint16) *replicaReport {
	i, found := slices.BinarySearchFunc(r.replicas, group, func(v replicaReport, g uint16) int { return int(v.group) - int(g) })
	if !found {
		return nil
	}
	return &r.replicas[i]
}

func (r *report) isFitToLead(group uint16) bool {
	v := r.replica(group)
	return v != nil && !v.diverged && !r.full && !r.failed && !r.stalled && !slices.Contains(r.troubled, group)
}

// fitMajority returns those voters of a group that are fit to lead it, if they
// are a majority. Otherwise the group needs its unfit replicas whoever leads, and
// a leader that stays can at least say what is wrong. The order varies by group,
// which spreads the leaderships of a sick node.
func (n *Node) fitMajority(l *layout, group uint16, voters []uint64) []uint64 {
	var fit []uint64
	for node, r := range n.reports(l) {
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
func (n *Node) chooseLeaders(l *layout) (changed bool) {
	c := &n.control
	leaders, terms := map[uint16]leader{}, map[uint16]uint64{}
	for node, r := range n.reports(l) {
		for _, v := range r.replicas {
			if v.group < vshard.Sequencer && v.clock > c.newestClock.Load() {
				c.newestClock.Store(v.clock)
			}
			if v.settled && v.leads {
				c.settled[v.group] = max(c.settled[v.group], r.version)
			}
			if v.leads && v.term > terms[v.group] {
				terms[v.group] = v.term
				leaders[v.group] = leader{node: node, term: uint32(v.term), full: r.full, congested: v.waiting >= n.options.Limits.Waiting}
			} else if v.diverged && terms[v.group] == 0 {
				leaders[v.group] = leader{diverged: true}
			}
		}
	}
	for _, g := range l.Groups {
		now := leaders[g.ID]
		now.yielding = now.full && n.fitMajority(l, g.ID, g.Voters) != nil
		if isCluster(l.Map) && now.node != 0 && !now.same(l.leader(g.ID)) {
			n.logElection(l, g.ID, now.node, terms[g.ID])
		}
		changed = l.leaderSlot(g.ID).Swap(now.pack()) != now.pack() || changed
	}
	return changed
}

func (n *Node) logElection(l *layout, group, winner uint16, term uint64) {
	if r := l.replica(group); winner == l.self && r != nil {
		n.options.Logger.Info("became the leader", "group", cluster.GroupName(group), "term", term, "waiting", r.View().Waiting)
	} else {
		n.options.Logger.Info("a peer leads", "group", cluster.GroupName(group), "term", term, "peer", l.address(winner))
	}
}
