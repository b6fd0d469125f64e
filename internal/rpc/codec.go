package rpc

import (
	"google.golang.org/grpc/encoding"
	grpcproto "google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
)

// Codec returns gRPC's Protobuf codec, with a short cut for reading a pipeline's
// batches. The general decoder allocates five times for each call, which is a
// seventh of a server's time. The short cut knows only the fields that the Go
// client's calls and plain results have, and leaves all else to that decoder.
func Codec() encoding.CodecV2 { return codec{encoding.GetCodecV2(grpcproto.Name)} }

type codec struct{ encoding.CodecV2 }

func (c codec) Unmarshal(data mem.BufferSlice, v any) error {
	switch m := v.(type) {
	case *pb.PipelineRequest:
		return readCalls(data.Materialize(), m)
	case *pb.PipelineResponse:
		return readReplies(data.Materialize(), m)
	}
	return c.CodecV2.Unmarshal(data, v)
}

// fields reads a message whose fields come in order, each at most once.
type fields []byte

// at reports whether that field comes next.
func (f *fields) at(number protowire.Number, kind protowire.Type) bool {
	return len(*f) > 1 && uint64((*f)[0]) == protowire.EncodeTag(number, kind)
}

// pass moves past a tag and a value of that size, unless that is an error.
func (f *fields) pass(size int) {
	if size > 0 {
		*f = (*f)[1+size:]
	}
}

func (f *fields) varint(number protowire.Number) (n uint64) {
	if f.at(number, protowire.VarintType) {
		var size int
		n, size = protowire.ConsumeVarint((*f)[1:])
		f.pass(size)
	}
	return n
}

func (f *fields) fixed(number protowire.Number) (n uint64) {
	if f.at(number, protowire.Fixed64Type) {
		var size int
		n, size = protowire.ConsumeFixed64((*f)[1:])
		f.pass(size)
	}
	return n
}

// bytes returns nil if the field is absent.
func (f *fields) bytes(number protowire.Number) (b []byte) {
	if f.at(number, protowire.BytesType) {
		var size int
		b, size = protowire.ConsumeBytes((*f)[1:])
		f.pass(size)
	}
	return b[:len(b):len(b)]
}

// countElements counts field 1, and reports whether the message has no other.
func countElements(f fields) (count int, alone bool) {
	for f.bytes(1) != nil {
		count++
	}
	return count, len(f) == 0
}

// readCalls keeps data.
func readCalls(data fields, m *pb.PipelineRequest) error {
	count, alone := countElements(data)
	if !alone || count > MaxInFlight {
		return proto.Unmarshal(data, m)
	}
	calls := make([]struct {
		pb.Call
		transaction pb.Transaction
		session     pb.Session
	}, count)
	m.Calls = make([]*pb.Call, count)
	for i := range calls {
		c, whole := &calls[i], data.bytes(1)
		call := fields(whole)
		c.RequestId = call.varint(1)
		t := fields(call.bytes(2))
		if t != nil {
			c.Transaction = &c.transaction
		}
		c.transaction.Encoded, c.transaction.Id = t.bytes(3), t.bytes(4)
		session := fields(t.bytes(5))
		if session != nil {
			c.transaction.Session = &c.session
		}
		c.transaction.CrossShardTxn = pb.CrossShard(t.varint(6))
		c.session.Id, c.session.Slot, c.session.Sequence = session.bytes(1), uint32(session.varint(2)), session.varint(3)
		if m.Calls[i] = &c.Call; len(call)+len(t)+len(session) > 0 {
			if err := proto.Unmarshal(whole, &c.Call); err != nil {
				return err
			}
		}
	}
	return nil
}

func readReplies(data fields, m *pb.PipelineResponse) error {
	count, alone := countElements(data)
	if !alone || count > MaxInFlight {
		return proto.Unmarshal(data, m)
	}
	replies := make([]struct {
		pb.Reply
		result pb.Result
	}, count)
	m.Replies = make([]*pb.Reply, count)
	for i := range replies {
		r, whole := &replies[i], data.bytes(1)
		reply := fields(whole)
		r.RequestId = reply.varint(1)
		result := fields(reply.bytes(2))
		if result != nil {
			r.Result = &r.result
		}
		r.result.Timestamp, r.result.Epoch, r.result.Position = result.fixed(2), result.varint(3), uint32(result.varint(4))
		if m.Replies[i] = &r.Reply; len(reply)+len(result) > 0 {
			if err := proto.Unmarshal(whole, &r.Reply); err != nil {
				return err
			}
		}
	}
	return nil
}
