package server

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/encoding/prototext"

	"github.com/ordaindb/ordain"
	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/txn"
)

// dialogue is an interactive transaction, driven in text format.
type dialogue struct {
	grpc.BidiStreamingClient[pb.InteractRequest, pb.InteractResponse]
}

func (f *fixture) interact(ctx context.Context) dialogue { return dialogue{must(f.Interact(ctx))} }

// say returns the answer to the last step, or the first failure.
func (d dialogue) say(steps ...string) (reply *pb.InteractResponse, err error) {
	for _, step := range steps {
		m := &pb.InteractRequest{}
		must(0, prototext.Unmarshal([]byte(step), m))
		_ = d.Send(m) // Recv has the cause.
		if reply, err = d.Recv(); err != nil {
			return nil, err
		}
	}
	return reply, nil
}

func listed(items []*pb.Item) (list string) {
	for _, item := range items {
		list += fmt.Sprintf("%s=%s ", item.Key, item.Value)
	}
	return list
}

func TestAnInteractiveTransactionSeesItsOwnWritesAlone(t *testing.T) {
	f := startOn(t, ordain.Options{VShards: 4}, Options{})
	must(f.db.Exec(f.ctx, txn.New().Put("a", txn.Int(1)).Put("b", txn.Int(2))))
	d := f.interact(f.ctx)
	snapshot := must(d.say(`begin {}`)).Snapshot
	const before, after = "a=1 b=2 ", "a=6 c=x "
	if got := must(d.say(`add {key: "a" delta: 5}`, `delete: "b"`, `put {key: "c" value: "x"}`, `scan {}`)); listed(got.Items) != after || got.More {
		t.Errorf("it sees %v", got)
	}
	if got := must(d.say(`get: "b"`)).Read; got.Found {
		t.Errorf("it sees %v", got)
	}
	sees := func(begin, want string) {
		t.Helper()
		if got := listed(must(f.interact(f.ctx).say(begin, `scan {}`)).Items); got != want {
			t.Errorf("%s sees %s", begin, got)
		}
	}
	sees(`begin {read_only: true}`, before)
	must(d.say(`commit {}`))
	if _, err := d.Recv(); !errors.Is(err, io.EOF) {
		t.Errorf("the stream ended with %v", err)
	}
	must(f.interact(f.ctx).say(`begin {}`, `delete: "a"`, `rollback {}`))
	sees(`begin {read_committed: true}`, after)
	sees(fmt.Sprintf(`begin {read_only: true at: %d}`, snapshot), before)
}

func TestWhatEndsAnInteractiveTransaction(t *testing.T) {
	f := start(t, Options{})
	begin := func(steps ...string) dialogue {
		d := f.interact(f.ctx)
		must(d.say(steps...))
		return d
	}
	fails := func(d dialogue, want txn.Reason, steps ...string) {
		t.Helper()
		_, err := d.say(steps...)
		wantReason(t, err, want)
	}
	const write = `put {key: "lost" value: "x"}`
	reader, scanner := begin(`begin {}`, `get: "k"`, write), begin(`begin {}`, `scan {prefix: "k"}`, write)
	must(0, f.db.Put(f.ctx, "k", nil))
	fails(reader, txn.ErrConflict, `commit {}`)
	fails(scanner, txn.ErrConflict, `commit {}`)
	fails(begin(), txn.ErrInvalidArgument, write)
	fails(begin(`begin {}`), txn.ErrInvalidArgument, `begin {}`)
	fails(begin(`begin {}`), txn.ErrInvalidArgument, ``)
	fails(begin(`begin {read_only: true}`), txn.ErrNotPermitted, write)

	ends := func(d dialogue, want txn.Reason) {
		t.Helper()
		_, err := d.Recv()
		wantReason(t, err, want)
	}
	ends(begin(`begin {lifetime_nanos: 1000000}`), txn.ErrTxnExpired)
	endless, large := begin(`begin {}`), &pb.InteractRequest_Put{Key: []byte("lost"), Value: make([]byte, txn.MaxValueSize)}
	for i := range maxRequestSize / txn.MaxValueSize {
		if i > 0 {
			must(endless.Recv())
		}
		must(0, endless.Send(&pb.InteractRequest{Step: &pb.InteractRequest_Put_{Put: large}}))
	}
	ends(endless, txn.ErrTxnTooLarge)
	forgotten := begin(`begin {}`, write)
	must(0, forgotten.CloseSend())
	ends(forgotten, txn.ErrInvalidArgument)
	idle := begin(`begin {}`, write)
	f.server.Stop()
	ends(idle, txn.ErrClosed)
	if _, err := f.db.Get(f.ctx, "lost"); !errors.Is(err, txn.ErrNotFound) {
		t.Errorf("a transaction that failed has written: %v", err)
	}
}

func TestALongInteractiveScanComesInPieces(t *testing.T) {
	f := start(t, Options{})
	const count = 5
	for i := range count {
		must(0, f.db.Put(f.ctx, strings.Repeat("k", i+1), make([]byte, txn.MaxValueSize)))
	}
	d := f.interact(f.ctx)
	reply := must(d.say(`begin {}`, `scan {}`))
	items := len(reply.Items)
	for reply.More {
		reply = must(d.Recv())
		items += len(reply.Items)
	}
	if items != count || !must(d.say(`get: "k"`)).Read.Found {
		t.Errorf("got %d items", items)
	}
}
