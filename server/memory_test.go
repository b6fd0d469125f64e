package server

import (
	"bytes"
	"context"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/emptypb"

	"github.com/ordaindb/ordain"
	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/txn"
)

// nest wraps data in those fields, the innermost first.
func nest(data []byte, numbers ...protowire.Number) []byte {
	for _, number := range numbers {
		data = protowire.AppendBytes(protowire.AppendTag(nil, number, protowire.BytesType), data)
	}
	return data
}

// emptyFields is about size bytes of one field, empty, over and over.
func emptyFields(number protowire.Number, size int) []byte {
	return bytes.Repeat(nest(nil, number), size/2)
}

// sendBytes makes a call of any kind with data as its one request, and returns how it ends.
func sendBytes(ctx context.Context, conn *grpc.ClientConn, method string, data []byte) error {
	request := new(emptypb.Empty)
	request.ProtoReflect().SetUnknown(data)
	stream := must(conn.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, method))
	// A failure to send shows at the receive.
	_ = stream.SendMsg(request)
	_ = stream.CloseSend()
	return stream.RecvMsg(new(emptypb.Empty))
}

func allocatedBy(work func()) int {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	work()
	runtime.ReadMemStats(&after)
	return int(after.TotalAlloc - before.TotalAlloc)
}

func (f *fixture) eventually(t *testing.T, condition func() bool) {
	t.Helper()
	for !condition() {
		if f.ctx.Err() != nil {
			t.Fatal("the condition never came true")
		}
		time.Sleep(10 * time.Millisecond)
	}
}

func (f *fixture) held() int64 {
	r := f.server.gate.capacity
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.size - r.free
}

// narrowConn has a small window, so that what it does not read stays at the server.
func (f *fixture) narrowConn(t *testing.T) *grpc.ClientConn {
	conn := must(grpc.NewClient(f.addr, grpc.WithTransportCredentials(rpc.Credentials(nil)), grpc.WithStaticStreamWindowSize(64<<10)))
	t.Cleanup(func() { conn.Close() })
	return conn
}

func TestAnUnknownCallerIsRefusedBeforeItsRequestIsRead(t *testing.T) {
	f := startTenants(t, ordain.Options{}, Options{})
	for service, info := range f.server.grpc.GetServiceInfo() {
		for _, method := range info.Methods {
			// The request is never sent.
			stream := must(f.conn.NewStream(f.ctx, &grpc.StreamDesc{ClientStreams: true}, "/"+service+"/"+method.Name))
			wantReason(t, stream.RecvMsg(new(emptypb.Empty)), txn.ErrNotPermitted)
		}
	}
}

func TestARequestThatWouldSwellIsNotDecoded(t *testing.T) {
	const size = 4 << 20
	f := start(t, Options{StreamMemory: leastCapacity})
	operations := emptyFields(1, size)
	var wide, deep []byte
	for range 18 {
		wide = nest(append(nest(wide, 1), nest(wide, 2)...), 5)
	}
	for range 4000 {
		deep = nest(deep, 11)
	}
	for _, c := range []struct {
		method string
		data   []byte
		want   txn.Reason
	}{
		{pb.OrdainService_Txn_FullMethodName, nest(operations, 1), txn.ErrTxnTooLarge},
		{pb.OrdainService_Explain_FullMethodName, nest(operations, 1), txn.ErrTxnTooLarge},
		{pb.OrdainService_Pipeline_FullMethodName, nest(operations, 2, 1), txn.ErrTxnTooLarge},
		{pb.OrdainService_Pipeline_FullMethodName, operations, txn.ErrTxnTooLarge},
		{pb.OrdainService_Txn_FullMethodName, nest(emptyFields(2, size), 10, 1, 1), txn.ErrTxnTooLarge},
		{pb.OrdainService_Txn_FullMethodName, nest(wide, 15, 1, 1), txn.ErrTxnTooLarge},
		{pb.OrdainService_Txn_FullMethodName, nest(deep, 15, 1, 1), txn.ErrExpressionTooDeep},
		{pb.AdminService_Init_FullMethodName, emptyFields(4, size), txn.ErrTxnTooLarge},
	} {
		allocated := allocatedBy(func() { wantReason(t, sendBytes(f.ctx, f.conn, c.method, c.data), c.want) })
		if allocated > leastCapacity {
			t.Errorf("%s allocated %d bytes for a request of %d", c.method, allocated, len(c.data))
		}
	}
	f.eventually(t, func() bool { return f.held() == 0 })
}

func TestTheFootprintCoversWhatDecodingKeeps(t *testing.T) {
	put := must(proto.Marshal(&pb.Operation{Kind: &pb.Operation_Put_{Put: &pb.Operation_Put{
		Key: []byte("k"), Value: &pb.Expression{Kind: &pb.Expression_Integer{Integer: 1}}}}}))
	for _, operation := range [][]byte{nil, put, nest(nil, 1), nest(emptyFields(2, 20), 10)} {
		data := nest(bytes.Repeat(nest(operation, 1), 20_000), 1)
		before, m := liveHeap(), new(pb.TxnRequest)
		must(0, rpc.Unmarshal(data, m))
		kept, footprint := int64(liveHeap()-before), must(rpc.Footprint(data, m))
		if footprint < kept || footprint > 3*kept {
			t.Errorf("%x: the footprint is %d, and decoding keeps %d", operation, footprint, kept)
		}
		runtime.KeepAlive(m)
	}
}

func TestTheLargestTransactionFitsTheLeastMemory(t *testing.T) {
	f := start(t, Options{StreamMemory: leastCapacity})
	must(f.run(f.ctx, strings.Repeat("put k "+strings.Repeat("v", txn.MaxSize/4-100)+";", 4)))
}

func TestARequestTakesItsCapacityBeforeItArrives(t *testing.T) {
	f := start(t, Options{StreamMemory: leastCapacity})
	must(0, f.server.gate.capacity.lease("").hold(forRequest, leastCapacity/2))
	data := nest(make([]byte, maxRequestSize-100), 2)
	// What the server has not read, the client cannot send beyond one window.
	counted := &countingConn{}
	conn := must(grpc.NewClient(f.addr, grpc.WithTransportCredentials(rpc.Credentials(nil)), grpc.WithContextDialer(counted.dial)))
	defer conn.Close()
	var calls sync.WaitGroup
	for range 4 {
		calls.Go(func() {
			wantReason(t, sendBytes(f.ctx, conn, pb.OrdainService_Put_FullMethodName, data), txn.ErrOverloaded)
		})
	}
	calls.Wait()
	if written := counted.written.Load(); written > maxRequestSize {
		t.Errorf("the server took in %d bytes of requests that it had no capacity for", written)
	}
	must(f.run(f.ctx, "put small 1"))
}

func TestGRPCsOwnRefusalsStay(t *testing.T) {
	f := start(t, Options{})
	for want, data := range map[codes.Code][]byte{codes.ResourceExhausted: nest(make([]byte, maxRequestSize), 2), codes.Internal: {0x0a, 5}} {
		if err := sendBytes(f.ctx, f.conn, pb.OrdainService_Put_FullMethodName, data); status.Code(err) != want {
			t.Errorf("got %v, want %v", err, want)
		}
	}
}

func TestUnreadRepliesHoldCapacityAndGiveItUp(t *testing.T) {
	get := txn.New().Get("k").Encoded()
	for name, leaveUnread := range map[string]func(context.Context, *grpc.ClientConn){
		"Get": func(ctx context.Context, conn *grpc.ClientConn) {
			stream := must(conn.NewStream(ctx, &grpc.StreamDesc{}, pb.OrdainService_Get_FullMethodName))
			must(0, stream.SendMsg(&pb.GetRequest{Key: []byte("k")}))
		},
		"Scan": func(ctx context.Context, conn *grpc.ClientConn) {
			must(pb.NewOrdainServiceClient(conn).Scan(ctx, &pb.ScanRequest{}))
		},
		"Pipeline": func(ctx context.Context, conn *grpc.ClientConn) {
			call := &pb.Call{Transaction: &pb.Transaction{Encoded: get}}
			must(0, must(pb.NewOrdainServiceClient(conn).Pipeline(ctx)).Send(&pb.PipelineRequest{Calls: []*pb.Call{call, call, call}}))
		},
		"Interact": func(ctx context.Context, conn *grpc.ClientConn) {
			stream := must(pb.NewOrdainServiceClient(conn).Interact(ctx))
			must(0, stream.Send(&pb.InteractRequest{Step: &pb.InteractRequest_Begin_{Begin: &pb.InteractRequest_Begin{ReadOnly: true}}}))
			must(0, stream.Send(&pb.InteractRequest{Step: &pb.InteractRequest_Get{Get: []byte("k")}}))
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := start(t, Options{StreamMemory: leastCapacity})
			must(0, f.db.Put(f.ctx, "k", make([]byte, txn.MaxValueSize)))
			leaveUnread(f.ctx, f.narrowConn(t))
			f.eventually(t, func() bool { return f.held() >= txn.MaxValueSize })
			other := f.server.gate.capacity.lease("")
			f.eventually(t, func() bool { return other.hold(forRequest, leastCapacity/4*3) == nil })
		})
	}
}

func TestALifetimeEndsAnInteractionThatIsNotRead(t *testing.T) {
	f := start(t, Options{})
	must(0, f.db.Put(f.ctx, "k", make([]byte, txn.MaxValueSize)))
	stream := must(pb.NewOrdainServiceClient(f.narrowConn(t)).Interact(f.ctx))
	must(0, stream.Send(&pb.InteractRequest{Step: &pb.InteractRequest_Begin_{Begin: &pb.InteractRequest_Begin{LifetimeNanos: uint64(time.Second / 2)}}}))
	must(stream.Recv())
	for range 3 {
		must(0, stream.Send(&pb.InteractRequest{Step: &pb.InteractRequest_Get{Get: []byte("k")}}))
	}
	f.eventually(t, func() bool { return f.held() == 0 })
}

func TestAnUnreadPipelineThatFindsNoCapacityIsEnded(t *testing.T) {
	f := start(t, Options{StreamMemory: leastCapacity})
	must(0, f.server.gate.capacity.lease("").hold(forRequest, leastCapacity/4*3))
	stream := must(pb.NewOrdainServiceClient(f.narrowConn(t)).Pipeline(f.ctx))
	batch := &pb.PipelineRequest{Calls: slices.Repeat([]*pb.Call{{}}, 100)}
	for range 10 * rpc.MaxInFlight / len(batch.Calls) {
		// A failure to send shows at the receive.
		_ = stream.Send(batch)
	}
	// Its handler has returned once it no longer counts as a call.
	must(stream.Header())
	f.eventually(t, func() bool { return f.server.gate.calls.TryAcquire(allCalls) })
	f.server.gate.calls.Release(allCalls)
	var err error
	for err == nil {
		_, err = stream.Recv()
	}
	wantReason(t, err, txn.ErrOutcomeUnknown)
}
