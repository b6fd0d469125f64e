package server

import (
	"context"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
)

type admin struct {
	pb.UnimplementedAdminServiceServer
	node     *node.Node
	stopping context.Context
}

// run does work, which may take hours, until its caller or the server stops.
func (a *admin) run(ctx context.Context, work func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(a.stopping, cancel)()
	if err := work(ctx); err != nil {
		return rpc.EncodeStatus(err)
	}
	return nil
}

func (a *admin) Init(ctx context.Context, m *pb.InitRequest) (*pb.InitResponse, error) {
	o := node.InitOptions{VShards: int(m.Vshards), Replicas: int(m.Replicas), Async: m.Async, Sequencers: m.Sequencers}
	return &pb.InitResponse{}, a.run(ctx, func(ctx context.Context) error { return a.node.Init(ctx, o) })
}

func (a *admin) Add(ctx context.Context, m *pb.AddRequest) (*pb.AddResponse, error) {
	if err := rpc.CheckAddress(m.Address); err != nil {
		return nil, rpc.EncodeStatus(err)
	}
	return &pb.AddResponse{}, a.run(ctx, func(ctx context.Context) error { return a.node.Add(ctx, m.Address, m.Sequencer) })
}

func (a *admin) Remove(ctx context.Context, m *pb.RemoveRequest) (*pb.RemoveResponse, error) {
	return &pb.RemoveResponse{}, a.run(ctx, func(ctx context.Context) error { return a.node.Remove(ctx, m.Address) })
}

func (a *admin) Rebalance(ctx context.Context, _ *pb.RebalanceRequest) (*pb.RebalanceResponse, error) {
	return &pb.RebalanceResponse{}, a.run(ctx, a.node.Rebalance)
}

// Verify puts its error in the reply, since what it read shows which replica differs.
func (a *admin) Verify(ctx context.Context, _ *pb.VerifyRequest) (*pb.VerifyResponse, error) {
	reply := &pb.VerifyResponse{}
	return reply, a.run(ctx, func(ctx context.Context) error {
		replicas, err := a.node.Verify(ctx)
		for _, v := range replicas {
			reply.Replicas = append(reply.Replicas, &pb.VerifyResponse_Replica{
				Vshard: int64(v.VShard), Node: int64(v.Node), Timestamp: uint64(v.Timestamp), Keys: int64(v.Keys), Checksum: v.Sum})
		}
		if err != nil {
			reply.Error = rpc.EncodeError(err)
		}
		return nil
	})
}

func (a *admin) Promote(ctx context.Context, _ *pb.PromoteRequest) (*pb.PromoteResponse, error) {
	reply := &pb.PromoteResponse{}
	return reply, a.run(ctx, func(ctx context.Context) error {
		p, err := a.node.Promote(ctx)
		reply.Former, reply.Applied, reply.Timestamp = p.Lost, p.Applied, uint64(p.Timestamp)
		return err
	})
}

func (a *admin) Checkpoint(ctx context.Context, _ *pb.CheckpointRequest) (*pb.CheckpointResponse, error) {
	return &pb.CheckpointResponse{}, a.run(ctx, a.node.Checkpoint)
}

func (a *admin) Finalize(ctx context.Context, _ *pb.FinalizeRequest) (*pb.FinalizeResponse, error) {
	return &pb.FinalizeResponse{}, a.run(ctx, a.node.Finalize)
}
