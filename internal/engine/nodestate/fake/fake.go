// Package fake stands in for the rest of a node, in the tests of one of its parts.
package fake

import (
	"fmt"
	"log/slog"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/frame"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/vshard"
)

// Map returns a cluster whose nodes n1, n2 and so on have the IDs and tokens 1, 2
// and so on, and a replica of every group each.
func Map(nodes, vShards int) *cluster.Map {
	m := cluster.New(7, 1, vShards)
	m.Replicas, m.Members[0].Address = nodes, "n1"
	m.Found(vshard.Metadata, 1)
	m = m.Next()
	for node := 2; node <= nodes; node++ {
		m.Add(fmt.Sprint("n", node), uint64(node))
	}
	m.Place(func(uint16) bool { return true })
	return m
}

// State returns that of one node of m. replica gives its replica of each group.
func State(runtime sched.Runtime, m *cluster.Map, node uint16, replica func(group uint16) nodestate.Replica) *nodestate.State {
	s := nodestate.New(runtime, slog.New(slog.DiscardHandler))
	var hosted []nodestate.Hosted
	for _, g := range m.Groups {
		hosted = append(hosted, nodestate.Hosted{Group: g.ID, ID: g.ReplicaOn(node), Replica: replica(g.ID)})
	}
	s.Publish(m, uint64(node), hosted)
	return s
}

// Replica only shows what a test sets. A test embeds it and adds the methods that
// its part calls: any other panics.
type Replica struct {
	nodestate.Replica
	Shown   vshard.View
	IsStuck bool
}

// View implements nodestate.Replica.
func (r *Replica) View() vshard.View { return r.Shown }

// StoreStats implements nodestate.Replica.
func (r *Replica) StoreStats() lsm.Stats { return lsm.Stats{} }

// Stuck implements nodestate.Replica.
func (r *Replica) Stuck() (uint64, bool) { return r.Shown.Applied + 1, r.IsStuck }

// Network is a frame.Network that hands each frame to a function, on a task of its own.
type Network struct {
	Runtime sched.Runtime
	Deliver func(h frame.Header, body *wire.Reader)
}

// Send implements frame.Network.
func (n Network) Send(address string, data []byte) {
	n.Runtime.Go(func() {
		in := wire.NewReader(data)
		h, err := frame.ReadHeader(address, &in)
		if err != nil {
			panic(err)
		}
		n.Deliver(h, &in)
	})
}
