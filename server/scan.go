package server

import (
	"cmp"
	"errors"
	"iter"

	"google.golang.org/grpc"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/txn"
)

// scanCost is about what a scan holds between two batches: the engine's page,
// and a batch before and after encoding.
const scanCost = 2 << 20

// errLongScan ends a scan whose first batch is not its last.
var errLongScan = errors.New("the scan has more than one batch")

type scanStream = grpc.ServerStreamingServer[pb.ScanResponse]

// Scan names the timestamp of a long scan of a cluster, so that its client can
// go on at another node. The engine does not tell which one it chooses, so such
// a scan begins again at one chosen here, and a short one costs no more.
func (s *service) Scan(m *pb.ScanRequest, stream scanStream) error {
	ctx, r := stream.Context(), rpc.DecodeRange(m)
	needsTimestamp := s.clustered && r.At == 0 && !r.Stale
	if err := s.scan(r, stream, needsTimestamp); !errors.Is(err, errLongScan) {
		return err
	}
	// A timestamp needs every vShard, which this scan may not.
	if report, err := s.reports.report(ctx); err == nil && report.Serving {
		if r.At, err = s.db.Timestamp(ctx); err != nil {
			return rpc.EncodeStatus(err)
		}
	}
	return s.scan(r, stream, false)
}

func (s *service) scan(r txn.Range, stream scanStream, onlyIfShort bool) error {
	ctx := stream.Context()
	return sendItems(leaseOf(ctx), s.db.Scan(ctx, r), func(items []*pb.Item, more bool) error {
		switch {
		case more && onlyIfShort:
			return errLongScan
		case len(items) == 0:
			return nil
		}
		reply := &pb.ScanResponse{Items: items, Timestamp: uint64(r.At)}
		if more {
			return stream.Send(reply)
		}
		return sendHeld(stream, reply, errNoCapacity)
	})
}

// sendItems holds one batch at a time, since send blocks while the client does
// not read. A scan that fits one batch holds no rows. The error is a status.
func sendItems(held *lease, items iter.Seq2[txn.Item, error], send func(batch []*pb.Item, more bool) error) error {
	defer held.shrink(forRows, 0)
	var batch []*pb.Item
	size, long := 0, false
	flush := func(more bool) error {
		full := batch
		batch, size = nil, 0
		long = long || more
		if !long {
			return send(full, more)
		}
		if err := held.hold(forRows, scanCost); err != nil {
			return err
		}
		return held.await(stalledAfter, func() error { return send(full, more) })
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
