package node

import (
	"sync/atomic"

	"github.com/ordaindb/ordain/internal/engine/frame"
	"github.com/ordaindb/ordain/internal/engine/gateway"
	"github.com/ordaindb/ordain/internal/engine/membership"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/internal/engine/reader"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/vshard"
)

// replicaHost joins a node's replicas to its parts. It is their vshard.Host.
type replicaHost struct {
	*gateway.Gateway
	state  *nodestate.State
	peers  frame.Sender
	reader *reader.Reader
	gossip *membership.Gossip
	// fail stops the node, and mapStored has it adopt the metadata group's map.
	fail      func(error)
	mapStored func()
	// backlogged counts the replicas at which sequencer epochs queue up.
	backlogged atomic.Int32
}

func (h *replicaHost) Now() uint64 { return h.state.Now() }

func (h *replicaHost) Format() format.Version {
	if l := h.state.Layout(); l.Map != nil {
		return l.ActiveFormat()
	}
	return format.V1
}

func (h *replicaHost) Leader(group uint16) uint16 { return h.state.Layout().Leader(group).Node }

func (h *replicaHost) ProtectedTimestamp() uint64 {
	return min(h.reader.Protected(), h.gossip.PeersProtected())
}

func (h *replicaHost) Send(node uint16, m vshard.Envelope) {
	l := h.state.Layout()
	if node != l.Self {
		b := wire.Uint(frame.Begin(l, node, frame.Replica, len(m.Body)), m.Group)
		h.peers.Send(l, node, append(b, m.Body...))
	} else if r := l.Replica(m.Group); r != nil {
		if err := r.Receive(m.Body); err != nil {
			panic("node: a replica sent a malformed message: " + err.Error())
		}
	}
}

func (h *replicaHost) Changed(group uint16) {
	l := h.state.Layout()
	if r := l.Replica(group); r != nil {
		// Outside a cluster, no other node can take a failed replica's work.
		if view := r.View(); view.Err != nil && (view.Fatal || !l.IsCluster()) {
			h.fail(view.Err)
		}
	}
	h.gossip.Refresh()
	if group == vshard.Metadata {
		h.mapStored()
	}
}

func (h *replicaHost) Backlogged(has bool) {
	if has {
		h.backlogged.Add(1)
	} else if h.backlogged.Add(-1) == 0 {
		if r := h.state.Layout().Replica(vshard.Sequencer); r != nil {
			r.Wake()
		}
	}
}

func (h *replicaHost) HasBacklog() bool { return h.backlogged.Load() > 0 }
