package cluster

import (
	"cmp"
	"slices"

	"github.com/ordaindb/ordain/vshard"
)

// metadataVoters is the least size of the metadata group, given enough nodes.
const metadataVoters = 3

// Place moves as few replicas as it takes to give every group its number of
// them, on members that stay, evenly. Only nodes that are up get new ones. It
// also spreads the leaders.
func (m *Map) Place(up func(node uint16) bool) {
	p := placer{Map: m, up: up, load: map[uint16]int{}, nodes: make([][]uint16, len(m.Groups))}
	for _, n := range m.Members {
		if !n.Leaving {
			p.staying = append(p.staying, n.ID)
		}
	}
	if m.Async {
		p.choosePrimary()
	}
	for i := range m.Groups {
		p.keep(i)
	}
	for i := range m.Groups {
		p.fill(i)
	}
	for p.moveOne() {
	}
	for i := range m.Groups {
		p.assign(i)
	}
	p.spreadLeaders()
}

type placer struct {
	*Map
	up      func(uint16) bool
	staying []uint16
	// primary is the only voter, in an asynchronous cluster.
	primary uint16
	// nodes has the chosen nodes of each group, and load each node's vShards.
	nodes [][]uint16
	load  map[uint16]int
}

func (p *placer) choosePrimary() {
	p.primary = vshard.NodeOf(p.Groups[0].Voters[0])
	if !slices.Contains(p.staying, p.primary) {
		p.primary = p.staying[max(0, slices.IndexFunc(p.staying, p.up))]
	}
}

// eligible returns the nodes that a group may be on, and how many it needs.
func (p *placer) eligible(group uint16) ([]uint16, int) {
	switch {
	case group >= vshard.Sequencer && p.Async:
		return []uint16{p.primary}, 1
	case group == vshard.Metadata:
		return p.staying, max(p.Replicas, metadataVoters)
	case group == vshard.Sequencer:
		chosen := slices.DeleteFunc(slices.Clone(p.staying), func(n uint16) bool { return !p.Member(n).Sequences })
		if len(chosen) > 0 {
			return chosen, len(chosen)
		}
	}
	return p.staying, p.Replicas
}

func (p *placer) put(i int, node uint16) {
	p.nodes[i] = append(p.nodes[i], node)
	if i < p.VShards {
		p.load[node]++
	}
}

func (p *placer) keep(i int) {
	g := &p.Groups[i]
	eligible, count := p.eligible(g.ID)
	if p.Async {
		p.put(i, p.primary)
	}
	for _, node := range eligible {
		if len(p.nodes[i]) < count && g.ReplicaOn(node) != 0 && node != p.primary {
			p.put(i, node)
		}
	}
}

func (p *placer) fill(i int) {
	eligible, count := p.eligible(p.Groups[i].ID)
	for len(p.nodes[i]) < count {
		node, found := p.lightest(i, eligible)
		if !found {
			return
		}
		p.put(i, node)
	}
}

// lightest returns the least loaded node that could take a replica of group i.
func (p *placer) lightest(i int, eligible []uint16) (best uint16, found bool) {
	for _, node := range eligible {
		if p.up(node) && !slices.Contains(p.nodes[i], node) && (!found || p.load[node] < p.load[best]) {
			best, found = node, true
		}
	}
	return best, found
}

// moveOne makes the move that evens the load out most, if any does.
func (p *placer) moveOne() bool {
	var group, place int
	var to uint16
	gain := 1
	for i := range p.VShards {
		target, found := p.lightest(i, p.staying)
		for j, from := range p.nodes[i] {
			if found && from != p.primary && p.load[from]-p.load[target] > gain {
				group, place, to, gain = i, j, target, p.load[from]-p.load[target]
			}
		}
	}
	if gain > 1 {
		p.load[p.nodes[group][place]]--
		p.load[to]++
		p.nodes[group][place] = to
	}
	return gain > 1
}

// assign turns the chosen nodes into replicas.
func (p *placer) assign(i int) {
	g := &p.Groups[i]
	var voters, learners []uint64
	for _, node := range p.nodes[i] {
		id := cmp.Or(g.ReplicaOn(node), replicaOn(g.Departing, node), p.newReplica(node))
		if p.Async && node != p.primary {
			learners = append(learners, id)
		} else {
			voters = append(voters, id)
		}
	}
	slices.Sort(voters)
	slices.Sort(learners)
	if len(voters) > 0 && (!slices.Equal(voters, g.Voters) || !slices.Equal(learners, g.Learners)) {
		before := slices.Concat(g.Voters, g.Learners, g.Departing)
		g.Voters, g.Learners, g.Changed = voters, learners, p.Version
		g.Departing = slices.DeleteFunc(before, g.Members().Has)
	}
}

func (p *placer) spreadLeaders() {
	led := map[uint16]int{}
	cost := func(g *Group, node uint16) int {
		switch {
		case !p.up(node):
			return 1 << 30
		case node == g.Leader:
			return 2*led[node] - 1
		}
		return 2 * led[node]
	}
	for i := range p.Groups {
		g := &p.Groups[i]
		g.Leader = vshard.NodeOf(slices.MinFunc(g.Voters, func(a, b uint64) int {
			return cost(g, vshard.NodeOf(a)) - cost(g, vshard.NodeOf(b))
		}))
		led[g.Leader]++
	}
}

// Promote returns the Map of a new database, with a new ID, in which node is
// the primary of an asynchronous one-vShard cluster whose primary is lost. The
// other replicas get new IDs, so they start again from the new primary's data.
func (m *Map) Promote(node uint16, id uint64) *Map {
	next := m.Next()
	next.ID, next.Parent, next.Groups = id, m.ID, nil
	lost := vshard.NodeOf(m.Groups[0].Voters[0])
	next.Members = slices.DeleteFunc(next.Members, func(n Member) bool { return n.ID == lost })
	next.Member(node).Leaving = false
	next.Found(0, node)
	next.Found(vshard.Metadata, node)
	next.Place(func(uint16) bool { return true })
	return next
}
