package client_test

import (
	"context"
	"net"
	"strings"
	"testing"

	"google.golang.org/grpc"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/txn"
)

func TestCheckpointLeavesNothingToRunAgain(t *testing.T) {
	c := dial(t, startServer(t, openDB(t)))
	must(0, c.Put(patient(t), "a", []byte("1")))
	written := must(c.Status(patient(t))).VShards[0]
	if written.Checkpoint >= written.Applied {
		t.Fatalf("the write was checkpointed unasked: %+v", written)
	}
	must(0, c.Checkpoint(patient(t)))
	if stored := must(c.Status(patient(t))).VShards[0]; stored.Checkpoint < written.Applied {
		t.Errorf("the checkpoint is at %d, and the write at %d", stored.Checkpoint, written.Applied)
	}
}

// firstRelease is a server that knows nothing of format versions.
type firstRelease struct {
	pb.UnimplementedOrdainServiceServer
}

func (firstRelease) Leaders(context.Context, *pb.LeadersRequest) (*pb.LeadersResponse, error) {
	return &pb.LeadersResponse{}, nil
}

func (firstRelease) Status(context.Context, *pb.StatusRequest) (*pb.StatusResponse, error) {
	return &pb.StatusResponse{Serving: true, Vshards: []*pb.VShardStatus{{}}}, nil
}

func TestAServerOfTheFirstReleaseIsAtVersion1AndCannotFinalize(t *testing.T) {
	listener, s := must(net.Listen("tcp", "127.0.0.1:0")), grpc.NewServer()
	pb.RegisterOrdainServiceServer(s, firstRelease{})
	go func() { _ = s.Serve(listener) }()
	defer s.Stop()
	c := dial(t, listener.Addr().String())
	if got := must(c.Status(patient(t))).Format; got.Active != 1 || got.Newest != 1 || got.FinalizeDue {
		t.Errorf("got %+v", got)
	}
	err := c.Finalize(patient(t))
	wantError(t, err, txn.ErrInvalidArgument)
	if !strings.Contains(err.Error(), listener.Addr().String()+" runs a release that knows only format version 1") {
		t.Errorf("got %v", err)
	}
}
