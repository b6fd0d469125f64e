package client

import (
	"cmp"
	"context"
	"iter"

	"google.golang.org/grpc"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/internal/platform/escape"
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
	reply, err := ask(ctx, c, destination{evenIfSick: true}, func(ctx context.Context, n *node) (*pb.StatusResponse, error) {
		return n.service.Status(ctx, &pb.StatusRequest{})
	})
	if err != nil {
		return Status{}, err
	}
	return rpc.DecodeReport(reply), nil
}

// Scan yields the items of r in order, all read at one timestamp. An error is
// the last thing yielded. If its node fails after the first item, a scan of a
// cluster goes on at another, at the same timestamp. Where it cannot, as with a
// stale scan or one older than the retention, the error is txn.ErrUnavailable.
func (c *Client) Scan(ctx context.Context, r txn.Range) iter.Seq2[txn.Item, error] {
	return func(yield func(txn.Item, error) bool) {
		rest := r
		var broken *txn.Error
		for {
			s, failure := openStream(ctx, c, readFrom(rest.Prefix, rest.ReadOptions),
				func(ctx context.Context, n *node) (grpc.ServerStreamingClient[pb.ScanResponse], error) {
					return n.service.Scan(ctx, rpc.EncodeRange(rest))
				})
			if failure != nil {
				if broken != nil && failure.Reason == txn.ErrSnapshotTooOld {
					failure = broken
				}
				yield(txn.Item{}, failure)
				return
			}
			if broken = yieldItems(s, &rest, yield); broken == nil {
				return
			}
			if rest.At == 0 || !c.turnsFrom(ctx, s.node, broken) {
				yield(txn.Item{}, broken)
				return
			}
		}
	}
}

// yieldItems passes on a scan's items, and narrows rest to what it has yet to yield.
func yieldItems(s *replyStream[pb.ScanResponse], rest *txn.Range, yield func(txn.Item, error) bool) *txn.Error {
	defer s.cancel()
	for {
		batch, failure := s.next()
		if batch == nil {
			return failure
		}
		rest.At = cmp.Or(rest.At, txn.Timestamp(batch.Timestamp))
		for _, m := range batch.Items {
			if !yield(rpc.DecodeItem(m), nil) {
				return nil
			}
		}
		if !narrow(rest, batch.Items) {
			return nil
		}
	}
}

// narrow takes the next items out of r, and reports whether any can be left.
func narrow(r *txn.Range, items []*pb.Item) bool {
	if len(items) == 0 {
		return true
	}
	if r.Limit > 0 {
		r.Limit -= len(items)
		if r.Limit <= 0 {
			return false
		}
	}
	last := string(items[len(items)-1].Key)
	if r.Reverse {
		r.To = last
		return last != ""
	}
	r.From = last + "\x00"
	return true
}

// turnsFrom reports whether a stream that failed at n is worth going on with
// elsewhere, and if so blames n.
func (c *Client) turnsFrom(ctx context.Context, n *node, failure *txn.Error) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	nodesFault := nodeIsDown(failure.Reason) || mayBeLocal(failure.Reason)
	if !nodesFault || ctx.Err() != nil || c.closed {
		return false
	}
	c.blame(n, failure)
	return true
}

// readFrom sends a read to the leader of key's vShard. A stale one is for the
// nearest node, which the caller has put first.
func readFrom(key string, o txn.ReadOptions) (d destination) {
	if !o.Stale {
		d.include([]byte(key))
	}
	return d
}
