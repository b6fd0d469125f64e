package client

import (
	"context"
	"errors"
	"io"
	"iter"

	"google.golang.org/grpc"
	grpcstatus "google.golang.org/grpc/status"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/escape"
	"github.com/ordaindb/ordain/internal/program"
	"github.com/ordaindb/ordain/internal/rpc"
	"github.com/ordaindb/ordain/internal/status"
	"github.com/ordaindb/ordain/txn"
)

// Status is the state of one node. It is the same type as ordain.Status.
type Status = status.Report

// Get returns the value at key, or txn.ErrNotFound.
func (c *Client) Get(ctx context.Context, key string) ([]byte, error) {
	item, err := c.Read(ctx, key, txn.ReadOptions{})
	return item.Value, err
}

// Read returns the item at key as of the moment that o chooses, or
// txn.ErrNotFound.
func (c *Client) Read(ctx context.Context, key string, o txn.ReadOptions) (txn.Item, error) {
	if err := program.CheckKey(len(key)); err != nil {
		return txn.Item{}, err
	}
	request := &pb.GetRequest{Key: []byte(key), Options: rpc.EncodeReadOptions(o)}
	reply, err := ask(ctx, c, readFrom(key, o), func(ctx context.Context, n *node) (*pb.GetResponse, error) {
		return n.service.Get(ctx, request)
	})
	if err != nil {
		// A status holds only the start of a long key, and of a message with one.
		if err.Key != "" {
			err.Key = key
		}
		if err.Reason == txn.ErrNotFound {
			err.Message = "no value at the key " + escape.String(key)
		}
		return txn.Item{}, err
	}
	return rpc.DecodeItem(reply.Item), nil
}

// Explain says how t would run, without running it.
func (c *Client) Explain(ctx context.Context, t *txn.Txn) (txn.Plan, error) {
	if _, err := program.Check(t.Encoded()); err != nil {
		return txn.Plan{}, err
	}
	request := &pb.ExplainRequest{Transaction: &pb.Transaction{Encoded: t.Encoded()}}
	reply, err := ask(ctx, c, destination{}, func(ctx context.Context, n *node) (*pb.ExplainResponse, error) {
		return n.service.Explain(ctx, request)
	})
	if err != nil {
		return txn.Plan{}, err
	}
	return rpc.DecodePlan(reply), nil
}

// Status describes the first node that answers.
func (c *Client) Status(ctx context.Context) (Status, error) {
	reply, err := ask(ctx, c, destination{}, func(ctx context.Context, n *node) (*pb.StatusResponse, error) {
		return n.service.Status(ctx, &pb.StatusRequest{})
	})
	if err != nil {
		return Status{}, err
	}
	return rpc.DecodeReport(reply), nil
}

// Scan yields the items of r in order, all read at one timestamp. An error is
// the last thing yielded. If the connection breaks after the first item, that
// is txn.ErrUnavailable: to go on elsewhere would mix two timestamps.
func (c *Client) Scan(ctx context.Context, r txn.Range) iter.Seq2[txn.Item, error] {
	return func(yield func(txn.Item, error) bool) {
		scanning, cancel := context.WithCancel(ctx)
		defer cancel()
		var stream grpc.ServerStreamingClient[pb.ScanResponse]
		batch, failure := ask(ctx, c, readFrom(r.Prefix, r.ReadOptions), func(attempt context.Context, n *node) (first *pb.ScanResponse, err error) {
			// The stream outlives the attempt, but only once it has begun to answer.
			ctx, cancel := context.WithCancel(scanning)
			detach := context.AfterFunc(attempt, cancel)
			if stream, err = n.service.Scan(ctx, rpc.EncodeRange(r)); err == nil {
				first, err = nextBatch(stream)
			}
			if !detach() {
				return nil, grpcstatus.FromContextError(attempt.Err()).Err()
			}
			return first, err
		})
		for batch != nil {
			for _, item := range batch.Items {
				if !yield(rpc.DecodeItem(item), nil) {
					return
				}
			}
			var err error
			if batch, err = nextBatch(stream); err != nil {
				failure = c.readFailure(ctx, err)
			}
		}
		if failure != nil {
			yield(txn.Item{}, failure)
		}
	}
}

// nextBatch returns nil at the end of the scan.
func nextBatch(stream grpc.ServerStreamingClient[pb.ScanResponse]) (*pb.ScanResponse, error) {
	batch, err := stream.Recv()
	if errors.Is(err, io.EOF) {
		return nil, nil
	}
	return batch, err
}

// readFrom sends a read to the leader of key's vShard. A stale one is for the
// nearest node, which the caller has put first.
func readFrom(key string, o txn.ReadOptions) (d destination) {
	if !o.Stale {
		d.include([]byte(key))
	}
	return d
}
