package node

import (
	"strconv"

	"github.com/ordaindb/ordain/internal/engine/metrics"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

// registerMetrics comes when all that they read is open.
func (n *Node) registerMetrics() error {
	registerer := n.options.Metrics
	if registerer == nil {
		return nil
	}
	collector := n.metrics.Collector(n.sample)
	if err := registerer.Register(collector); err != nil {
		return because(err, failf(txn.ErrInvalidArgument, "the metrics could not be registered (%v): "+
			"give each database labels of its own, with prometheus.WrapRegistererWith", err))
	}
	n.release = append(n.release, infallible(func() { registerer.Unregister(collector) }))
	return nil
}

func (n *Node) sample() metrics.Sample {
	l := n.layout.Load()
	s := metrics.Sample{Full: n.full.Load(), Failed: n.failure.Load() != nil,
		Log: n.log.Stats(), Classes: n.governor.States(n.runtime.Now())}
	n.control.actor.Call(func() {
		for _, p := range n.problems(l) {
			s.Problems = append(s.Problems, metrics.Problem{Kind: p.Kind, Group: p.Group, File: p.file})
		}
		for i := 0; l.self != 0 && i < len(l.Members); i++ {
			if m := l.Members[i]; m.ID != l.self {
				s.Peers = append(s.Peers, metrics.Peer{Address: m.Address, Up: n.control.peers[m.ID].up()})
			}
		}
		for _, h := range n.describeHolds(l) {
			s.OldestHoldSeconds = max(s.OldestHoldSeconds, h.AgeSeconds)
		}
	})
	s.Serving = !n.closing.Load() && len(s.Problems) == 0
	n.gateway.mu.Lock()
	s.InboxCalls, s.InboxBytes = n.gateway.calls.count, n.gateway.bytes
	n.gateway.mu.Unlock()
	for _, h := range l.replicas {
		s.Replicas = append(s.Replicas, metrics.Replica{Name: groupLabel(h.id.Group), View: h.View(), Store: h.StoreStats(),
			HasLeader: l.leader(h.id.Group).node != 0})
	}
	return s
}

func groupLabel(group uint16) string {
	switch group {
	case vshard.Sequencer:
		return "sequencer"
	case vshard.Metadata:
		return "metadata"
	}
	return strconv.Itoa(int(group))
}

// refused counts a transaction that was not admitted, and returns err.
func (n *Node) refused(err error) error {
	n.metrics.Refused(err)
	return err
}
