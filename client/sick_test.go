package client_test

import (
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/txn"
)

// sickNode answers for itself, and says that it is not serving.
type sickNode struct {
	pb.UnimplementedOrdainServiceServer
}

func (sickNode) Leaders(context.Context, *pb.LeadersRequest) (*pb.LeadersResponse, error) {
	return &pb.LeadersResponse{}, nil
}

func (sickNode) Status(context.Context, *pb.StatusRequest) (*pb.StatusResponse, error) {
	return &pb.StatusResponse{Problem: "sick"}, nil
}

// startSickNode returns the address of one whose streams all go as work says.
func startSickNode(t *testing.T, work func(grpc.ServerStream) error) string {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	s := grpc.NewServer(grpc.StreamInterceptor(func(_ any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, _ grpc.StreamHandler) error {
		return work(stream)
	}))
	state := health.NewServer()
	state.Shutdown()
	healthpb.RegisterHealthServer(s, state)
	pb.RegisterOrdainServiceServer(s, sickNode{})
	pb.RegisterBackupServiceServer(s, pb.UnimplementedBackupServiceServer{})
	go func() { _ = s.Serve(listener) }()
	t.Cleanup(s.Stop)
	return listener.Addr().String()
}

func hang(stream grpc.ServerStream) error {
	<-stream.Context().Done()
	return nil
}

func wantScanAndBackup(t *testing.T, addrs ...string) {
	t.Helper()
	for _, err := range dial(t, addrs...).Scan(patient(t), txn.Range{}) {
		wantError(t, err, nil)
	}
	_, err := dial(t, addrs...).Backup(patient(t), io.Discard)
	wantError(t, err, nil)
}

func TestCallsLeaveANodeThatHangsButStatusStays(t *testing.T) {
	t.Parallel()
	sick, well := startSickNode(t, hang), startServer(t, openDB(t))
	c := dial(t, sick, well)
	wantError(t, c.Put(patient(t), "k", nil), nil)
	wantScanAndBackup(t, sick, well)
	if got := must(c.Status(patient(t))); got.Problem != "sick" {
		t.Errorf("got the status of another node: %+v", got)
	}
}

func TestReadsLeaveANodeWhoseStorageFails(t *testing.T) {
	sick := startSickNode(t, func(grpc.ServerStream) error { return rpc.EncodeStatus(txn.ErrCorruption) })
	wantScanAndBackup(t, sick, startServer(t, openDB(t)))
	_, err := dial(t, sick, sick).Backup(patient(t), io.Discard)
	wantError(t, err, txn.ErrCorruption)
}

func TestABackupThatHangsPartWayEnds(t *testing.T) {
	t.Parallel()
	sick := startSickNode(t, func(stream grpc.ServerStream) error {
		return errors.Join(stream.SendMsg(&pb.BackupResponse{Data: []byte("O")}), hang(stream))
	})
	c, ctx := dial(t, sick, startServer(t, openDB(t))), patient(t)
	_, err := c.Backup(ctx, io.Discard)
	wantError(t, err, txn.ErrUnavailable)
	_, err = c.Backup(ctx, io.Discard)
	wantError(t, err, nil)
}

func TestAWriteTriesEachNodeWhoseStorageFails(t *testing.T) {
	for _, reason := range []txn.Reason{txn.ErrOutOfSpace, txn.ErrStorageFailure} {
		first, second := startPuppet(t), startPuppet(t)
		outcome := submit(patient(t), dial(t, first.addr, second.addr), increment())
		first.next(t).answer(reason)
		second.next(t).answer(reason)
		wantError(t, <-outcome, reason)
	}
}

func TestARefusalAfterAStorageFailureIsNoOutcome(t *testing.T) {
	for _, refusal := range []txn.Reason{txn.ErrOverloaded, txn.ErrUnknownProcedure} {
		first, second := startPuppet(t), startPuppet(t)
		outcome := submit(patient(t), dial(t, first.addr, second.addr), increment())
		first.next(t).answer(txn.ErrStorageFailure)
		second.next(t).answer(refusal)
		second.next(t).answer("")
		wantError(t, <-outcome, nil)
	}
}

func TestARepeatedIDIsNeverSaidToBeUnapplied(t *testing.T) {
	addr, stop := serve(openDB(t))
	c := dial(t, addr)
	must(c.Exec(patient(t), increment().WithID("used")))
	stop()
	// Until the client has read the stream to its end, any write is in doubt.
	for ctx := patient(t); txn.ClassOf(c.Put(within(t, 20*time.Millisecond), "probe", nil)) != txn.NotApplied; {
		wantError(t, ctx.Err(), nil)
	}
	for id, want := range map[string]txn.Reason{"used": txn.ErrOutcomeUnknown, "new": txn.ErrUnavailable} {
		_, err := c.Exec(within(t, 20*time.Millisecond), increment().WithID(id))
		wantError(t, err, want)
	}
}

func TestWithNoServerTheErrorSaysWhatToDo(t *testing.T) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	addr := listener.Addr().String()
	listener.Close()
	c := dial(t, addr)
	for _, call := range []func(context.Context) error{
		func(ctx context.Context) error { return c.Put(ctx, "k", nil) },
		c.Rebalance,
	} {
		want := "Unavailable: no server answers at " + addr + " (connection refused). Next: "
		// A call may end before the first attempt to connect has.
		for ctx, err := patient(t), errors.New(""); !strings.HasPrefix(err.Error(), want); {
			if err = call(within(t, 20*time.Millisecond)); ctx.Err() != nil {
				t.Fatalf("got %v", err)
			}
		}
	}
}
