package server

import (
	"cmp"
	"context"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	"github.com/ordaindb/ordain"
	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/node"
	"github.com/ordaindb/ordain/internal/rpc"
	"github.com/ordaindb/ordain/txn"
)

// entryOverhead is more than a message adds to the bytes of one item or reply.
const entryOverhead = 48

type service struct {
	pb.UnimplementedOrdainServiceServer
	db       *ordain.DB
	node     *node.Node
	stopping context.Context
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
	if err != nil {
		return nil, rpc.EncodeStatus(err)
	}
	return rpc.EncodeResult(result), nil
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
	report, err := s.db.Status(ctx)
	if err != nil {
		return nil, rpc.EncodeStatus(err)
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

// Scan holds one batch at a time: Send blocks while the client does not read.
func (s *service) Scan(m *pb.ScanRequest, stream grpc.ServerStreamingServer[pb.ScanResponse]) error {
	var items []*pb.Item
	size := 0
	flush := func() error {
		if len(items) == 0 {
			return nil
		}
		batch := &pb.ScanResponse{Items: items}
		items, size = nil, 0
		return stream.Send(batch)
	}
	for item, err := range s.db.Scan(stream.Context(), rpc.DecodeRange(m)) {
		if err != nil {
			return cmp.Or(flush(), rpc.EncodeStatus(err))
		}
		items = append(items, rpc.EncodeItem(item))
		if size += len(item.Key) + len(item.Value) + entryOverhead; size >= rpc.BatchSize {
			if err := flush(); err != nil {
				return err
			}
		}
	}
	return flush()
}
