package node

import (
	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/vshard"
)

// replicaHost is the Node as its replicas see it.
type replicaHost Node

func (h *replicaHost) Now() uint64 { return (*Node)(h).now() }

func (h *replicaHost) Format() format.Version {
	if l := h.layout.Load(); l.Map != nil {
		return l.ActiveFormat()
	}
	return format.V1
}

func (h *replicaHost) Leader(group uint16) uint16 { return h.layout.Load().leader(group).node }

func (h *replicaHost) ProtectedTimestamp() uint64 {
	return min(h.holds.oldest(), h.control.peersHold.Load())
}

func (h *replicaHost) Send(node uint16, m vshard.Envelope) {
	n, l := (*Node)(h), h.layout.Load()
	if node != l.self {
		n.send(l, node, append(wire.Uint(n.frame(l, node, replicaFrame, len(m.Body)), m.Group), m.Body...))
	} else if r := l.replica(m.Group); r != nil {
		if err := r.Receive(m.Body); err != nil {
			panic("node: a replica sent a malformed message: " + err.Error())
		}
	}
}

func (h *replicaHost) Finish(outcomes []calvin.Outcome, answer bool) {
	n, l := (*Node)(h), h.layout.Load()
	n.gateway.finish(l, outcomes)
	if answer && n.options.Network != nil {
		n.answerOrigins(l, outcomes)
	}
}

func (h *replicaHost) Changed(group uint16) {
	n := (*Node)(h)
	n.control.refresh()
	if group == vshard.Metadata {
		n.host(n.adoptStoredMap)
	}
}

func (h *replicaHost) Resuming(group uint16) int { return h.resuming.await(group) }

func (h *replicaHost) Backlogged(has bool) {
	if has {
		h.backlogged.Add(1)
	} else if h.backlogged.Add(-1) == 0 {
		if r := h.layout.Load().replica(vshard.Sequencer); r != nil {
			r.Wake()
		}
	}
}

func (h *replicaHost) HasBacklog() bool { return h.backlogged.Load() > 0 }
