package client

import (
	"context"
	"errors"
	"io"
	"iter"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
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
	reply, err := ask(ctx, c, func(s pb.OrdainServiceClient) (*pb.GetResponse, error) { return s.Get(ctx, request) })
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
	reply, err := ask(ctx, c, func(s pb.OrdainServiceClient) (*pb.ExplainResponse, error) { return s.Explain(ctx, request) })
	if err != nil {
		return txn.Plan{}, err
	}
	return rpc.DecodePlan(reply), nil
}

// Status describes the first node that answers.
func (c *Client) Status(ctx context.Context) (Status, error) {
	reply, err := ask(ctx, c, func(s pb.OrdainServiceClient) (*pb.StatusResponse, error) {
		return s.Status(ctx, &pb.StatusRequest{})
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
		streamCtx, cancel := context.WithCancel(ctx)
		defer cancel()
		var stream grpc.ServerStreamingClient[pb.ScanResponse]
		batch, failure := ask(ctx, c, func(s pb.OrdainServiceClient) (_ *pb.ScanResponse, err error) {
			if stream, err = s.Scan(streamCtx, rpc.EncodeRange(r)); err != nil {
				return nil, err
			}
			return nextBatch(stream)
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

// ask repeats a request that writes nothing, from node to node, until one
// answers or ctx ends.
func ask[M any](ctx context.Context, c *Client, attempt func(pb.OrdainServiceClient) (*M, error)) (*M, *txn.Error) {
	var trouble error
	for failures := 1; ; failures++ {
		if err := c.interrupted(ctx, trouble); err != nil {
			return nil, err
		}
		service, node := c.nodes.pick()
		reply, err := attempt(service)
		if err == nil {
			return reply, nil
		}
		if failure := c.readFailure(ctx, err); !nodeIsDown(failure.Reason) {
			return nil, failure
		}
		// A caller who lost interest is no evidence against the node.
		if code := grpcstatus.Code(err); code != codes.Canceled && code != codes.DeadlineExceeded {
			trouble = err
			c.nodes.leave(node)
		}
		sleep(ctx, c.nodes.pause(failures))
	}
}

func (c *Client) interrupted(ctx context.Context, trouble error) *txn.Error {
	switch {
	case c.open.Err() != nil:
		return gaveUp(txn.ErrClosed, errClosed, nil)
	case ctx.Err() != nil:
		return gaveUp(txn.ErrUnavailable, ctx.Err(), trouble)
	}
	return nil
}

// readFailure gives a reason to the failure of a gRPC call that writes nothing.
func (c *Client) readFailure(ctx context.Context, err error) *txn.Error {
	if stated := rpc.DecodeStatus(err); stated != nil {
		return stated
	}
	if interruption := c.interrupted(ctx, nil); interruption != nil {
		return interruption
	}
	s := grpcstatus.Convert(err)
	if s.Code() == codes.ResourceExhausted {
		return newError(txn.ErrInvalidArgument, err, "the request is too large: %s", s.Message())
	}
	return newError(txn.ErrUnavailable, err, "%s", s.Message())
}
