package server

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/node"
	"github.com/ordaindb/ordain/internal/rpc"
	"github.com/ordaindb/ordain/txn"
)

const (
	defaultLifetime = time.Minute
	// stepOverhead is about what a transaction keeps of a step, beside its bytes.
	stepOverhead = 96
)

type interactStream = grpc.BidiStreamingServer[pb.InteractRequest, pb.InteractResponse]

// interaction runs a txn.Tx for a client that cannot run one itself.
type interaction struct {
	*service
	stream interactStream
	// tx is nil before the first step.
	tx       *txn.Tx
	readOnly bool
	// expiry frees the room of a transaction whose client has fallen silent.
	expiry <-chan time.Time
	held   *lease
	kept   int64
	// lastKey is the one to name if the lifetime passes.
	lastKey string
}

type step struct {
	request *pb.InteractRequest
	err     error
}

func (s *service) Interact(stream interactStream) error {
	x := &interaction{service: s, stream: stream, held: s.room.lease(stream.Context())}
	defer x.held.release()
	for {
		// Only the end of the handler interrupts a Recv.
		steps := make(chan step, 1)
		go func() {
			request, err := stream.Recv()
			steps <- step{request, err}
		}()
		select {
		case <-s.stopping.Done():
			return errStopping
		case <-x.expiry:
			return rpc.EncodeStatus(&txn.Error{Reason: txn.ErrTxnExpired, Key: x.lastKey, Message: "the transaction's lifetime has passed"})
		case next := <-steps:
			if errors.Is(next.err, io.EOF) {
				return x.abandoned()
			}
			if next.err != nil {
				return next.err
			}
			if err := x.take(next.request); err != nil || isLast(next.request) {
				return err
			}
		}
	}
}

func isLast(m *pb.InteractRequest) bool { return m.GetCommit() != nil || m.GetRollback() != nil }

// abandoned keeps a forgotten commit from looking like success.
func (x *interaction) abandoned() error {
	if x.readOnly {
		return nil
	}
	return rpc.EncodeStatus(invalid("the stream was closed before a commit or rollback, so nothing was written"))
}

// take answers one step, or returns the status that ends the stream.
func (x *interaction) take(m *pb.InteractRequest) error {
	if (x.tx == nil) != (m.GetBegin() != nil) {
		return rpc.EncodeStatus(invalid("begin must be the first step, and only the first"))
	}
	if err := x.keep(m); err != nil {
		return err
	}
	if r := m.GetScan(); r != nil {
		return x.sendItems(x.stream.Context(), x.tx.Scan(rpc.DecodeKeyRange(r)), func(items []*pb.Item, more bool) error {
			return x.stream.Send(&pb.InteractResponse{Items: items, More: more})
		})
	}
	reply := &pb.InteractResponse{}
	if err := x.run(m, reply); err != nil {
		return rpc.EncodeStatus(err)
	}
	return x.stream.Send(reply)
}

// keep accounts for what the transaction will remember of a step.
func (x *interaction) keep(m *pb.InteractRequest) error {
	if x.readOnly || isLast(m) {
		return nil
	}
	if x.kept += int64(proto.Size(m)) + stepOverhead; x.kept > maxRequestSize {
		return rpc.EncodeStatus(&txn.Error{Reason: txn.ErrTxnTooLarge,
			Message: fmt.Sprintf("the steps of the transaction take more than %d bytes", maxRequestSize)})
	}
	return x.held.growTo(x.kept)
}

func (x *interaction) run(m *pb.InteractRequest, reply *pb.InteractResponse) error {
	switch s := m.Step.(type) {
	case *pb.InteractRequest_Begin_:
		return x.begin(s.Begin, reply)
	case *pb.InteractRequest_Get:
		value, err := x.tx.Get(x.key(s.Get))
		if reply.Read = (&pb.Read{Key: s.Get, Value: value, Found: err == nil}); errors.Is(err, txn.ErrNotFound) {
			return nil
		}
		return err
	case *pb.InteractRequest_Put_:
		if s.Put.TtlNanos != 0 {
			return x.tx.PutTTL(x.key(s.Put.Key), s.Put.Value, duration(s.Put.TtlNanos))
		}
		return x.tx.Put(x.key(s.Put.Key), s.Put.Value)
	case *pb.InteractRequest_Delete:
		return x.tx.Delete(x.key(s.Delete))
	case *pb.InteractRequest_Add_:
		return x.tx.Add(x.key(s.Add.Key), s.Add.Delta)
	case *pb.InteractRequest_Commit:
		result, err := x.tx.Commit()
		reply.Result = rpc.EncodeResult(result)
		return err
	case *pb.InteractRequest_Rollback:
		x.tx.Rollback()
		return nil
	}
	return invalid("the step is empty, or of a kind that this server does not know")
}

func (x *interaction) key(key []byte) string {
	x.lastKey = string(key)
	return x.lastKey
}

func (x *interaction) begin(m *pb.InteractRequest_Begin, reply *pb.InteractResponse) (err error) {
	ctx := x.stream.Context()
	o := txn.TxOptions{
		ReadOnly: m.ReadOnly || node.CallerOf(ctx).ReadOnly, At: txn.Timestamp(m.At), ReadCommitted: m.ReadCommitted,
		Lifetime: cmp.Or(duration(m.LifetimeNanos), defaultLifetime),
	}
	if x.tx, err = x.db.Begin(ctx, o); err != nil {
		return err
	}
	if x.readOnly = o.ReadOnly; !o.ReadOnly {
		x.expiry = time.After(o.Lifetime)
	}
	reply.Snapshot = uint64(x.tx.Timestamp())
	return nil
}
