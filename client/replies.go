package client

import (
	"context"
	"errors"
	"io"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/status"

	"github.com/ordaindb/ordain/txn"
)

// streamPatience is how long a stream that has begun to answer may stall at a
// node that is silent or sick. It is long, since not every stream can go on elsewhere.
const streamPatience = 3 * time.Second

// replyStream is a stream of replies from one node, such as a scan.
type replyStream[M any] struct {
	client *Client
	node   *node
	// ctx is the caller's, and cancel ends the stream.
	ctx    context.Context
	cancel context.CancelFunc
	stream grpc.ServerStreamingClient[M]
	// first is the reply that came with the opening, until it is taken.
	first *M
	ended bool
}

// openStream is ask for a stream, which is open once it has begun to answer.
func openStream[M any](ctx context.Context, c *Client, d destination,
	open func(context.Context, *node) (grpc.ServerStreamingClient[M], error),
) (*replyStream[M], *txn.Error) {
	return ask(ctx, c, d, func(attempt context.Context, n *node) (_ *replyStream[M], err error) {
		// The stream outlives the attempt, if that succeeds.
		streaming, cancel := context.WithCancel(ctx)
		detach := context.AfterFunc(attempt, cancel)
		s := &replyStream[M]{client: c, node: n, ctx: ctx, cancel: cancel}
		if s.stream, err = open(streaming, n); err == nil {
			s.first, err = s.receive()
		}
		if !detach() {
			err = status.FromContextError(attempt.Err()).Err()
		}
		if err != nil {
			cancel()
		}
		return s, err
	})
}

// next returns nil at the end of the stream.
func (s *replyStream[M]) next() (*M, *txn.Error) {
	if first := s.first; first != nil || s.ended {
		s.first = nil
		return first, nil
	}
	c := s.client
	c.mu.Lock()
	q := &question{id: c.nextID(), node: s.node, cancel: s.cancel, staysUntil: time.Now().Add(streamPatience)}
	c.questions[q.id] = q
	c.mu.Unlock()
	reply, err := s.receive()
	c.withdraw(q)
	if err == nil {
		return reply, nil
	}
	failure := c.readFailure(s.ctx, err)
	if errors.Is(failure.Cause, err) {
		failure.Message = "the node at " + s.node.addr + " has stopped answering (" + failure.Message + "); try again"
	}
	return nil, failure
}

func (s *replyStream[M]) receive() (*M, error) {
	reply, err := s.stream.Recv()
	if s.ended = errors.Is(err, io.EOF); s.ended {
		return nil, nil
	}
	return reply, err
}
