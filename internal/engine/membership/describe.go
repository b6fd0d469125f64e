package membership

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/vshard"
)

// Describe returns the cluster as this node sees it.
func (g *Gossip) Describe(l *nodestate.Layout) *status.Cluster {
	c := &status.Cluster{ID: fmt.Sprintf("%016x", l.ID), Self: int(l.Self), VShards: l.VShards, Replicas: l.Replicas, Async: l.Async}
	g.own = g.makeReport(l)
	reports, replicas := map[uint16]*report{}, map[uint16][]status.Replica{}
	waiting, newest := map[uint16]int{}, map[uint16]uint64{}
	for node, r := range g.reports(l) {
		reports[node] = r
		for _, v := range r.replicas {
			wanted := l.Group(v.group)
			learner := wanted != nil && l.Async && vshard.NodeOf(wanted.Voters[0]) != node
			replicas[v.group] = append(replicas[v.group], status.Replica{Node: int(node), Applied: v.applied, Learner: learner,
				Diverged: v.diverged, Failed: slices.Contains(r.troubled, v.group)})
			newest[v.group] = max(newest[v.group], v.applied)
			if v.leads {
				waiting[v.group] = v.waiting
			}
		}
	}
	for _, m := range l.Members {
		node := status.Node{ID: int(m.ID), Address: m.Address, Leaving: m.Leaving, NewestFormat: int(g.newestFormatOf(l, m.ID))}
		if r := reports[m.ID]; r != nil {
			node.Up, node.Full, node.Failed, node.Stalled = true, r.full, r.failed, r.stalled && !r.full
		}
		c.Nodes = append(c.Nodes, node)
	}
	for _, wanted := range l.Groups {
		at := l.Leader(wanted.ID)
		group := status.Group{Name: cluster.GroupName(wanted.ID), Leader: int(at.Node), Term: uint64(at.Term), Waiting: waiting[wanted.ID],
			Moving: g.reached[wanted.ID] < wanted.Changed, Replicas: replicas[wanted.ID]}
		for i := range group.Replicas {
			group.Replicas[i].Lag = newest[wanted.ID] - group.Replicas[i].Applied
		}
		for _, m := range l.Members {
			if reports[m.ID] == nil && wanted.ReplicaOn(m.ID) != 0 {
				group.Replicas = append(group.Replicas, status.Replica{Node: int(m.ID), Down: true})
			}
		}
		c.Groups = append(c.Groups, group)
	}
	return c
}

// Leaders says where a cluster's leaders are, as far as one node knows.
type Leaders struct {
	Cluster uint64
	// Addresses has the members, this node first.
	Addresses []string
	// A leader is a place in Addresses, from 1, or 0 if none is known.
	VShards   []uint32
	Sequencer uint32
}

// Leaders is cheap enough for every client to ask often. The result is zero
// outside a cluster.
func (a *Admin) Leaders() (Leaders, error) {
	l := a.state.Layout()
	if err := cmp.Or(a.state.Failure.Load(), l.Unable()); err != nil {
		return Leaders{}, err
	}
	if !l.IsCluster() {
		return Leaders{}, nil
	}
	leaders := Leaders{Cluster: l.ID, Addresses: []string{a.config.Address}, VShards: make([]uint32, l.VShards)}
	places := map[uint16]uint32{l.Self: 1}
	for _, m := range l.Members {
		if m.ID != l.Self {
			leaders.Addresses = append(leaders.Addresses, m.Address)
			places[m.ID] = uint32(len(leaders.Addresses))
		}
	}
	for i := range leaders.VShards {
		leaders.VShards[i] = places[l.Leader(uint16(i)).Node]
	}
	leaders.Sequencer = places[l.Leader(vshard.Sequencer).Node]
	return leaders, nil
}

// PeersHolds describes the oldest hold of each peer that has one.
func (g *Gossip) PeersHolds(l *nodestate.Layout) (all []status.Hold) {
	for id, p := range g.peers {
		if p.up() && p.protected != math.MaxUint64 {
			age := time.Duration(g.ticks-p.protectedSince) * raftlog.TickInterval
			all = append(all, status.Hold{Holder: "peer " + l.Address(id), Timestamp: p.protected, AgeSeconds: age.Seconds()})
		}
	}
	return all
}
