package node

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/vshard"
)

// Status describes the node, and the cluster as the node sees it.
func (n *Node) Status() (status.Report, error) {
	if n.closing.Load() {
		return status.Report{}, errClosed()
	}
	l, log := n.layout.Load(), n.log.Stats()
	s := status.Report{IO: log.Backend, IOFallback: log.Fallback, DirectIO: log.Direct, DirectIOFallback: log.DirectFallback,
		LogBytes: log.Size, Format: describeFormat(l.Map), VShards: []status.VShard{}}
	for _, h := range l.replicas {
		if h.id.Group < vshard.Sequencer {
			s.VShards = append(s.VShards, describe(h, h.View()))
		}
	}
	n.control.actor.Call(func() {
		if l.Map != nil && isCluster(l.Map) {
			s.Cluster = n.describeCluster(l)
		}
		for _, p := range n.problems(l) {
			s.Problems = append(s.Problems, p.Problem)
		}
		s.Holds = n.describeHolds(l)
	})
	if s.Serving = len(s.Problems) == 0; !s.Serving {
		s.Problem = s.Problems[0].Cause + nextStep + s.Problems[0].Next
	}
	return s, nil
}

func describe(h hosted, view vshard.View) status.VShard {
	store := h.StoreStats()
	return status.VShard{ID: int(h.id.Group), Applied: view.Applied, Checkpoint: view.Checkpoint,
		Digest: fmt.Sprintf("%016x", view.Digest), Epochs: view.Epochs, Transactions: view.Transactions, Waiting: view.Waiting,
		MemtableBytes: store.MemtableBytes, TableBytes: store.TableBytes, Tables: store.Tables,
		Flushes: uint64(store.Flushes), Compactions: uint64(store.Compactions),
		WriteAmplification: store.WriteAmplification, SpaceAmplification: store.SpaceAmplification,
		PrefetchedKeys: uint64(store.PrefetchedKeys), ExecutionReads: uint64(store.UnprefetchedReads)}
}

// describeCluster runs on the control actor.
func (n *Node) describeCluster(l *layout) *status.Cluster {
	c := &status.Cluster{ID: fmt.Sprintf("%016x", l.ID), Self: int(l.self), VShards: l.VShards, Replicas: l.Replicas, Async: l.Async}
	n.control.own = n.report(l)
	reports, replicas := map[uint16]*report{}, map[uint16][]status.Replica{}
	waiting, newest := map[uint16]int{}, map[uint16]uint64{}
	for node, r := range n.reports(l) {
		reports[node] = r
		for _, v := range r.replicas {
			g := l.Group(v.group)
			learner := g != nil && l.Async && vshard.NodeOf(g.Voters[0]) != node
			replicas[v.group] = append(replicas[v.group], status.Replica{Node: int(node), Applied: v.applied, Learner: learner,
				Diverged: v.diverged, Failed: slices.Contains(r.troubled, v.group)})
			if newest[v.group] = max(newest[v.group], v.applied); v.leads {
				waiting[v.group] = v.waiting
			}
		}
	}
	for _, m := range l.Members {
		node := status.Node{ID: int(m.ID), Address: m.Address, Leaving: m.Leaving}
		if r := reports[m.ID]; r != nil {
			node.Up, node.Full, node.Failed, node.Stalled = true, r.full, r.failed, r.stalled && !r.full
		}
		c.Nodes = append(c.Nodes, node)
	}
	for _, g := range l.Groups {
		at := l.leader(g.ID)
		group := status.Group{Name: cluster.GroupName(g.ID), Leader: int(at.node), Term: uint64(at.term), Waiting: waiting[g.ID],
			Moving: n.control.settled[g.ID] < g.Changed, Replicas: replicas[g.ID]}
		for i := range group.Replicas {
			group.Replicas[i].Lag = newest[g.ID] - group.Replicas[i].Applied
		}
		for _, m := range l.Members {
			if reports[m.ID] == nil && g.ReplicaOn(m.ID) != 0 {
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
func (n *Node) Leaders() (Leaders, error) {
	l := n.layout.Load()
	if err := cmp.Or(n.failure.Load(), l.unable()); err != nil {
		return Leaders{}, err
	}
	if !isCluster(l.Map) {
		return Leaders{}, nil
	}
	leaders := Leaders{Cluster: l.ID, Addresses: []string{n.options.Address}, VShards: make([]uint32, l.VShards)}
	places := map[uint16]uint32{l.self: 1}
	for _, m := range l.Members {
		if m.ID != l.self {
			leaders.Addresses = append(leaders.Addresses, m.Address)
			places[m.ID] = uint32(len(leaders.Addresses))
		}
	}
	for i := range leaders.VShards {
		leaders.VShards[i] = places[l.leader(uint16(i)).node]
	}
	leaders.Sequencer = places[l.leader(vshard.Sequencer).node]
	return leaders, nil
}
