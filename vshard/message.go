package vshard

import (
	pb "go.etcd.io/raft/v3/raftpb"
	"google.golang.org/protobuf/proto"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/platform/wire"
)

// Envelope goes from one replica to another, of the same group or not.
type Envelope struct {
	// Group is the receiver's.
	Group uint16
	// Body starts with its kind. Neither side changes it.
	Body []byte
}

// The kinds of message. The numbers are part of the protocol between nodes.
const (
	raftMessage byte = 1 + iota
	exchangeMessage
	ackMessage
	clockMessage
	chunkMessage
	chunkReplyMessage
)

// send passes body to the same group's replica on node.
func (c *Config) send(node uint16, body []byte) {
	c.Host.Send(node, Envelope{Group: c.Group, Body: body})
}

func encodeRaft(m *pb.Message) []byte {
	body := append(make([]byte, 0, 1+proto.Size(m)), raftMessage)
	body, err := proto.MarshalOptions{}.MarshalAppend(body, m)
	if err != nil {
		panic("vshard: a Raft message does not encode: " + err.Error())
	}
	return body
}

// decode returns the step that acts on the body of an Envelope.
func (r *raftActor) decode(body []byte) (step func(), err error) {
	in := wire.NewReader(body)
	switch in.Byte() {
	case raftMessage:
		m := new(pb.Message)
		if err := proto.Unmarshal(in.Take(in.Len()), m); err != nil {
			return nil, err
		}
		step = func() { r.stepRaft(m) }
	case exchangeMessage:
		messages := calvin.ReadMessages(&in)
		step = func() { r.acceptMessages(messages) }
	case ackMessage:
		ack := calvin.Ack{From: in.Uint16(), Number: in.Uint64()}
		step = func() { r.acceptAck(ack) }
	case clockMessage:
		clock := in.Fixed()
		step = func() { r.batcher.askForClock(clock) }
	case chunkMessage:
		c := readChunk(&in)
		step = func() { r.snapshots.receiveChunk(c) }
	case chunkReplyMessage:
		transfer, number, ok := in.Fixed(), in.Uint64(), in.Bool()
		step = func() { r.snapshots.chunkAnswered(transfer, number, ok) }
	default:
		in.Fail()
	}
	return step, in.End()
}
