package server

import (
	"context"
	"errors"
	"io"
	"sync"

	"google.golang.org/grpc"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/txn"
)

// Bounds on the bytes of a pipeline's unsent replies. At the first it submits
// nothing more. The size of a reply is not known until it exists, so those
// already submitted could still add 4 MiB each: the second cuts that off.
const (
	pauseAt = 4 << 20
	dropAt  = 32 << 20
)

var errDropped = &txn.Error{
	Reason:  txn.ErrOutcomeUnknown,
	Message: "the result was dropped, because too many replies are unread; retry with the same id or session",
}

var errUnread = rpc.EncodeStatus(&txn.Error{Reason: txn.ErrOutcomeUnknown, Message: "the stream was waiting for its client, " +
	"and was ended to make room for others; retry the unanswered calls with the same id or session"})

type pipelineStream = grpc.BidiStreamingServer[pb.PipelineRequest, pb.PipelineResponse]

type submitFunc func(context.Context, node.Request, func(txn.Result, error))

type outcome struct {
	requestID uint64
	result    txn.Result
	err       *pb.Error
	size      int
}

type pipeline struct {
	stream pipelineStream
	submit submitFunc
	held   *lease

	mu sync.Mutex
	// drained wakes the receiver, and ready the sender.
	drained, ready sync.Cond
	// unanswered counts the calls from their admission until their reply is sent.
	unanswered  int
	outcomes    []outcome
	unsentBytes int
	// closing stops admission. The stream ends with the status end once all is
	// answered, or at once if broken.
	closing, broken bool
	end             error
}

func (s *service) Pipeline(stream pipelineStream) error {
	return servePipeline(s.stopping, &thriftyStream{pipelineStream: stream}, leaseOf(stream.Context()), s.node.Submit)
}

// thriftyStream lets the memory of a message serve for the next.
type thriftyStream struct {
	pipelineStream
	calls rpc.Calls
}

func (s *thriftyStream) Recv() (*pb.PipelineRequest, error) {
	s.calls.Drop()
	return &s.calls.PipelineRequest, s.RecvMsg(&s.calls)
}

func (s *thriftyStream) Send(m *pb.PipelineResponse) error { return rpc.Send(s, m) }

func servePipeline(stopping context.Context, stream pipelineStream, held *lease, submit submitFunc) error {
	p := &pipeline{stream: stream, submit: submit, held: held}
	p.drained.L, p.ready.L = &p.mu, &p.mu
	defer context.AfterFunc(stopping, func() { p.close(errStopping) })()
	// The context also ends when this handler returns, which frees the receiver.
	context.AfterFunc(stream.Context(), func() { p.abandon(status.FromContextError(stream.Context().Err()).Err()) })
	go p.receive()
	sent := make(chan error, 1)
	go func() { sent <- p.send() }()
	var end error
	select {
	case end = <-sent:
	case <-held.ended:
	}
	if held.evicted() {
		return errUnread
	}
	return end
}

func (p *pipeline) close(end error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.closing {
		p.closing, p.end = true, end
	}
	p.drained.Signal()
	p.ready.Signal()
}

// abandon overrides close, whose status would promise that all was answered.
func (p *pipeline) abandon(end error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closing, p.broken, p.end = true, true, end
	p.drained.Signal()
	p.ready.Signal()
}

func (p *pipeline) receive() {
	ctx := p.stream.Context()
	for {
		batch, err := p.stream.Recv()
		if errors.Is(err, io.EOF) {
			p.close(nil)
			return
		}
		if _, declined := errors.AsType[declinedError](err); declined {
			// A client takes such a status to mean that no unanswered call was applied.
			p.close(err)
			return
		}
		if err != nil {
			p.abandon(err)
			return
		}
		for _, call := range batch.Calls {
			if !p.admit() {
				return
			}
			id := call.RequestId
			if request, err := decodeTransaction(call.Transaction); err != nil {
				p.finish(id, txn.Result{}, err)
			} else {
				p.submit(ctx, request, func(result txn.Result, err error) { p.finish(id, result, err) })
			}
		}
	}
}

func (p *pipeline) admit() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	for !p.closing && (p.unanswered >= rpc.MaxInFlight || p.unsentBytes >= pauseAt) {
		if p.unsentBytes > smallSize && !p.held.holds(forReplies) {
			// Nothing else would bound the number of pipelines that are never read.
			p.held.end(errEvicted)
		}
		p.drained.Wait()
	}
	if !p.closing {
		p.unanswered++
	}
	return !p.closing
}

func newOutcome(requestID uint64, result txn.Result, err error) outcome {
	if err == nil {
		err = checkFits(result)
	}
	if err != nil {
		failure := rpc.EncodeError(err)
		return outcome{requestID: requestID, err: failure, size: proto.Size(failure) + entryOverhead}
	}
	o := outcome{requestID: requestID, result: result, size: len(result.Output) + (1+len(result.Parts))*entryOverhead}
	for _, read := range result.Reads {
		o.size += len(read.Key) + len(read.Value) + entryOverhead
	}
	return o
}

// finish runs on the engine's goroutine.
func (p *pipeline) finish(requestID uint64, result txn.Result, err error) {
	o := newOutcome(requestID, result, err)
	p.mu.Lock()
	defer p.mu.Unlock()
	fits := p.unsentBytes < dropAt && p.holdReplies(p.unsentBytes+o.size)
	if !fits && len(result.Reads)+len(result.Output) > 0 {
		o = newOutcome(requestID, txn.Result{}, errDropped)
	}
	p.outcomes = append(p.outcomes, o)
	p.unsentBytes += o.size
	p.ready.Signal()
}

// holdReplies needs p.mu. It spares the capacity's mutex while few replies are unsent.
func (p *pipeline) holdReplies(size int) bool {
	return size <= smallSize || p.held.hold(forReplies, int64(size)) == nil
}

// send has no timer: a batch is what finished during the send before it.
func (p *pipeline) send() error {
	var taken []outcome
	var spare []rpc.PlainReply
	for {
		var end error
		if taken, end = p.take(taken[:0]); len(taken) == 0 {
			return end
		}
		for rest := taken; len(rest) > 0; {
			count, size := 1, rest[0].size
			for ; count < len(rest) && size+rest[count].size <= rpc.BatchSize; count++ {
				size += rest[count].size
			}
			batch := encodeReplies(rest[:count], rpc.Blank(&spare, count))
			if err := p.held.waitFor(stalledAfter, func() error { return p.stream.Send(batch) }); err != nil {
				return err
			}
			clear(rest[:count])
			clear(spare[:min(count, len(spare))])
			rest = rest[count:]
			p.sent(count, size)
		}
	}
}

// take swaps spare for the finished calls. When there will be no more, it
// returns none, and the status to end the stream with.
func (p *pipeline) take(spare []outcome) ([]outcome, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for !p.broken && (!p.closing || p.unanswered > 0) {
		if taken := p.outcomes; len(taken) > 0 {
			p.outcomes = spare
			return taken, nil
		}
		p.ready.Wait()
	}
	return nil, p.end
}

func (p *pipeline) sent(count, size int) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.unanswered -= count
	p.unsentBytes -= size
	p.held.shrink(forReplies, int64(p.unsentBytes))
	p.drained.Signal()
}

func encodeReplies(outcomes []outcome, replies []rpc.PlainReply) *pb.PipelineResponse {
	batch := &pb.PipelineResponse{Replies: make([]*pb.Reply, len(outcomes))}
	for i, o := range outcomes {
		reply := &replies[i]
		reply.RequestId, reply.Error = o.requestID, o.err
		if o.err == nil {
			reply.Result = rpc.EncodeResultInto(&reply.Storage, o.result)
		}
		batch.Replies[i] = &reply.Reply
	}
	return batch
}
