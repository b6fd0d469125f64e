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
	lettersMessage
	receiptMessage
	clockMessage
	chunkMessage
	chunkReplyMessage
)

func (r *Replica) send(node uint16, body []byte) {
	r.config.Host.Send(node, Envelope{Group: r.config.Group, Body: body})
}

func (h *handler) Send(m *pb.Message) {
	r := (*Replica)(h)
	if m.GetType() == pb.MsgSnap {
		r.do(func() { r.sendSnapshot(m.GetTo(), m.GetTerm()) })
		return
	}
	body, err := proto.MarshalOptions{}.MarshalAppend(append(make([]byte, 0, 1+proto.Size(m)), raftMessage), m)
	if err != nil {
		panic("vshard: a Raft message does not encode: " + err.Error())
	}
	r.send(NodeOf(m.GetTo()), body)
}

// Receive takes the body of a Envelope. It fails if that is malformed.
func (r *Replica) Receive(body []byte) error {
	in := wire.NewReader(body)
	var step func()
	switch in.Byte() {
	case raftMessage:
		m := new(pb.Message)
		if err := proto.Unmarshal(in.Take(in.Len()), m); err != nil {
			return err
		}
		step = func() { r.group.Step(m) }
	case lettersMessage:
		letters := calvin.ReadMessages(&in)
		step = func() { r.acceptLetters(letters) }
	case receiptMessage:
		receipt := calvin.Ack{From: in.Uint16(), Number: in.Uint64()}
		step = func() { r.acceptReceipt(receipt) }
	case clockMessage:
		clock := in.Fixed()
		step = func() { r.epochs.wantClock = max(r.epochs.wantClock, clock) }
	case chunkMessage:
		c := readChunk(&in)
		step = func() { r.receiveChunk(c) }
	case chunkReplyMessage:
		transfer, number, ok := in.Fixed(), in.Uint64(), in.Bool()
		step = func() { r.chunkAnswered(transfer, number, ok) }
	default:
		in.Fail()
	}
	if err := in.End(); err != nil {
		return err
	}
	if !r.isBlocked() {
		r.do(step)
	}
	return nil
}
