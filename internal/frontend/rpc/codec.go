package rpc

import (
	"slices"

	"google.golang.org/grpc/encoding"
	grpcproto "google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/proto"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
)

// Codec returns gRPC's Protobuf codec, with short cuts that let a pipeline use
// the same memory for every batch. The general decoder allocates five times for
// each call. The short cut knows only the fields that the Go client's calls and
// plain results have, and leaves all else to that decoder.
func Codec() encoding.CodecV2 { return codec{encoding.GetCodecV2(grpcproto.Name)} }

type codec struct{ encoding.CodecV2 }

// encoded is a message that has been marshalled.
type encoded struct{ data mem.BufferSlice }

// Send sends m on a stream that has this Codec. Unlike a message that is given
// to the stream itself, m may then be changed.
func Send(stream interface{ SendMsg(m any) error }, m proto.Message) error {
	data, err := Codec().Marshal(m)
	if err != nil {
		return err
	}
	return stream.SendMsg(&encoded{data})
}

// SendAndWatch sends m, of more than a kilobyte, on a stream that has this Codec.
// The channel is closed when gRPC has written all of it out. If the stream ends
// first, it may never be.
func SendAndWatch(stream interface{ SendMsg(m any) error }, m proto.Message) (<-chan struct{}, error) {
	pool := watchedPool{mem.DefaultBufferPool(), make(chan struct{})}
	size := proto.Size(m)
	data := pool.Get(size)
	if _, err := (proto.MarshalOptions{UseCachedSize: true}).MarshalAppend((*data)[:0], m); err != nil {
		return nil, err
	}
	return pool.returned, stream.SendMsg(&encoded{mem.BufferSlice{mem.NewBuffer(data, pool)}})
}

// watchedPool lends one buffer.
type watchedPool struct {
	mem.BufferPool
	returned chan struct{}
}

func (p watchedPool) Put(data *[]byte) {
	p.BufferPool.Put(data)
	close(p.returned)
}

// Raw receives a message without decoding it.
type Raw []byte

// Unmarshal decodes data into m. Only Calls keeps a reference to data.
func Unmarshal(data Raw, m proto.Message) error {
	if calls, ok := m.(*Calls); ok {
		return calls.read(fields(data))
	}
	return proto.Unmarshal(data, m)
}

func (c codec) Marshal(v any) (mem.BufferSlice, error) {
	if m, ok := v.(*encoded); ok {
		return m.data, nil
	}
	return c.CodecV2.Marshal(v)
}

func (c codec) Unmarshal(data mem.BufferSlice, v any) error {
	switch m := v.(type) {
	case *Raw:
		*m = data.Materialize()
		return nil
	case *Replies:
		return m.read(m.copyOf(data))
	}
	return c.CodecV2.Unmarshal(data, v)
}

// keptBatch is the most calls or replies whose memory a stream keeps for the next.
const keptBatch = 256

// Blank returns count zero elements, in the memory of spare if they fit it.
func Blank[E any](spare *[]E, count int) []E {
	if count > keptBatch {
		return make([]E, count)
	}
	if count > len(*spare) {
		*spare = make([]E, min(2*count, keptBatch))
	}
	clear((*spare)[:count])
	return (*spare)[:count]
}

type buffer []byte

func (b *buffer) copyOf(data mem.BufferSlice) []byte {
	size := data.Len()
	if size > BatchSize/4 {
		return data.Materialize()
	}
	*b = slices.Grow((*b)[:0], size)[:size]
	data.CopyTo(*b)
	return *b
}

// Calls receives a PipelineRequest, which is valid until it receives the next.
type Calls struct {
	pb.PipelineRequest
	spare []decodedCall
}

type decodedCall struct {
	pb.Call
	transaction pb.Transaction
	session     pb.Session
}

// Drop lets go of the last request, which may be large.
func (m *Calls) Drop() {
	clear(m.spare[:min(len(m.Calls), len(m.spare))])
	m.Reset()
}

func (m *Calls) read(data fields) error {
	count, alone := countElements(data)
	if !alone || count > MaxInFlight {
		return proto.Unmarshal(data, &m.PipelineRequest)
	}
	calls := Blank(&m.spare, count)
	m.Reset()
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

// Replies receives a PipelineResponse, which is valid until it receives the
// next. The keys, values and errors in it stay valid.
type Replies struct {
	pb.PipelineResponse
	buffer
	spare []PlainReply
}

// PlainReply is a reply and the memory for its result.
type PlainReply struct {
	pb.Reply
	Storage pb.Result
}

func (m *Replies) read(data fields) error {
	count, alone := countElements(data)
	if !alone || count > MaxInFlight {
		return proto.Unmarshal(data, &m.PipelineResponse)
	}
	replies := Blank(&m.spare, count)
	m.Reset()
	m.Replies = make([]*pb.Reply, count)
	for i := range replies {
		r, whole := &replies[i], data.bytes(1)
		reply := fields(whole)
		r.RequestId = reply.varint(1)
		result := fields(reply.bytes(2))
		if result != nil {
			r.Result = &r.Storage
		}
		r.Storage.Timestamp, r.Storage.Epoch, r.Storage.Position = result.fixed(2), result.varint(3), uint32(result.varint(4))
		if m.Replies[i] = &r.Reply; len(reply)+len(result) > 0 {
			if err := proto.Unmarshal(whole, &r.Reply); err != nil {
				return err
			}
		}
	}
	return nil
}
