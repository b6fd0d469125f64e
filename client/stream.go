package client

import (
	"context"
	"maps"
	"runtime"
	"slices"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/txn"
)

// callOverhead is more than a message adds to a call's code and key.
const callOverhead = 64

// stream is one pipeline to one node. Client.mu guards its flags.
type stream struct {
	grpc.BidiStreamingClient[pb.PipelineRequest, pb.PipelineResponse]
	node *node
	// ended stops the sending.
	ended bool
	// useful says that the node gave some call its outcome.
	useful bool
}

// run keeps a stream to n open while there are calls for it.
func (c *Client) run(n *node) {
	for failures := 0; c.awaitCalls(n); {
		if failures++; c.use(n) {
			failures = 0
		}
		sleep(c.open, pause(failures, 1))
	}
}

func (c *Client) awaitCalls(n *node) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	for !c.closed && len(n.queue) == 0 {
		n.wake.Wait()
	}
	return !c.closed
}

// use sends on a new stream until it ends, and says if it was useful.
func (c *Client) use(n *node) bool {
	ctx, cancel := context.WithCancel(c.open)
	pipeline, err := n.service.Pipeline(ctx, grpc.ForceCodecV2(rpc.Codec()))
	s := &stream{BidiStreamingClient: pipeline, node: n}
	if err != nil {
		cancel()
		c.requeueUnanswered(s, err)
		return false
	}
	c.mu.Lock()
	c.trouble = nil
	c.mu.Unlock()
	c.goroutines.Go(func() {
		defer cancel()
		c.receive(s)
	})

	// A failure to send or to close also reaches the receiver, with its cause.
	var batch []*call
	var spare []callMessages
	for {
		if batch = c.gather(s, batch[:0]); len(batch) == 0 || rpc.Send(s, c.encode(batch, rpc.Blank(&spare, len(batch)))) != nil {
			break
		}
		clear(spare[:min(len(batch), len(spare))])
		clear(batch)
	}
	_ = s.CloseSend()
	c.mu.Lock()
	defer c.mu.Unlock()
	return s.useful
}

// gather waits for queued calls and marks a batch of them as sent on s. It
// returns none once s is not to be used.
func (c *Client) gather(s *stream, batch []*call) []*call {
	c.mu.Lock()
	defer c.mu.Unlock()
	for n := s.node; len(batch) == 0 && !c.closed && !s.ended; {
		if len(n.queue) == 0 {
			n.wake.Wait()
			// The first caller to queue wakes this goroutine ahead of all others
			// that are ready to run. Yielding lets them join the batch.
			c.mu.Unlock()
			runtime.Gosched()
			c.mu.Lock()
			continue
		}
		taken, now := 0, time.Now()
		for size := 0; taken < len(n.queue) && size < rpc.BatchSize; taken++ {
			if k := c.calls[n.queue[taken]]; k.waitsAt(n) {
				k.stream, k.sentAt = s, now
				size += len(k.code) + len(k.key) + callOverhead
				batch = append(batch, k)
			}
		}
		n.queue = slices.Delete(n.queue, 0, taken)
	}
	return batch
}

type callMessages struct {
	call        pb.Call
	transaction pb.Transaction
	session     pb.Session
}

func (c *Client) encode(batch []*call, messages []callMessages) *pb.PipelineRequest {
	request := &pb.PipelineRequest{Calls: make([]*pb.Call, len(batch))}
	for i, k := range batch {
		m := &messages[i]
		m.call.RequestId, m.call.Transaction = k.id, &m.transaction
		m.transaction.Encoded, m.transaction.Id = k.code, []byte(k.key)
		m.transaction.CrossShardTxn = pb.CrossShard(k.mode)
		if k.needsSlot() {
			m.session.Id, m.session.Slot, m.session.Sequence = c.session[:], k.slot, k.id
			m.transaction.Session = &m.session
		}
		request.Calls[i] = &m.call
	}
	return request
}

func (c *Client) receive(s *stream) {
	var finished []*call
	for batch := new(rpc.Replies); ; {
		if err := s.RecvMsg(batch); err != nil {
			c.requeueUnanswered(s, err)
			return
		}
		c.mu.Lock()
		for _, reply := range batch.Replies {
			finished = append(finished, c.settle(s, reply))
		}
		c.mu.Unlock()
		for i, k := range finished {
			switch reply := batch.Replies[i]; {
			case k == nil:
			case reply.Error != nil:
				c.complete(k, txn.Result{}, rpc.DecodeError(reply.Error))
			default:
				c.complete(k, rpc.DecodeResult(reply.Result), nil)
			}
		}
		clear(finished)
		finished = finished[:0]
	}
}

// settle removes and returns the call that reply is the outcome of. It returns
// nil if that was abandoned or must be sent again. It needs c.mu.
func (c *Client) settle(s *stream, reply *pb.Reply) *call {
	k := c.calls[reply.RequestId]
	if k == nil || k.stream != s {
		return nil
	}
	k.node, k.stream = nil, nil
	if reply.Error != nil && c.triesAgain(k, s.node, rpc.DecodeError(reply.Error)) {
		c.retry(k, rpc.DecodeError(reply.Error))
		return nil
	}
	if k.writes && !isRefusal(txn.Reason(reply.Error.GetReason())) {
		c.usedIDs.add(k.key)
	}
	s.useful = true
	c.remove(k)
	return k
}

// triesAgain needs c.mu. It takes note of the failure of k's attempt at n, and
// reports whether that is not yet k's outcome.
func (c *Client) triesAgain(k *call, n *node, failure *txn.Error) bool {
	reason := failure.Reason
	if k.doubtsAPart(failure.Parts) {
		k.inDoubt = k.writes
		return true
	}
	detour := mayBeLocal(reason) && k.detours < c.alternatives()
	if detour {
		k.detours++
	}
	unknown := reason == txn.ErrOutcomeUnknown
	if unknown || reason.Class() == txn.Damaged {
		k.inDoubt = k.writes
	}
	if nodeIsDown(reason) || unknown || detour {
		c.blame(n, failure)
	}
	return nodeIsDown(reason) && !k.outOfTime() || unknown || detour || isRefusal(reason) && k.inDoubt
}

// isRefusal reports whether a node gives that reason without running the
// transaction. It then says nothing of an earlier attempt.
func isRefusal(reason txn.Reason) bool {
	return reason.Class() == txn.NotApplied || reason == txn.ErrNotPermitted || reason == txn.ErrUnknownProcedure
}

// doubtsAPart reports whether a part that failed may yet have been applied, by
// this attempt or an earlier one. Another attempt finds out, and repeats no part.
func (k *call) doubtsAPart(parts []txn.Part) bool {
	return slices.ContainsFunc(parts, func(p txn.Part) bool {
		return p.Err != nil && (p.Err.Reason == txn.ErrOutcomeUnknown || k.inDoubt && p.Err.Reason.Class() == txn.NotApplied)
	})
}

// retry needs c.mu.
func (c *Client) retry(k *call, trouble error) {
	k.failures++
	k.trouble = trouble
	time.AfterFunc(pause(k.failures, len(c.nodes)), func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		if c.calls[k.id] != nil {
			c.enqueue(k)
		}
	})
}

// requeueUnanswered handles the end of s, or its failure to open.
func (c *Client) requeueUnanswered(s *stream, end error) {
	// Only a server that says so, or one that is no database, did not apply them.
	stated := rpc.DecodeStatus(end)
	notApplied := stated != nil && isRefusal(stated.Reason) || status.Code(end) == codes.Unimplemented

	var refused []*call
	c.mu.Lock()
	n := s.node
	s.ended, n.queue = true, n.queue[:0]
	n.wake.Signal()
	c.blame(n, end)
	refusal := c.lockedOut(end)
	for _, id := range slices.Sorted(maps.Keys(c.calls)) {
		k := c.calls[id]
		if k.stream != s && !k.waitsAt(n) {
			continue
		}
		k.trouble, k.inDoubt = end, k.inDoubt || k.writes && k.stream == s && !notApplied
		if refusal != nil && !k.inDoubt {
			c.remove(k)
			refused = append(refused, k)
		} else {
			c.enqueue(k)
		}
	}
	c.mu.Unlock()
	for _, k := range refused {
		c.complete(k, txn.Result{}, refusal)
	}
}
