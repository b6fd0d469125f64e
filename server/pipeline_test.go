package server

import (
	"context"
	"errors"
	"io"
	"maps"
	"testing"
	"testing/synctest"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/txn"
)

func TestAPipelineAnswersEveryCallDespiteFailures(t *testing.T) {
	f := start(t, Options{})
	stream := must(f.Pipeline(f.ctx))
	must(0, stream.Send(&pb.PipelineRequest{Calls: []*pb.Call{
		{RequestId: 0},
		{RequestId: 1, Transaction: &pb.Transaction{Encoded: []byte{0xff}}},
		{RequestId: 2, Transaction: &pb.Transaction{Script: "put a 1; require exists(b)"}},
		{RequestId: 3, Transaction: &pb.Transaction{Script: "add a 1"}},
	}}))
	must(0, stream.CloseSend())
	got := map[uint64]string{}
	for batch, err := stream.Recv(); !errors.Is(err, io.EOF); batch, err = stream.Recv() {
		for _, reply := range must(batch, err).Replies {
			got[reply.RequestId] = reply.Error.GetReason()
		}
	}
	if want := map[uint64]string{0: "InvalidArgument", 1: "InvalidArgument", 2: "RequireFailed", 3: ""}; !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

// rig runs a pipeline between a client and an engine that the test plays.
type rig struct {
	grpc.ServerStream
	ctx       context.Context
	hangUp    context.CancelFunc
	stop      context.CancelFunc
	requests  chan *pb.PipelineRequest
	replies   chan *pb.PipelineResponse
	submitted chan func(txn.Result, error)
	ended     chan error
}

func startRig(t *testing.T) *rig {
	r := &rig{
		requests: make(chan *pb.PipelineRequest, 1), replies: make(chan *pb.PipelineResponse),
		submitted: make(chan func(txn.Result, error), 2*rpc.MaxInFlight), ended: make(chan error, 1),
	}
	r.ctx, r.hangUp = context.WithCancel(t.Context())
	var stopping context.Context
	stopping, r.stop = context.WithCancel(t.Context())
	go func() {
		r.ended <- servePipeline(stopping, r, newCapacity(0).lease(""), func(_ context.Context, _ node.Request, done func(txn.Result, error)) { r.submitted <- done })
	}()
	return r
}

func (r *rig) Context() context.Context { return r.ctx }

func (r *rig) Recv() (*pb.PipelineRequest, error) {
	select {
	case batch := <-r.requests:
		return batch, nil
	case <-r.ctx.Done():
		return nil, r.ctx.Err()
	}
}

func (r *rig) Send(batch *pb.PipelineResponse) error {
	select {
	case r.replies <- proto.CloneOf(batch):
		return nil
	case <-r.ctx.Done():
		return r.ctx.Err()
	}
}

// call sends count calls, and returns the callbacks of those that are submitted.
func (r *rig) call(count int) (done []func(txn.Result, error)) {
	batch := &pb.PipelineRequest{}
	for id := range uint64(count) {
		batch.Calls = append(batch.Calls, &pb.Call{RequestId: id, Transaction: &pb.Transaction{Script: "get k"}})
	}
	r.requests <- batch
	for synctest.Wait(); len(r.submitted) > 0; {
		done = append(done, <-r.submitted)
	}
	return done
}

func TestASlowCallHoldsUpNoOther(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startRig(t)
		r.call(2)[1](txn.Result{}, nil)
		if replies := (<-r.replies).Replies; len(replies) != 1 || replies[0].RequestId != 1 {
			t.Errorf("got %v", replies)
		}
	})
}

func TestUnreadRepliesStopAdmission(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startRig(t)
		done := r.call(rpc.MaxInFlight + 10)
		for _, finish := range done {
			finish(txn.Result{}, nil)
		}
		if synctest.Wait(); len(done) != rpc.MaxInFlight || len(r.submitted) != 0 {
			t.Errorf("submitted %d and %d more", len(done), len(r.submitted))
		}
		for read := 0; read < rpc.MaxInFlight; {
			read += len((<-r.replies).Replies)
		}
		if synctest.Wait(); len(r.submitted) != 10 {
			t.Errorf("once all was read, submitted %d more", len(r.submitted))
		}
	})
}

func TestUnreadLargeRepliesTakeBoundedMemory(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startRig(t)
		const count = 1000
		large := txn.Result{Reads: []txn.Read{{Key: "k", Value: make([]byte, txn.MaxValueSize), Found: true}}}
		for _, finish := range r.call(count) {
			finish(large, nil)
		}
		if more := r.call(1); len(more) != 0 {
			t.Error("a call was submitted behind the unread replies")
		}
		kept, dropped := 0, 0
		for kept+dropped < count {
			batch := <-r.replies
			if size := proto.Size(batch); size > maxReplySize {
				t.Errorf("a batch has %d bytes", size)
			}
			for _, reply := range batch.Replies {
				if reply.Error.GetReason() == string(txn.ErrOutcomeUnknown) {
					dropped++
				} else {
					kept++
				}
			}
		}
		if kept != dropAt/txn.MaxValueSize {
			t.Errorf("kept %d replies and dropped %d", kept, dropped)
		}
	})
}

func TestAStoppingPipelineAnswersWhatItSubmitted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startRig(t)
		done := r.call(1)
		r.stop()
		synctest.Wait()
		if late := r.call(1); len(late) != 0 || len(r.ended) != 0 {
			t.Fatal("it submitted a late call, or ended with one unanswered")
		}
		done[0](txn.Result{}, nil)
		<-r.replies
		wantReason(t, <-r.ended, txn.ErrClosed)
	})
}

func TestABrokenPipelinePromisesNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := startRig(t)
		done := r.call(1)
		r.stop()
		synctest.Wait()
		r.hangUp()
		if err := <-r.ended; err == nil || rpc.DecodeStatus(err) != nil {
			t.Errorf("got %v", err)
		}
		done[0](txn.Result{}, nil)
	})
}
