package server

import (
	"context"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/frontend/access"
	"github.com/ordaindb/ordain/internal/frontend/connlimit"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
)

// gatedServer registers services behind a gate. An interceptor will not do: gRPC
// decodes a unary request before it calls one.
type gatedServer struct {
	*grpc.Server
	gate *gate
}

func (s gatedServer) RegisterService(desc *grpc.ServiceDesc, service any) {
	gated := *desc
	gated.Methods, gated.Streams = nil, nil
	for _, method := range desc.Methods {
		gated.Streams = append(gated.Streams, grpc.StreamDesc{StreamName: method.MethodName, Handler: asStream(method.Handler)})
	}
	gated.Streams = append(gated.Streams, desc.Streams...)
	for i, method := range gated.Streams {
		gated.Streams[i].Handler = s.gate.guard("/"+desc.ServiceName+"/"+method.StreamName, method)
	}
	s.Server.RegisterService(&gated, service)
}

// errDroppedStatus is for a transaction that has run, which a refusal would deny.
var errDroppedStatus = rpc.EncodeStatus(errDropped)

// asStream makes a unary method what it is on the wire: a stream with one
// message each way.
func asStream(handler grpc.MethodHandler) grpc.StreamHandler {
	return func(service any, stream grpc.ServerStream) error {
		s := stream.(*callStream)
		reply, err := s.answer(service, handler)
		if err != nil {
			return err
		}
		refusal := errNoCapacity
		if s.method == pb.OrdainService_Txn_FullMethodName {
			refusal = errDroppedStatus
		}
		return sendHeld(s, reply.(proto.Message), refusal)
	}
}

// callStream is a call that has passed the gate.
type callStream struct {
	grpc.ServerStream
	ctx    context.Context
	gate   *gate
	method string
	caller access.Caller
	conn   *connlimit.Conn
	lease  *lease
	// oneRequest is false if the client streams.
	oneRequest bool
	// spare is the memory of the last small request, which serves for the next.
	spare []byte
}

func (s *callStream) Context() context.Context { return s.ctx }

// revoked checks a token again, since a stream may stay open for days.
func (s *callStream) revoked() bool {
	if s.gate.tokens == nil || s.oneRequest {
		return false
	}
	caller, err := s.gate.identify(s.ctx)
	return err != nil || caller != s.caller
}

// answer runs a unary method. Its connection is not idle while the server works.
func (s *callStream) answer(service any, handler grpc.MethodHandler) (any, error) {
	defer s.lease.shrink(forRequest, 0)
	return handler(service, s.ctx, s.RecvMsg, func(ctx context.Context, request any, _ *grpc.UnaryServerInfo, work grpc.UnaryHandler) (any, error) {
		s.conn.Pin()
		defer s.conn.Unpin()
		return work(ctx, request)
	})
}

// sendHeld sends a reply that nothing else has taken capacity for, or returns
// refusal if there is none. gRPC keeps a reply until the client reads it, even
// after the call, so a large one holds its capacity until it has left.
func sendHeld(stream grpc.ServerStream, reply proto.Message, refusal error) error {
	size := proto.Size(reply)
	if size <= smallSize {
		return stream.SendMsg(reply)
	}
	ctx := stream.Context()
	held := leaseOf(ctx)
	if held.hold(forReplies, int64(size)) != nil {
		return refusal
	}
	defer held.shrink(forReplies, 0)
	left, err := rpc.SendAndWatch(stream, reply)
	if err != nil {
		return err
	}
	// However the wait ends, the reply has been sent.
	return held.waitFor(stalledAfter, func() error {
		select {
		case <-left:
		case <-held.ended:
		case <-ctx.Done():
		}
		return nil
	})
}
