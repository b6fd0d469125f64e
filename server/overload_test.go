package server

import (
	"errors"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc"

	"github.com/ordaindb/ordain"
	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/client"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/txn"
)

func liveHeap() int {
	var stats runtime.MemStats
	// The second run empties the pools.
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return int(stats.HeapAlloc)
}

func (f *tenants) dial(t *testing.T, name string) *client.Client {
	c := must(client.Dial([]string{f.addr}, client.Options{Token: f.tokens[name]}))
	t.Cleanup(func() { c.Close() })
	return c
}

// brake returns a procedure that holds up all execution from entered to release.
func brake() (p txn.Procedure, entered <-chan struct{}, release func()) {
	in, out := make(chan struct{}), make(chan struct{})
	enter := sync.OnceFunc(func() { close(in) })
	return txn.Procedure{
		Name: "brake", Version: 1,
		Keys: func(txn.Reader, []byte) (txn.Keys, error) { return txn.Keys{Writes: []string{"n"}}, nil },
		Run: func(txn.Call, []byte) ([]byte, error) {
			enter()
			<-out
			return nil, nil
		},
	}, in, sync.OnceFunc(func() { close(out) })
}

func TestTenTimesTheCapacityFromOneTenantSparesAnother(t *testing.T) {
	const memory, inbox, size = 32 << 20, txn.MaxSize, 64 << 10
	const flood, share = 10 * inbox / size, inbox / 8 / size
	procedure, entered, release := brake()
	f := startTenants(t, ordain.Options{Memory: memory, Procedures: []txn.Procedure{procedure}}, Options{})
	defer release()
	noisy, quiet := f.dial(t, "a"), f.dial(t, "ab")
	var committed atomic.Int64
	refusals := make(chan struct{}, flood)
	var underWay sync.WaitGroup
	heavy := txn.New().Add("n", txn.Int(1)).Put("ballast", txn.Bytes(make([]byte, size)))
	offer := func() {
		for range flood {
			underWay.Add(1)
			noisy.Submit(f.ctx, heavy, func(_ txn.Result, err error) {
				defer underWay.Done()
				if err == nil {
					committed.Add(1)
				} else if !errors.Is(err, txn.ErrTenantQuotaExceeded) {
					t.Errorf("the noisy tenant got %v", err)
				}
				if err != nil && len(refusals) < flood {
					refusals <- struct{}{}
				}
			})
		}
	}
	served := 0
	serveQuiet := func() {
		served++
		if _, err := quiet.Exec(f.ctx, txn.New().Add("n", txn.Int(1))); err != nil {
			t.Errorf("the quiet tenant got %v", err)
		}
	}

	// While nothing at all gets done, the refusals come, and nothing piles up.
	before := liveHeap()
	var calm sync.WaitGroup
	calm.Go(func() { must(quiet.Exec(f.ctx, txn.New().Call("brake", 1, nil))) })
	<-entered
	offer()
	for range flood - share - 1 {
		select {
		case <-refusals:
		case <-f.ctx.Done():
			t.Fatal("the refusals wait for the engine")
		}
	}
	if grown := liveHeap() - before; grown > memory/2 {
		t.Errorf("the heap grew by %d bytes", grown)
	}
	calm.Go(serveQuiet)
	release()
	calm.Wait()

	calm.Go(offer)
	for range 10 {
		serveQuiet()
	}
	calm.Wait()
	underWay.Wait()
	if got, want := fmt.Sprintf("%s %s", must(noisy.Get(f.ctx, "n")), must(quiet.Get(f.ctx, "n"))), fmt.Sprint(committed.Load(), served); got != want {
		t.Errorf("the counters are %s, and the acknowledgements %s", got, want)
	}
}

func TestAFullInboxRefusesItsOnlyTenant(t *testing.T) {
	procedure, entered, release := brake()
	f := startOn(t, ordain.Options{Memory: 32 << 20, Procedures: []txn.Procedure{procedure}}, Options{})
	defer release()
	const calls = 12
	outcomes := make(chan error, calls+1)
	f.db.Submit(f.ctx, txn.New().Call("brake", 1, nil), func(txn.Result, error) {})
	<-entered
	for range calls {
		go func() {
			_, err := f.Put(f.ctx, &pb.PutRequest{Key: []byte("k"), Value: make([]byte, txn.MaxValueSize)})
			outcomes <- err
		}()
	}
	for range calls / 2 {
		wantReason(t, <-outcomes, txn.ErrOverloaded)
	}
}

func TestUnreadScansHoldBoundedMemoryAndBlockNobody(t *testing.T) {
	const rows, size, scans = 128, 32 << 10, 100
	f := startTenants(t, ordain.Options{}, Options{StreamMemory: leastCapacity})
	for i := range rows {
		for _, name := range []string{"a", "ab"} {
			must(0, f.db.Put(ordain.WithTenant(f.ctx, name), fmt.Sprint(i), make([]byte, size)))
		}
	}
	before := liveHeap()
	// The small window keeps the client's buffers out of the measurement.
	conn := must(grpc.NewClient(f.addr, grpc.WithTransportCredentials(rpc.Credentials(nil)), grpc.WithStaticStreamWindowSize(64<<10)))
	defer conn.Close()
	var unread []grpc.ClientStream
	for range scans {
		unread = append(unread, must(pb.NewOrdainServiceClient(conn).Scan(f.as("a"), &pb.ScanRequest{})))
	}
	for _, scan := range unread {
		must(scan.Header())
	}
	// All the data for each would be 400 MiB, and one page for each 100 MiB.
	if grown := liveHeap() - before; grown > 2*leastCapacity {
		t.Errorf("the heap grew by %d bytes", grown)
	}
	must(f.run(f.as("a"), "put 0 changed"))
	if got := len(must(f.scanAll(f.as("ab"), &pb.ScanRequest{}))); got != rows {
		t.Errorf("another tenant scanned %d rows", got)
	}
	for {
		items, err := f.scanAll(f.as("a"), &pb.ScanRequest{})
		if stated := rpc.DecodeStatus(err); stated == nil || stated.Reason != txn.ErrOverloaded {
			if err != nil || len(items) != rows {
				t.Errorf("the same tenant scanned %d rows: %v", len(items), err)
			}
			return
		}
		time.Sleep(stalledAfter / 10)
	}
}
