package health

import "github.com/ordaindb/ordain/internal/engine/metrics"

// Sample returns the node's figures at a scrape, but for the gateway's. It is for
// any goroutine but the actor.
func (m *Monitor) Sample() metrics.Sample {
	l := m.state.Layout()
	version := describeFormat(l.Map)
	s := metrics.Sample{Full: m.state.Full.Load(), Failed: m.state.Failure.Load() != nil, Log: m.config.Log.Stats(),
		Format: version.Active, FinalizeDue: version.FinalizeDue}
	m.config.Actor.Call(func() {
		for _, p := range m.problems(l) {
			s.Problems = append(s.Problems, metrics.Problem{Kind: p.Kind, Group: p.Group, File: p.file})
		}
		for i := 0; l.Self != 0 && i < len(l.Members); i++ {
			if member := l.Members[i]; member.ID != l.Self {
				s.Peers = append(s.Peers, metrics.Peer{Address: member.Address, Up: m.config.Peers.IsUp(member.ID)})
			}
		}
		if holds := m.holds(l); len(holds) > 0 {
			s.OldestHoldSeconds = holds[0].AgeSeconds
		}
	})
	s.Serving = !m.state.Closing.Load() && len(s.Problems) == 0
	for _, h := range l.Hosted {
		s.Replicas = append(s.Replicas, metrics.Replica{Name: metrics.GroupLabel(h.Group), View: h.View(), Store: h.StoreStats(),
			HasLeader: l.Leader(h.Group).Node != 0})
	}
	return s
}
