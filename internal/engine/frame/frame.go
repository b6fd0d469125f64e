// Package frame is the envelope of all that nodes send each other: a header that
// names the kind, the cluster, the sender and the receiver. The part of a node
// that sends a kind of frame also defines its body.
package frame

import (
	"fmt"

	"github.com/ordaindb/ordain/internal/engine/metrics"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/internal/platform/wire"
)

// protocolVersion is the first byte of every frame.
const protocolVersion = 1

// Kind says what the body is. The numbers are part of the protocol. A node
// ignores a kind that it does not know, with a warning.
type Kind byte

// The kinds of frame.
const (
	// Map, Hello and HelloReply also pass between nodes that are not members of one cluster.
	Map Kind = 1 + iota
	Hello
	HelloReply

	Report
	Replica
	Request
	Replies
	Query
	Answer
	HandOver
	// Announcement is unknown to the first release.
	Announcement
)

// Header starts a frame. From and To are node IDs, or 0.
type Header struct {
	Kind     Kind
	Cluster  uint64
	From, To uint16
}

// NeedsMembership reports whether only a member of the cluster may send it.
func (h Header) NeedsMembership() bool { return h.Kind > HelloReply }

// Begin starts a frame for a node, with capacity for size more bytes.
func Begin(l *nodestate.Layout, to uint16, kind Kind, size int) []byte {
	var cluster uint64
	if l.Map != nil {
		cluster = l.ID
	}
	b := append(make([]byte, 0, 40+size), protocolVersion, byte(kind))
	b = wire.Fixed(b, cluster)
	b = wire.Uint(b, l.Self)
	return wire.Uint(b, to)
}

// ReadHeader reads what Begin wrote at the node with that address.
func ReadHeader(address string, in *wire.Reader) (Header, error) {
	if version := in.Byte(); version != protocolVersion {
		return Header{}, fmt.Errorf("the node at %s speaks protocol version %d, and this one %d", address, version, protocolVersion)
	}
	h := Header{Kind: Kind(in.Byte()), Cluster: in.Fixed(), From: in.Uint16(), To: in.Uint16()}
	return h, in.Err()
}

// Network carries frames between nodes.
type Network interface {
	// Send queues frame for the node at address, to be given to its Receive.
	// It never blocks, may drop the frame, and does not change it.
	Send(address string, frame []byte)
}

// Sender sends frames to the members of a cluster. The zero Sender is that of a
// node without a network, and drops them.
type Sender struct {
	Network Network
	// Metrics may be nil.
	Metrics *metrics.Events
}

// IsConnected reports whether the node has a network.
func (s Sender) IsConnected() bool { return s.Network != nil }

// Send sends a frame to a member.
func (s Sender) Send(l *nodestate.Layout, to uint16, frame []byte) {
	if l.Map == nil || s.Network == nil {
		return
	}
	if m := l.Member(to); m != nil {
		s.Metrics.Sent(len(frame))
		s.Network.Send(m.Address, frame)
	}
}
