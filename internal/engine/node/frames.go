package node

import (
	"fmt"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/frame"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/internal/platform/wire"
)

// Receive takes a frame from the node that is reached at address, and keeps it.
// It does not block. An error means that the frame is malformed or comes from
// another cluster, and has been ignored.
func (n *Node) Receive(address string, data []byte) error {
	in, l := wire.NewReader(data), n.state.Layout()
	h, err := frame.ReadHeader(address, &in)
	switch {
	case err != nil || n.state.Closing.Load() || n.options.Network == nil:
		return err
	case !h.NeedsMembership():
		return n.receiveFromAnybody(l, address, h.Kind, &in)
	case l.Self == 0:
	case h.Cluster == l.ID && l.Member(h.From) != nil && h.To == l.Self:
		return n.receiveFromMember(l, h, &in)
	case h.Cluster != l.ID && h.Cluster != l.Parent:
		n.gossip.NoteForeigner(address)
		return fmt.Errorf("the node at %s belongs to another cluster", address)
	case h.Kind == frame.Report:
		// One of the two has an old map. The other ignores it.
		n.gossip.SendMap(l, address)
	}
	return nil
}

func (n *Node) receiveFromAnybody(l *nodestate.Layout, address string, kind frame.Kind, in *wire.Reader) error {
	switch kind {
	case frame.Map:
		m, err := cluster.Decode(in.Rest())
		if err == nil {
			n.host(func() error { return n.adopt(m) })
		}
		return err
	case frame.Hello:
		n.ReceiveHello(l, address, in)
	case frame.HelloReply:
		n.ReceiveHelloReply(in)
	default:
		in.Fail()
	}
	return in.Err()
}

func (n *Node) receiveFromMember(l *nodestate.Layout, h frame.Header, in *wire.Reader) error {
	switch h.Kind {
	case frame.Announcement:
		n.gossip.ReceiveAnnouncement(h.From, in)
	case frame.Report:
		n.gossip.ReceiveReport(h.From, in)
	case frame.Replica:
		// No election is won here before the voters' clocks are known.
		if r := l.Replica(in.Uint16()); r != nil && n.gossip.HasHeard(h.From) {
			return r.Receive(in.Rest())
		}
	case frame.Request:
		return n.ReceiveRequest(l, h.From, in)
	case frame.Replies:
		n.ReceiveReplies(l, in)
	case frame.Query:
		n.ReceiveQuery(l, h.From, in)
	case frame.Answer:
		n.ReceiveAnswer(in)
	case frame.HandOver:
		n.ReceiveHandOver(l, in)
	default:
		in.Fail()
	}
	return in.Err()
}

// Lost reports that the connection from or to the node at address has closed.
func (n *Node) Lost(address string) { n.gossip.Lost(address) }
