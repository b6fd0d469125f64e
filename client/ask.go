package client

import (
	"context"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/txn"
)

// question is one attempt at a request that writes nothing.
type question struct {
	id          uint64
	destination destination
	node        *node
	// cancel ends the attempt, so that another is made.
	cancel context.CancelFunc
	// staysUntil is the earliest time for that.
	staysUntil time.Time
}

// ask repeats a request that writes nothing, from node to node, until one
// answers or ctx ends. The context of an attempt ends when the attempt returns.
func ask[M any](ctx context.Context, c *Client, d destination, attempt func(context.Context, *node) (*M, error)) (*M, *txn.Error) {
	var trouble error
	detours := 0
	for failures := 1; ; failures++ {
		if err := c.interrupted(ctx, trouble); err != nil {
			return nil, err
		}
		attemptCtx, q := c.pose(ctx, d)
		reply, err := attempt(attemptCtx, q.node)
		q.cancel()
		c.withdraw(q)
		if err == nil {
			return reply, nil
		}
		failure := c.readFailure(ctx, err)
		c.mu.Lock()
		if mayBeLocal(failure.Reason) && detours < c.alternatives() && !d.first {
			detours++
		} else if !nodeIsDown(failure.Reason) {
			c.mu.Unlock()
			return nil, failure
		}
		// An attempt that was called off is no evidence against the node.
		if code := status.Code(err); code != codes.Canceled && code != codes.DeadlineExceeded {
			trouble = err
			c.blame(q.node, err)
		}
		refusal, nodes := c.lockedOut(err), len(c.nodes)
		c.mu.Unlock()
		if refusal != nil {
			return nil, refusal
		}
		sleep(ctx, pause(failures, nodes))
	}
}

func (c *Client) pose(ctx context.Context, d destination) (context.Context, *question) {
	ctx, cancel := context.WithCancel(ctx)
	c.mu.Lock()
	defer c.mu.Unlock()
	q := &question{id: c.nextID(), destination: d, node: c.route(d), cancel: cancel}
	c.questions[q.id] = q
	return ctx, q
}

func (c *Client) withdraw(q *question) {
	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.questions, q.id)
}

func (c *Client) interrupted(ctx context.Context, trouble error) *txn.Error {
	switch {
	case c.open.Err() != nil:
		return c.gaveUp(txn.ErrClosed, errClosed, nil)
	case ctx.Err() != nil:
		return c.gaveUp(txn.ErrUnavailable, ctx.Err(), trouble)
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
	s := status.Convert(err)
	if s.Code() == codes.ResourceExhausted {
		return newError(txn.ErrInvalidArgument, err, "the request is too large: %s", s.Message())
	}
	return newError(txn.ErrUnavailable, err, "%s", plainText(err))
}
