package server

import (
	"cmp"
	"context"
	"iter"

	"google.golang.org/grpc"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/rpc"
	"github.com/ordaindb/ordain/txn"
)

// scanCost is about what a scan holds between two batches: the engine's page,
// and a batch before and after encoding.
const scanCost = 2 << 20

func (s *service) Scan(m *pb.ScanRequest, stream grpc.ServerStreamingServer[pb.ScanResponse]) error {
	ctx := stream.Context()
	return s.sendItems(ctx, s.db.Scan(ctx, rpc.DecodeRange(m)), func(items []*pb.Item, _ bool) error {
		if len(items) == 0 {
			return nil
		}
		return stream.Send(&pb.ScanResponse{Items: items})
	})
}

// sendItems holds one batch at a time, since send blocks while the client does
// not read. A scan that fits one batch takes no room. The error is a status.
func (s *service) sendItems(ctx context.Context, items iter.Seq2[txn.Item, error], send func(batch []*pb.Item, more bool) error) error {
	held := s.room.lease(ctx)
	defer held.release()
	var batch []*pb.Item
	size, long := 0, false
	flush := func(more bool) error {
		full := batch
		if batch, size, long = nil, 0, long || more; !long {
			return send(full, more)
		}
		if err := held.growTo(scanCost); err != nil {
			return err
		}
		return held.await(func() error { return send(full, more) })
	}
	for item, err := range items {
		if err != nil {
			if len(batch) == 0 {
				return rpc.EncodeStatus(err)
			}
			return cmp.Or(flush(true), rpc.EncodeStatus(err))
		}
		if size >= rpc.BatchSize {
			if err := flush(true); err != nil {
				return err
			}
		}
		batch, size = append(batch, rpc.EncodeItem(item)), size+len(item.Key)+len(item.Value)+entryOverhead
	}
	return flush(false)
}
