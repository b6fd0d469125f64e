package server

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"strings"
	"testing"
	"time"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/status"

	"github.com/ordaindb/ordain"
	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/txn"
)

// fixture is a server on a new database, and a stock gRPC client of it.
type fixture struct {
	pb.OrdainServiceClient
	ctx    context.Context
	db     *ordain.DB
	server *Server
	conn   *grpc.ClientConn
	addr   string
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func start(t *testing.T, o Options) *fixture { return startOn(t, ordain.Options{}, o) }

func startOn(t *testing.T, engine ordain.Options, o Options) *fixture {
	f := &fixture{db: must(ordain.Open(t.TempDir(), engine))}
	f.server = New(f.db, o)
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	f.addr = listener.Addr().String()
	served := make(chan error)
	go func() { served <- f.server.Serve(listener) }()
	f.conn = must(grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithMaxHeaderListSize(8<<10)))
	f.OrdainServiceClient = pb.NewOrdainServiceClient(f.conn)
	var cancel context.CancelFunc
	f.ctx, cancel = context.WithTimeout(context.Background(), time.Minute)
	t.Cleanup(func() {
		cancel()
		f.conn.Close()
		f.server.Stop()
		if err := <-served; err != nil {
			t.Error(err)
		}
		f.db.Close()
	})
	return f
}

func wantReason(t *testing.T, err error, want txn.Reason) {
	t.Helper()
	if got := rpc.DecodeStatus(err); got == nil || got.Reason != want {
		t.Errorf("got %.200v, want %s", err, want)
	}
}

func TestUnaryWritesCarryTTLAndID(t *testing.T) {
	f := start(t, Options{})
	key := []byte("k")
	put := &pb.PutRequest{Key: key, Value: []byte("v"), TtlNanos: uint64(time.Hour), Id: []byte("put")}
	committed := must(f.Put(f.ctx, put)).Result.Timestamp
	if item := must(f.Get(f.ctx, &pb.GetRequest{Key: key})).Item; item.Expires != committed+uint64(time.Hour) {
		t.Errorf("got %v, committed at %d", item, committed)
	}
	must(f.Delete(f.ctx, &pb.DeleteRequest{Key: key, Id: []byte("delete")}))
	must(f.Put(f.ctx, put))
	if _, err := f.Get(f.ctx, &pb.GetRequest{Key: key}); status.Code(err) != codes.NotFound {
		t.Errorf("after a repeated put, got %v", err)
	}
	must(f.Put(f.ctx, &pb.PutRequest{Key: key, TtlNanos: math.MaxUint64}))
	must(f.Delete(f.ctx, &pb.DeleteRequest{Key: key, Id: []byte("delete")}))
	must(f.Get(f.ctx, &pb.GetRequest{Key: key}))
}

func TestAFailureHasACodeAndErrorInfo(t *testing.T) {
	f := start(t, Options{})
	_, err := f.Txn(f.ctx, &pb.TxnRequest{Transaction: &pb.Transaction{Script: `put a\xff text; add a\xff 1`}})
	s := status.Convert(err)
	if s.Code() != codes.FailedPrecondition || len(s.Details()) != 1 {
		t.Fatalf("got %v", s.Proto())
	}
	info := s.Details()[0].(*errdetails.ErrorInfo)
	if info.Domain != "ordain" || info.Reason != "NotAnInteger" || info.Metadata["operation"] != "2" || info.Metadata["key"] != `a\xff` {
		t.Errorf("got %v", info)
	}
}

func TestWhateverIsAcceptedAStockClientCanReadBack(t *testing.T) {
	f := start(t, Options{})
	value := bytes.Repeat([]byte{0xff}, txn.MaxValueSize)
	key := func(i int) []byte { return bytes.Repeat([]byte{byte(i)}, txn.MaxKeySize) }
	const count = 6
	for i := range count {
		must(f.Put(f.ctx, &pb.PutRequest{Key: key(i), Value: value}))
	}
	if got := must(f.Get(f.ctx, &pb.GetRequest{Key: key(0)})); !bytes.Equal(got.Item.Value, value) {
		t.Error("Get returned another value")
	}
	scanned := 0
	for scan := must(f.Scan(f.ctx, &pb.ScanRequest{})); ; {
		batch, err := scan.Recv()
		if errors.Is(err, io.EOF) {
			break
		}
		scanned += len(must(batch, err).Items)
	}
	if scanned != count {
		t.Errorf("scanned %d items", scanned)
	}

	// Ever more reads, large and small, until the engine refuses: gRPC never does.
	x := txn.New().Get(string(key(0))).Get(string(key(1))).Get(string(key(2)))
	var err error
	for err == nil {
		_, err = f.Txn(f.ctx, &pb.TxnRequest{Transaction: &pb.Transaction{Encoded: x.Encoded()}})
		for range 8 {
			x.Get(string(key(count)))
		}
	}
	wantReason(t, err, txn.ErrReplyTooLarge)
}

func TestInputPastALimitGetsItsNamedError(t *testing.T) {
	f := start(t, Options{})
	_, err := f.Put(f.ctx, &pb.PutRequest{Key: []byte("k"), Value: make([]byte, txn.MaxValueSize+1)})
	wantReason(t, err, txn.ErrValueTooLarge)
	_, err = f.Get(f.ctx, &pb.GetRequest{Key: make([]byte, 5<<20)})
	wantReason(t, err, txn.ErrKeyTooLarge)
	_, err = f.Get(f.ctx, &pb.GetRequest{Key: make([]byte, txn.MaxKeySize)})
	wantReason(t, err, txn.ErrNotFound)

	large, wide := txn.New(), txn.New()
	for range 7 {
		large.Put("k", txn.Bytes(make([]byte, txn.MaxValueSize)))
	}
	_, err = f.Txn(f.ctx, &pb.TxnRequest{Transaction: &pb.Transaction{Encoded: large.Encoded()}})
	wantReason(t, err, txn.ErrTxnTooLarge)
	for i := range 400 {
		wide.Add(fmt.Sprint(i, strings.Repeat("k", 8000)), txn.Int(1))
	}
	_, err = f.Explain(f.ctx, &pb.ExplainRequest{Transaction: &pb.Transaction{Encoded: wide.Encoded()}})
	wantReason(t, err, txn.ErrReplyTooLarge)
}

func TestHealthFollowsTheDatabase(t *testing.T) {
	f := start(t, Options{})
	health := healthpb.NewHealthClient(f.conn)
	watch := must(health.Watch(f.ctx, &healthpb.HealthCheckRequest{}))
	expect := func(want healthpb.HealthCheckResponse_ServingStatus) {
		t.Helper()
		checked := must(health.Check(f.ctx, &healthpb.HealthCheckRequest{Service: "ordain.v1.OrdainService"})).Status
		listed := must(health.List(f.ctx, &healthpb.HealthListRequest{})).Statuses[""].Status
		if watched := must(watch.Recv()).Status; checked != want || listed != want || watched != want {
			t.Errorf("checked %v, listed %v, watched %v; want %v", checked, listed, watched, want)
		}
	}
	expect(healthpb.HealthCheckResponse_SERVING)
	must(0, f.db.Close())
	expect(healthpb.HealthCheckResponse_NOT_SERVING)
	if _, err := health.Check(f.ctx, &healthpb.HealthCheckRequest{Service: "other"}); status.Code(err) != codes.NotFound {
		t.Errorf("got %v", err)
	}
	f.server.Stop()
	_, err := watch.Recv()
	wantReason(t, err, txn.ErrClosed)
}

func TestReflectionDescribesTheService(t *testing.T) {
	f := start(t, Options{})
	stream := must(reflectionpb.NewServerReflectionClient(f.conn).ServerReflectionInfo(f.ctx))
	// A reflecting client needs the second to print the details of an error.
	for _, symbol := range []string{"ordain.v1.OrdainService", "google.rpc.ErrorInfo"} {
		must(0, stream.Send(&reflectionpb.ServerReflectionRequest{
			MessageRequest: &reflectionpb.ServerReflectionRequest_FileContainingSymbol{FileContainingSymbol: symbol},
		}))
		if reply := must(stream.Recv()); reply.GetFileDescriptorResponse() == nil {
			t.Errorf("%s: got %v", symbol, reply)
		}
	}
}

func TestStopDoesNotWaitForAScanThatIsNotRead(t *testing.T) {
	f := start(t, Options{StopTimeout: 50 * time.Millisecond})
	for i := range 24 {
		must(0, f.db.Put(f.ctx, fmt.Sprint(i), make([]byte, txn.MaxValueSize)))
	}
	scan := must(f.Scan(f.ctx, &pb.ScanRequest{}))
	must(scan.Header())
	f.server.Stop()
	var err error
	for err == nil {
		_, err = scan.Recv()
	}
	if status.Code(err) != codes.Unavailable {
		t.Errorf("got %v", err)
	}
}
