package bench

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/bench/internal/workload"
	"github.com/ordaindb/ordain/txn"
)

func open(t *testing.T) *ordain.DB {
	db, err := ordain.Open(t.TempDir(), ordain.Options{VShards: 2})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { db.Close() })
	return db
}

var small = TransferOptions{Load: Load{Clients: 31, Operations: 500}, Accounts: 10}

func TestTransferLeavesOnlyWhatItFound(t *testing.T) {
	db := open(t)
	if err := db.Put(t.Context(), "bench/mine", []byte("5")); err != nil {
		t.Fatal(err)
	}
	o := small
	o.Accounts = 5000
	report, err := Transfer(t.Context(), db, o)
	if err != nil || report.Operations != 500 || report.Total != int64(o.Accounts)*workload.OpeningBalance || report.P50 > report.P999 {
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
	fault mishap
}

type mishap func(context.Context, *ordain.DB, *txn.Txn) error

func lose(context.Context, *ordain.DB, *txn.Txn) error { return nil }

func repeat(ctx context.Context, db *ordain.DB, t *txn.Txn) error {
	return errors.Join(errorOf(db.Exec(ctx, t)), errorOf(db.Exec(ctx, t)))
}

func (f *faulty) Exec(ctx context.Context, t *txn.Txn) (txn.Result, error) {
	if f.count.Add(1) == 100 {
		return txn.Result{}, f.fault(ctx, f.DB, t)
	}
	return f.DB.Exec(ctx, t)
}

func TestTransferCatchesAWrongDatabase(t *testing.T) {
	for name, c := range map[string]struct {
		fault mishap
		want  string
	}{
		"lost":     {lose, "lost or repeated"},
		"repeated": {repeat, "lost or repeated"},
		"money made": {func(ctx context.Context, db *ordain.DB, t *txn.Txn) error {
			for item, err := range db.Scan(ctx, txn.Range{Limit: 1}) {
				if err != nil {
					return err
				}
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

var short = Load{Clients: 32, Operations: 150}

func TestMicroCatchesAWrongDatabase(t *testing.T) {
	for _, cold := range []float64{0, 1} {
		o := MicroOptions{Load: short, VShards: 2, Contention: 0.5, CrossShard: 0.5, Keys: 20, ColdKeys: 20, Cold: cold}
		db := open(t)
		if report, err := Micro(t.Context(), db, o); err != nil || report.Operations != short.Operations {
			t.Errorf("cold %v: got %+v, %v", cold, report, err)
		}
		for _, f := range []mishap{lose, repeat} {
			if _, err := Micro(t.Context(), &faulty{DB: db, fault: f}, o); !errors.Is(err, txn.ErrCorruption) {
				t.Errorf("cold %v: got %v", cold, err)
			}
		}
	}
}

func TestEveryYCSBWorkloadRuns(t *testing.T) {
	db := open(t)
	for name, mix := range workload.Mixes {
		report, err := YCSB(t.Context(), db, YCSBOptions{Load: Load{Clients: 16, Operations: 400}, Workload: name, Keys: 150, ValueSize: 20})
		if err != nil || (report.Inserted > 0) != (mix.Insert > 0) {
			t.Errorf("%s: got %+v, %v", name, report, err)
		}
	}
}

func errorOf[R any](_ R, err error) error { return err }

func TestBadOptionsAreRefused(t *testing.T) {
	ctx := t.Context()
	for want, err := range map[string]error{
		"clients":     errorOf(Transfer(ctx, nil, TransferOptions{Accounts: 2})),
		"negative":    errorOf(Transfer(ctx, nil, TransferOptions{Load: Load{Clients: 1, Rate: -1}})),
		"accounts":    errorOf(Transfer(ctx, nil, TransferOptions{Load: short, Accounts: 1})),
		"a to f":      errorOf(YCSB(ctx, nil, YCSBOptions{Load: short, Workload: "g", Keys: 2, ValueSize: 16})),
		"value size":  errorOf(YCSB(ctx, nil, YCSBOptions{Load: short, Workload: "a", Keys: 2, ValueSize: 15})),
		"contention":  errorOf(Micro(ctx, nil, MicroOptions{Load: short, VShards: 1, Keys: 10})),
		"2 vShards":   errorOf(Micro(ctx, nil, MicroOptions{Load: short, VShards: 1, Keys: 10, Contention: 1, CrossShard: 1})),
		"scale":       errorOf(TPCC(ctx, nil, TPCCOptions{Load: short, Warehouses: 1})),
		"record size": errorOf(WAL(ctx, "", WALOptions{Load: short})),
	} {
		if !errors.Is(err, txn.ErrInvalidArgument) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", want, err)
		}
	}
}
