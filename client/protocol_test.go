package client_test

import (
	"cmp"
	"context"
	"errors"
	"net"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/client"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/txn"
)

// puppet is a server whose every answer the test gives.
type puppet struct {
	pb.UnimplementedOrdainServiceServer
	addr     string
	attempts chan attempt
}

type attempt struct {
	*pb.Call
	stream grpc.BidiStreamingServer[pb.PipelineRequest, pb.PipelineResponse]
	end    chan error
}

func startPuppet(t *testing.T) *puppet {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	p := &puppet{addr: listener.Addr().String(), attempts: make(chan attempt, 100)}
	s := grpc.NewServer()
	pb.RegisterOrdainServiceServer(s, p)
	go func() { _ = s.Serve(listener) }()
	t.Cleanup(s.Stop)
	return p
}

func (p *puppet) Pipeline(stream grpc.BidiStreamingServer[pb.PipelineRequest, pb.PipelineResponse]) error {
	end := make(chan error, 1)
	go func() {
		for batch, err := stream.Recv(); err == nil; batch, err = stream.Recv() {
			for _, call := range batch.Calls {
				p.attempts <- attempt{call, stream, end}
			}
		}
	}()
	select {
	case err := <-end:
		return err
	case <-stream.Context().Done():
		return nil
	}
}

func (p *puppet) next(t *testing.T) attempt {
	t.Helper()
	select {
	case a := <-p.attempts:
		return a
	case <-patient(t).Done():
		t.Fatal("no call came")
		return attempt{}
	}
}

// answer replies with an error of that reason, or for "" with a result.
func (a attempt) answer(reason txn.Reason) {
	reply := &pb.Reply{RequestId: a.RequestId, Result: &pb.Result{}}
	if reason != "" {
		reply.Result, reply.Error = nil, rpc.EncodeError(reason)
	}
	must(0, a.stream.Send(&pb.PipelineResponse{Replies: []*pb.Reply{reply}}))
}

func submit(ctx context.Context, c *client.Client, x *txn.Txn) <-chan error {
	outcome := make(chan error, 1)
	c.Submit(ctx, x, func(_ txn.Result, err error) { outcome <- err })
	return outcome
}

func TestWhatIsRetriedAndWhatIsFinal(t *testing.T) {
	const broken = "the stream breaks"
	for _, answers := range [][]txn.Reason{
		{txn.ErrRequireFailed},
		{txn.ErrOverloaded},
		{txn.ErrOutOfSpace},
		{txn.ErrStorageFailure},
		{txn.ErrUnavailable, txn.ErrClosed, txn.ErrOverloaded},
		{txn.ErrOutcomeUnknown, txn.ErrOverloaded, txn.ErrRequireFailed},
		{broken, txn.ErrOutOfSpace, txn.ErrUnavailable, txn.ErrCompareFailed},
	} {
		p := startPuppet(t)
		outcome := submit(patient(t), dial(t, p.addr), increment())
		var first *pb.Transaction
		for _, answer := range answers {
			a := p.next(t)
			if first = cmp.Or(first, a.Transaction); a.Transaction.Session == nil || !proto.Equal(first, a.Transaction) {
				t.Fatalf("%v: sent %v, then %v", answers, first, a.Transaction)
			}
			if answer == broken {
				a.end <- status.Error(codes.Unavailable, "reset")
			} else {
				a.answer(answer)
			}
		}
		wantError(t, <-outcome, answers[len(answers)-1])
	}
}

func TestGivingUpAfterSending(t *testing.T) {
	for name, c := range map[string]struct {
		x      *txn.Txn
		giveUp func(context.CancelFunc, *client.Client)
		want   txn.Reason
	}{
		"write, context": {increment(), func(cancel context.CancelFunc, _ *client.Client) { cancel() }, txn.ErrOutcomeUnknown},
		"write, Close":   {increment(), func(_ context.CancelFunc, c *client.Client) { c.Close() }, txn.ErrOutcomeUnknown},
		"read, context":  {txn.New().Get("n"), func(cancel context.CancelFunc, _ *client.Client) { cancel() }, txn.ErrUnavailable},
		"read, Close":    {txn.New().Get("n"), func(_ context.CancelFunc, c *client.Client) { c.Close() }, txn.ErrClosed},
	} {
		t.Run(name, func(t *testing.T) {
			p := startPuppet(t)
			db := dial(t, p.addr)
			ctx, cancel := context.WithCancel(patient(t))
			defer cancel()
			outcome := submit(ctx, db, c.x)
			p.next(t)
			c.giveUp(cancel, db)
			wantError(t, <-outcome, c.want)
		})
	}
}

func TestALaterRefusalDoesNotClearAnEarlierDoubt(t *testing.T) {
	p := startPuppet(t)
	c := dial(t, p.addr)
	ctx, cancel := context.WithCancel(patient(t))
	outcome := submit(ctx, c, increment())
	p.next(t).end <- status.Error(codes.Unavailable, "reset")
	second := p.next(t)
	// Replies are handled in order, so the witness's says that the refusal was.
	witness := submit(patient(t), c, increment())
	third := p.next(t)
	second.answer(txn.ErrUnavailable)
	third.answer("")
	wantError(t, <-witness, nil)
	cancel()
	if err := <-outcome; txn.ClassOf(err) != txn.Unknown || errors.Is(err, txn.ErrUnavailable) {
		t.Errorf("got %v", err)
	}
}

func TestANodeThatIsDownIsLeftWithoutLosingItsReplies(t *testing.T) {
	down, up := startPuppet(t), startPuppet(t)
	c := dial(t, down.addr, up.addr)
	slow, refused := submit(patient(t), c, increment()), submit(patient(t), c, increment())
	first, second := down.next(t), down.next(t)
	second.answer(txn.ErrUnavailable)
	up.next(t).answer("")
	wantError(t, <-refused, nil)
	first.answer(txn.ErrRequireFailed)
	wantError(t, <-slow, txn.ErrRequireFailed)
}

func TestSlotsAreReusedWithRisingSequences(t *testing.T) {
	p := startPuppet(t)
	c := dial(t, p.addr)
	last := map[uint32]uint64{}
	for range 20 {
		outcomes := []<-chan error{submit(patient(t), c, increment()), submit(patient(t), c, increment())}
		a, b := p.next(t), p.next(t)
		if a.Transaction.Session.Slot == b.Transaction.Session.Slot {
			t.Fatal("two calls in flight share a slot")
		}
		for i, attempt := range []attempt{b, a} {
			s := attempt.Transaction.Session
			if s.Slot > 1 || s.Sequence <= last[s.Slot] {
				t.Fatalf("got %v after %v", s, last)
			}
			last[s.Slot] = s.Sequence
			attempt.answer("")
			wantError(t, <-outcomes[1-i], nil)
		}
	}
}

func TestAFullWindowHoldsCallsBack(t *testing.T) {
	p := startPuppet(t)
	c := must(client.Dial([]string{p.addr}, client.Options{MaxInFlight: 1}))
	defer c.Close()
	outcome := submit(patient(t), c, increment())
	first := p.next(t)
	wantError(t, <-submit(within(t, 50*time.Millisecond), c, increment()), txn.ErrUnavailable)
	first.answer("")
	wantError(t, <-outcome, nil)
}
