package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/engine/caller"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/txn"
)

const (
	defaultLifetime = time.Minute
	maxIdle         = 10 * time.Minute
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
	held     *lease
	kept     int64
	// expiry ends the stream when the transaction's lifetime has passed.
	expiry *time.Timer
	// lastKey is the one to name if it does.
	lastKey string
}

var (
	errExpired = errors.New("the transaction's lifetime has passed")
	errIdle    = rpc.EncodeStatus(&txn.Error{Reason: txn.ErrTxnExpired,
		Message: fmt.Sprintf("the stream has had no step for %v; begin again", maxIdle)})
)

func (s *service) Interact(stream interactStream) error {
	x := &interaction{service: s, stream: stream, held: leaseOf(stream.Context())}
	defer context.AfterFunc(s.stopping, func() { x.held.end(errStopping) })()
	err := x.converse()
	if x.expiry != nil {
		x.expiry.Stop()
	}
	if errors.Is(err, errExpired) {
		return rpc.EncodeStatus(&txn.Error{Reason: txn.ErrTxnExpired, Key: x.lastKey, Message: errExpired.Error()})
	}
	return err
}

func (x *interaction) converse() error {
	for {
		var m *pb.InteractRequest
		err := x.await(defaultLifetime, func() (err error) {
			m, err = x.stream.Recv()
			return err
		})
		if errors.Is(err, io.EOF) {
			return x.abandoned()
		} else if err != nil {
			return err
		}
		if err := x.take(m); err != nil || isLast(m) {
			return err
		}
	}
}

// await waits for the client, but not for ever: a stream with no lifetime, which
// is read-only or has not begun, has maxIdle.
func (x *interaction) await(patience time.Duration, exchange func() error) error {
	if x.expiry == nil {
		defer time.AfterFunc(maxIdle, func() { x.held.end(errIdle) }).Stop()
	}
	return x.held.await(patience, exchange)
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
		return sendItems(x.held, x.tx.Scan(rpc.DecodeKeyRange(r)), func(items []*pb.Item, more bool) error {
			reply := &pb.InteractResponse{Items: items, More: more}
			if more {
				return x.stream.Send(reply)
			}
			return x.send(reply)
		})
	}
	reply := &pb.InteractResponse{}
	if err := x.run(m, reply); err != nil {
		return rpc.EncodeStatus(err)
	}
	if isLast(m) {
		// Neither an expiry nor an eviction may deny a commit that has been made.
		return x.stream.Send(reply)
	}
	return x.send(reply)
}

func (x *interaction) send(reply *pb.InteractResponse) error {
	return x.await(stalledAfter, func() error { return sendHeld(x.stream, reply, errNoCapacity) })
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
	return x.held.hold(forSteps, x.kept)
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
		ReadOnly: m.ReadOnly || caller.Of(ctx).ReadOnly, At: txn.Timestamp(m.At), ReadCommitted: m.ReadCommitted,
		Lifetime: cmp.Or(duration(m.LifetimeNanos), defaultLifetime),
	}
	if x.tx, err = x.db.Begin(ctx, o); err != nil {
		return err
	}
	if x.readOnly = o.ReadOnly; !o.ReadOnly {
		x.expiry = time.AfterFunc(o.Lifetime, func() { x.held.end(errExpired) })
	}
	reply.Snapshot = uint64(x.tx.Timestamp())
	return nil
}
