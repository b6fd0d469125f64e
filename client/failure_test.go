package client_test

import (
	"context"
	"fmt"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/ordaindb/ordain/client"
	"github.com/ordaindb/ordain/internal/testing/relay"
	"github.com/ordaindb/ordain/txn"
)

func increment() *txn.Txn { return txn.New().Add("n", txn.Int(1)).Get("n") }

func TestLostRepliesHaveOneEffect(t *testing.T) {
	db := openDB(t)
	r := relay.Start(t, startServer(t, db))
	c := dial(t, r.Addr)
	const callers, each = 16, 40
	seen := make([]int64, callers*each)
	var group sync.WaitGroup
	for caller := range callers {
		group.Go(func() {
			for i := range each {
				if caller == 0 && i%4 == 0 {
					r.Cuts.Add(1)
				}
				seen[caller*each+i] = must(must(c.Exec(patient(t), increment())).Reads[0].Int())
			}
		})
	}
	group.Wait()
	wantValue(t, db, "n", fmt.Sprint(callers*each))
	if slices.Sort(seen); len(slices.Compact(seen)) != callers*each || r.Cuts.Load() != 0 {
		t.Errorf("a result came twice, or %d replies were not lost", r.Cuts.Load())
	}
}

func TestALostReplyIsRetriedAtAnotherAddress(t *testing.T) {
	db := openDB(t)
	r := relay.Start(t, startServer(t, db))
	r.Cuts.Store(1 << 30)
	result := must(dial(t, r.Addr, startServer(t, db)).Exec(patient(t), increment()))
	if string(result.Reads[0].Value) != "1" || r.Cuts.Load() == 1<<30 {
		t.Errorf("got %+v, with %d cuts left", result, r.Cuts.Load())
	}
	wantValue(t, db, "n", "1")
}

func TestEveryCallSkipsADeadAddress(t *testing.T) {
	ctx, dead, live := patient(t), relay.Start(t, "").Addr, startServer(t, openDB(t))
	wantError(t, dial(t, dead, live).Put(ctx, "k", []byte("v")), nil)
	wantValue(t, dial(t, dead, live), "k", "v")
	items := 0
	for _, err := range dial(t, dead, live).Scan(ctx, txn.Range{}) {
		wantError(t, err, nil)
		items++
	}
	if items != 1 {
		t.Errorf("the scan gave %d items", items)
	}
}

func TestWithNoServerNothingIsApplied(t *testing.T) {
	db := openDB(t)
	r := relay.Start(t, "")
	c := dial(t, r.Addr)
	err := c.Put(within(t, 50*time.Millisecond), "early", nil)
	wantError(t, err, txn.ErrUnavailable)
	wantError(t, err, context.DeadlineExceeded)

	r.Redirect(startServer(t, db))
	wantError(t, c.Put(patient(t), "late", nil), nil)
	_, err = c.Get(patient(t), "early")
	wantError(t, err, txn.ErrNotFound)
}

func TestAGracefulStopLeavesNoDoubt(t *testing.T) {
	db := openDB(t)
	addr, stop := serve(db)
	r := relay.Start(t, addr)
	c := dial(t, r.Addr)
	ctx, cancel := context.WithCancel(patient(t))
	var committed atomic.Int64
	var callers sync.WaitGroup
	for range 32 {
		callers.Go(func() {
			for {
				if _, err := c.Exec(ctx, increment()); err != nil {
					if txn.ClassOf(err) != txn.NotApplied {
						t.Errorf("got %v", err)
					}
					return
				}
				committed.Add(1)
			}
		})
	}
	for committed.Load() < 500 && ctx.Err() == nil {
		time.Sleep(time.Millisecond)
	}
	r.Redirect("")
	stop()
	// A write gives up as not applied only once the stream has been read to its end.
	for ctx.Err() == nil && txn.ClassOf(c.Put(within(t, 20*time.Millisecond), "probe", nil)) != txn.NotApplied {
	}
	cancel()
	callers.Wait()
	wantValue(t, db, "n", fmt.Sprint(committed.Load()))
}

func TestABrokenScanEndsInAnError(t *testing.T) {
	db := openDB(t)
	for i := range 8 {
		wantError(t, db.Put(patient(t), fmt.Sprint(i), make([]byte, txn.MaxValueSize)), nil)
	}
	r := relay.Start(t, startServer(t, db))
	var last error
	items := 0
	for _, last = range dial(t, r.Addr).Scan(patient(t), txn.Range{}) {
		if items++; items == 1 {
			r.Cuts.Store(1)
		}
	}
	wantError(t, last, txn.ErrUnavailable)
}

func TestCloseLeavesNoGoroutine(t *testing.T) {
	addr := startServer(t, openDB(t))
	defer goleak.VerifyNone(t, goleak.IgnoreCurrent())
	c := dial(t, addr)
	must(c.Status(patient(t)))
	wantError(t, c.Put(patient(t), "k", nil), nil)
	wantError(t, c.Close(), nil)
}

func TestBadAddressesAreRefused(t *testing.T) {
	for _, addrs := range [][]string{nil, {""}, {"127.0.0.1"}, {"127.0.0.1:port"}, {"http://127.0.0.1:1"}} {
		_, err := client.Dial(addrs, client.Options{})
		wantError(t, err, txn.ErrInvalidArgument)
	}
}

func TestTheClientLinksNeitherEngineNorCobra(t *testing.T) {
	for dep := range strings.FieldsSeq(string(must(exec.Command("go", "list", "-deps", ".").Output()))) {
		for _, heavy := range []string{"pebble", "raft", "cobra", "ordain/wal", "ordain/calvin"} {
			if strings.Contains(dep, heavy) {
				t.Errorf("the client imports %s", dep)
			}
		}
	}
}
