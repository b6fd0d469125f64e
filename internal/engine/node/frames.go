package node

import (
	"fmt"
	"slices"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/platform/wire"
)

// protocolVersion is the first byte of every frame.
const protocolVersion = 1

// The kinds of frame. Those up to helloReplyFrame also pass between strangers.
const (
	mapFrame byte = 1 + iota
	helloFrame
	helloReplyFrame
	reportFrame
	replicaFrame
	requestFrame
	repliesFrame
	queryFrame
	answerFrame
	handOverFrame
	ailmentsFrame
)

// frame starts a frame for a node, with room for size more bytes.
func (n *Node) frame(l *layout, to uint16, kind byte, size int) []byte {
	var id uint64
	if l.Map != nil {
		id = l.ID
	}
	b := append(make([]byte, 0, 40+size), protocolVersion, kind)
	return wire.Uint(wire.Uint(wire.Fixed(b, id), l.self), to)
}

func (n *Node) send(l *layout, to uint16, frame []byte) {
	if l.Map == nil || n.options.Network == nil {
		return
	}
	if m := l.Member(to); m != nil {
		n.metrics.Sent(len(frame))
		n.options.Network.Send(m.Address, frame)
	}
}

func (n *Node) sendMap(l *layout, address string) {
	n.options.Network.Send(address, append(n.frame(l, 0, mapFrame, 0), l.Encode()...))
}

// Receive takes a frame from the node that is reached at address, and keeps it.
// It does not block. An error means that the frame is malformed or comes from
// another cluster, and has been ignored.
func (n *Node) Receive(address string, frame []byte) error {
	in := wire.NewReader(frame)
	if version := in.Byte(); version != protocolVersion {
		return fmt.Errorf("the node at %s speaks protocol version %d, and this one %d", address, version, protocolVersion)
	}
	kind, id, from, to := in.Byte(), in.Fixed(), in.Uint16(), in.Uint16()
	l := n.layout.Load()
	switch {
	case in.Err() != nil || n.closing.Load() || n.options.Network == nil:
		return in.Err()
	case kind <= helloReplyFrame:
		return n.receiveFromStranger(l, address, kind, &in)
	case l.self == 0:
		return nil
	case id == l.ID && l.Member(from) != nil && to == l.self:
		return n.receiveFromMember(l, from, kind, &in)
	case id != l.ID && id != l.Parent:
		n.control.actor.Post(func() { n.control.stranger, n.control.strangerAt = address, n.control.ticks })
		return fmt.Errorf("the node at %s belongs to another cluster", address)
	case kind == reportFrame:
		// One of the two has an old map. The other ignores it.
		n.sendMap(l, address)
	}
	return nil
}

func (n *Node) receiveFromStranger(l *layout, address string, kind byte, in *wire.Reader) error {
	switch kind {
	case mapFrame:
		m, err := cluster.Decode(in.Rest())
		if err == nil {
			n.host(func() error { return n.adopt(m) })
		}
		return err
	case helloFrame:
		n.options.Network.Send(address, wire.Fixed(wire.Bool(wire.Fixed(n.frame(l, 0, helloReplyFrame, 17), in.Fixed()), l.Map != nil), n.token))
	case helloReplyFrame:
		if id := in.Fixed(); in.Err() == nil {
			n.queries.answer(id, in.Take(in.Len()))
		}
	default:
		in.Fail()
	}
	return in.End()
}

func (n *Node) receiveFromMember(l *layout, from uint16, kind byte, in *wire.Reader) error {
	switch kind {
	case reportFrame:
		if r := readReport(in); in.End() == nil {
			n.control.actor.Post(func() { n.hear(from, r) })
		}
	case ailmentsFrame:
		if a := readAilments(in); in.Err() == nil {
			n.control.actor.Post(func() { n.control.ailments[from] = heardAilments{a, n.control.ticks} })
		}
	case replicaFrame:
		// No election is won here before the voters' clocks are known.
		_, heard := n.control.heard.Load(from)
		if r := l.replica(in.Uint16()); r != nil && heard {
			return r.Receive(in.Rest())
		}
	case requestFrame:
		return n.acceptForwarded(l, from, in)
	case repliesFrame:
		var outcomes []calvin.Outcome
		for in.Len() > 0 {
			outcomes = append(outcomes, calvin.Outcome{Origin: calvin.Origin{Node: l.self, Call: in.Fixed()}, Reply: in.Bytes()})
		}
		if in.Err() == nil {
			n.gateway.finish(l, outcomes)
		}
	case queryFrame:
		if id, q := in.Fixed(), readQuery(in); in.End() == nil {
			n.answerQuery(l, from, id, q)
		}
	case answerFrame:
		if id := in.Fixed(); in.Err() == nil {
			n.queries.answer(id, in.Rest())
		}
	case handOverFrame:
		if group, to := in.Uint16(), in.Uint64(); in.End() == nil && l.replica(group) != nil {
			l.replica(group).HandOver([]uint64{to})
		}
	default:
		in.Fail()
	}
	return in.Err()
}

// maxRepliesBytes is the size at which a frame takes no more replies.
const maxRepliesBytes = 1 << 20

// answerOrigins sends the outcomes whose home is here to the nodes that wait for them.
func (n *Node) answerOrigins(l *layout, outcomes []calvin.Outcome) {
	var origins []uint16
	for _, o := range outcomes {
		if o.Coordinator && o.Origin.Node != l.self && !slices.Contains(origins, o.Origin.Node) {
			origins = append(origins, o.Origin.Node)
		}
	}
	for _, origin := range origins {
		var frame []byte
		for _, o := range outcomes {
			if !o.Coordinator || o.Origin.Node != origin {
				continue
			}
			if frame == nil {
				frame = n.frame(l, origin, repliesFrame, 24*len(outcomes))
			}
			if frame = wire.Bytes(wire.Fixed(frame, o.Origin.Call), o.Reply); len(frame) > maxRepliesBytes {
				n.send(l, origin, frame)
				frame = nil
			}
		}
		if frame != nil {
			n.send(l, origin, frame)
		}
	}
}
