package bench

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/wal"
)

func TestQuantilesAreWithinOnePercent(t *testing.T) {
	const seed = 1
	random := rand.New(rand.NewPCG(seed, 0))
	var h histogram
	all := make([]time.Duration, 10_000)
	for i := range all {
		all[i] = time.Duration(random.Int64N(1 << random.IntN(longestBits+1)))
		h.record(all[i])
	}
	slices.Sort(all)
	for _, q := range []float64{0.125, 0.25, 0.5, 0.75, 0.99, 0.999, 1} {
		want := all[int(q*float64(len(all)))-1]
		if got := h.quantile(q); (got - want).Abs() > want/100 {
			t.Errorf("seed %d: quantile %v is %v, want %v", seed, q, got, want)
		}
	}
}

func open(t *testing.T) *ordain.DB {
	db, err := ordain.Open(t.TempDir(), ordain.Options{})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { db.Close() })
	return db
}

var small = TransferOptions{Load: Load{Clients: 7, Operations: 500}, Accounts: 10}

func TestTransferLeavesOnlyWhatItFound(t *testing.T) {
	db := open(t)
	if err := db.Put(t.Context(), "bench/mine", []byte("5")); err != nil {
		t.Fatal(err)
	}
	o := small
	o.Accounts = accountsPerStep + 1
	report, err := Transfer(t.Context(), db, o)
	if err != nil || report.Operations != 500 || report.Total != int64(o.Accounts)*openingBalance || report.P50 > report.P999 {
		t.Errorf("got %+v, %v", report, err)
	}
	var left []string
	for item, err := range db.Scan(t.Context(), txn.Range{}) {
		left = append(left, fmt.Sprint(item.Key, "=", string(item.Value), " ", err))
	}
	if !slices.Equal(left, []string{"bench/mine=5 <nil>"}) {
		t.Errorf("left %q", left)
	}
}

// faulty mishandles the hundredth transaction.
type faulty struct {
	*ordain.DB
	count atomic.Int64
	fault func(ctx context.Context, db *ordain.DB, t *txn.Txn) error
}

func (f *faulty) Exec(ctx context.Context, t *txn.Txn) (txn.Result, error) {
	if f.count.Add(1) == 100 {
		return txn.Result{}, f.fault(ctx, f.DB, t)
	}
	return f.DB.Exec(ctx, t)
}

func TestTransferCatchesAWrongDatabase(t *testing.T) {
	for name, c := range map[string]struct {
		fault func(context.Context, *ordain.DB, *txn.Txn) error
		want  string
	}{
		"lost": {func(context.Context, *ordain.DB, *txn.Txn) error { return nil }, "lost or repeated"},
		"repeated": {func(ctx context.Context, db *ordain.DB, t *txn.Txn) error {
			_, first := db.Exec(ctx, t)
			_, second := db.Exec(ctx, t)
			return errors.Join(first, second)
		}, "lost or repeated"},
		"money made": {func(ctx context.Context, db *ordain.DB, t *txn.Txn) error {
			for item := range db.Scan(ctx, txn.Range{Limit: 1}) {
				t.Add(item.Key, txn.Int(1))
			}
			_, err := db.Exec(ctx, t)
			return err
		}, "add up to 10000001"},
	} {
		if _, err := Transfer(t.Context(), &faulty{DB: open(t), fault: c.fault}, small); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestARunThatHangsEnds(t *testing.T) {
	_, err := Load{Clients: 2, Operations: 10, Timeout: time.Millisecond}.run(t.Context(), func(ctx context.Context, _ int) error {
		<-ctx.Done()
		return ctx.Err()
	})
	if !errors.Is(err, txn.ErrUnavailable) {
		t.Errorf("got %v", err)
	}
}

type instant struct{}

func (instant) Exec(context.Context, *txn.Txn) (txn.Result, error)         { return txn.Result{}, nil }
func (instant) Scan(context.Context, txn.Range) iter.Seq2[txn.Item, error] { return nil }

func TestATransferAllocatesNothing(t *testing.T) {
	b, ctx := newBank(instant{}, small), t.Context()
	if allocations := testing.AllocsPerRun(1000, func() { _ = b.transfer(ctx, 0) }); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}

func TestWALRunsAndCleansUp(t *testing.T) {
	dir := t.TempDir()
	report, err := WAL(t.Context(), dir, WALOptions{Load: Load{Clients: 4, Operations: 90}, RecordSize: 1 << 20})
	if err != nil || report.Operations != 90 || report.Batches == 0 {
		t.Errorf("got %+v, %v", report, err)
	}
	if left, err := os.ReadDir(dir); err != nil || len(left) != 0 {
		t.Errorf("left %v, %v", left, err)
	}
}

func TestWALCatchesAWrongLog(t *testing.T) {
	log, err := wal.Open(t.TempDir(), wal.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	record := []byte("\x00\x00\x00\x00data")
	if _, err := log.Append(t.Context(), record); err != nil {
		t.Fatal(err)
	}
	right := checkLog(log, [][]byte{record}, 1, 10)
	short := checkLog(log, [][]byte{record}, 2, 10)
	changed := checkLog(log, [][]byte{[]byte("\x00\x00\x00\x00else")}, 1, 10)
	if right != nil || !errors.Is(short, txn.ErrCorruption) || !errors.Is(changed, txn.ErrCorruption) {
		t.Errorf("right: %v; short: %v; changed: %v", right, short, changed)
	}
}
