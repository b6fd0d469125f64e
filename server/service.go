package server

import (
	"context"

	"google.golang.org/protobuf/proto"

	"github.com/ordaindb/ordain"
	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/engine/caller"
	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/txn"
)

// entryOverhead is more than a message adds to the bytes of one item or reply.
const entryOverhead = 48

type service struct {
	pb.UnimplementedOrdainServiceServer
	db       *ordain.DB
	node     *node.Node
	stopping context.Context
	reports  *reporter
	// clustered is true if other nodes may serve the same database.
	clustered bool
}

func (s *service) Get(ctx context.Context, m *pb.GetRequest) (*pb.GetResponse, error) {
	item, err := s.db.Read(ctx, string(m.Key), rpc.DecodeReadOptions(m.Options))
	if err != nil {
		return nil, rpc.EncodeStatus(err)
	}
	return &pb.GetResponse{Item: rpc.EncodeItem(item)}, nil
}

func (s *service) Put(ctx context.Context, m *pb.PutRequest) (*pb.PutResponse, error) {
	t := txn.New()
	put(t, m.Key, txn.Bytes(m.Value), m.TtlNanos)
	result, err := s.exec(ctx, &pb.Transaction{Encoded: t.Encoded(), Id: m.Id})
	return &pb.PutResponse{Result: result}, err
}

func (s *service) Delete(ctx context.Context, m *pb.DeleteRequest) (*pb.DeleteResponse, error) {
	result, err := s.exec(ctx, &pb.Transaction{Encoded: txn.New().Delete(string(m.Key)).Encoded(), Id: m.Id})
	return &pb.DeleteResponse{Result: result}, err
}

func (s *service) Txn(ctx context.Context, m *pb.TxnRequest) (*pb.TxnResponse, error) {
	result, err := s.exec(ctx, m.Transaction)
	return &pb.TxnResponse{Result: result}, err
}

func (s *service) exec(ctx context.Context, m *pb.Transaction) (*pb.Result, error) {
	request, err := decodeTransaction(m)
	if err != nil {
		return nil, rpc.EncodeStatus(err)
	}
	result, err := s.node.Exec(ctx, request)
	if err == nil {
		err = checkFits(result)
	}
	if err != nil {
		return nil, rpc.EncodeStatus(err)
	}
	return rpc.EncodeResult(result), nil
}

// checkFits is for a result in parts: the engine bounds only the reads of each.
func checkFits(result txn.Result) error {
	if result.Parts == nil || proto.Size(rpc.EncodeResult(result)) <= maxReplySize-entryOverhead {
		return nil
	}
	return &txn.Error{Reason: txn.ErrPartlyApplied, Parts: result.Parts,
		Message: "every part committed, but the values that they read do not fit one reply"}
}

func (s *service) Snapshot(ctx context.Context, _ *pb.SnapshotRequest) (*pb.SnapshotResponse, error) {
	at, err := s.db.Timestamp(ctx)
	if err != nil {
		return nil, rpc.EncodeStatus(err)
	}
	return &pb.SnapshotResponse{Timestamp: uint64(at)}, nil
}

func (s *service) Explain(ctx context.Context, m *pb.ExplainRequest) (*pb.ExplainResponse, error) {
	request, err := decodeTransaction(m.Transaction)
	if err != nil {
		return nil, rpc.EncodeStatus(err)
	}
	plan, err := s.node.Explain(ctx, request.Code)
	if err != nil {
		return nil, rpc.EncodeStatus(err)
	}
	// A key that is both read and written is listed twice, so a plan can be
	// larger than its transaction.
	reply := rpc.EncodePlan(plan)
	if proto.Size(reply) > maxReplySize {
		return nil, rpc.EncodeStatus(&txn.Error{Reason: txn.ErrReplyTooLarge, Message: "the keys of the plan take up more than 4 MiB"})
	}
	return reply, nil
}

func (s *service) Status(ctx context.Context, _ *pb.StatusRequest) (*pb.StatusResponse, error) {
	report, err := s.reports.report(ctx)
	if err != nil {
		return nil, rpc.EncodeStatus(err)
	}
	if caller.Of(ctx).Tenant != "" {
		// The figures tell of other tenants' work, and a problem may name their keys.
		if report = (ordain.Status{Serving: report.Serving, IO: report.IO, DirectIO: report.DirectIO}); !report.Serving {
			report.Problem = "the node cannot serve; an administrator can see why"
		}
	}
	return rpc.EncodeReport(report), nil
}

func (s *service) Leaders(context.Context, *pb.LeadersRequest) (*pb.LeadersResponse, error) {
	l, err := s.node.Leaders()
	if err != nil {
		return nil, rpc.EncodeStatus(err)
	}
	return &pb.LeadersResponse{Cluster: l.Cluster, Addresses: l.Addresses, Vshards: l.VShards, Sequencer: l.Sequencer}, nil
}
