package client_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"
	"math"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/txn"
)

// database is every method of ordain.DB and client.Client.
type database interface {
	Exec(context.Context, *txn.Txn) (txn.Result, error)
	Submit(context.Context, *txn.Txn, func(txn.Result, error))
	Get(context.Context, string) ([]byte, error)
	Read(context.Context, string, txn.ReadOptions) (txn.Item, error)
	Put(context.Context, string, []byte) error
	Delete(context.Context, string) error
	Scan(context.Context, txn.Range) iter.Seq2[txn.Item, error]
	Explain(context.Context, *txn.Txn) (txn.Plan, error)
	Status(context.Context) (ordain.Status, error)
	Timestamp(context.Context) (txn.Timestamp, error)
	Begin(context.Context, txn.TxOptions) (*txn.Tx, error)
	Update(context.Context, func(*txn.Tx) error) error
	View(context.Context, func(*txn.Tx) error) error
	Close() error
}

// onBoth runs a test on a new embedded database, and through a client on another.
func onBoth(t *testing.T, test func(t *testing.T, ctx context.Context, db database)) {
	t.Run("embedded", func(t *testing.T) { test(t, patient(t), openDB(t)) })
	t.Run("client", func(t *testing.T) { test(t, patient(t), dial(t, startServer(t, openDB(t)))) })
}

func TestBinaryKeysAndEmptyValues(t *testing.T) {
	onBoth(t, func(t *testing.T, ctx context.Context, db database) {
		const key = "\x00\xff\\"
		wantError(t, db.Put(ctx, key, nil), nil)
		wantValue(t, db, key, "")
		reads := must(db.Exec(ctx, txn.New().Get(key).Get("absent"))).Reads
		if len(reads) != 2 || reads[0].Key != key || !reads[0].Found || reads[1].Found {
			t.Errorf("got %+v", reads)
		}
		wantError(t, db.Delete(ctx, key), nil)
		wantError(t, db.Delete(ctx, key), nil)
		_, err := db.Get(ctx, key)
		wantError(t, err, txn.ErrNotFound)
	})
}

func TestReadsAtATimestampAndExpiry(t *testing.T) {
	onBoth(t, func(t *testing.T, ctx context.Context, db database) {
		first := must(db.Exec(ctx, txn.New().PutTTL("k", txn.String("old"), time.Hour)))
		second := must(db.Exec(ctx, txn.New().Put("k", txn.String("new"))))
		if second.Timestamp <= first.Timestamp || second.Epoch <= first.Epoch {
			t.Errorf("%+v does not follow %+v", second, first)
		}
		want := txn.Item{Key: "k", Value: []byte("old"), Timestamp: first.Timestamp, Expires: first.Timestamp + txn.Timestamp(time.Hour)}
		if got := must(db.Read(ctx, "k", txn.ReadOptions{At: first.Timestamp})); !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
		if got := must(db.Read(ctx, "k", txn.ReadOptions{Stale: true})); string(got.Value) != "new" {
			t.Errorf("a stale read on the only node got %+v", got)
		}
	})
}

func TestFailuresAreTheSameErrorOnBoth(t *testing.T) {
	embedded := openDB(t)
	remote := dial(t, startServer(t, embedded))
	ctx := patient(t)
	must(embedded.Exec(ctx, txn.New().Put("text\xff", txn.String("x")).Put("max", txn.Int(math.MaxInt64)).
		Put("big", txn.Bytes(make([]byte, txn.MaxValueSize))).Put("used", txn.Int(1)).WithID("used")))

	exec := func(build func(*txn.Txn) *txn.Txn) func(database) error {
		return func(db database) error {
			_, err := db.Exec(ctx, build(txn.New().Put("written", txn.Int(1))))
			return err
		}
	}
	read := func(key string, o txn.ReadOptions) func(database) error {
		return func(db database) error { _, err := db.Read(ctx, key, o); return err }
	}
	one, big, longKey := txn.Int(1), txn.Bytes(make([]byte, txn.MaxValueSize)), strings.Repeat("\xff", txn.MaxKeySize)
	deep := one
	for range txn.MaxDepth {
		deep = deep.Plus(one)
	}
	for i, c := range []struct {
		want txn.Reason
		call func(database) error
	}{
		{txn.ErrRequireFailed, exec(func(x *txn.Txn) *txn.Txn { return x.Require(txn.Exists("absent")) })},
		{txn.ErrCompareFailed, exec(func(x *txn.Txn) *txn.Txn { return x.CompareAndSet(longKey, one, one) })},
		{txn.ErrNotAnInteger, exec(func(x *txn.Txn) *txn.Txn { return x.Add("text\xff", one) })},
		{txn.ErrOverflow, exec(func(x *txn.Txn) *txn.Txn { return x.Add("max", one) })},
		{txn.ErrDivisionByZero, exec(func(x *txn.Txn) *txn.Txn { return x.Put("k", one.Div(txn.Int(0))) })},
		{txn.ErrNotFound, exec(func(x *txn.Txn) *txn.Txn { return x.Put("k", txn.Value("absent")) })},
		{txn.ErrKeyTooLarge, exec(func(x *txn.Txn) *txn.Txn { return x.Get(longKey + "x") })},
		{txn.ErrValueTooLarge, exec(func(x *txn.Txn) *txn.Txn { return x.Put("k", txn.Bytes(make([]byte, txn.MaxValueSize+1))) })},
		{txn.ErrTxnTooLarge, exec(func(x *txn.Txn) *txn.Txn { return x.Put("k", txn.Bytes(make([]byte, 3*txn.MaxSize))) })},
		{txn.ErrTxnTooLarge, exec(func(x *txn.Txn) *txn.Txn { return x.Put("a", big).Put("b", big).Put("c", big).Put("d", big) })},
		{txn.ErrReplyTooLarge, exec(func(x *txn.Txn) *txn.Txn { return x.Get("big").Get("big").Get("big").Get("big") })},
		{txn.ErrExpressionTooDeep, exec(func(x *txn.Txn) *txn.Txn { return x.Put("k", deep) })},
		{txn.ErrIDReused, exec(func(x *txn.Txn) *txn.Txn { return x.WithID("used") })},
		{txn.ErrInvalidArgument, exec(func(x *txn.Txn) *txn.Txn { return x.WithID(longKey) })},
		{txn.ErrInvalidArgument, exec((*txn.Txn).Reset)},
		{txn.ErrNotFound, read(longKey, txn.ReadOptions{})},
		{txn.ErrKeyTooLarge, read(longKey+"x", txn.ReadOptions{})},
		{txn.ErrInvalidArgument, read("", txn.ReadOptions{})},
		{txn.ErrInvalidArgument, read("max", txn.ReadOptions{Stale: true, At: 1})},
	} {
		want, _ := errors.AsType[*txn.Error](c.call(embedded))
		got, _ := errors.AsType[*txn.Error](c.call(remote))
		if want == nil || got == nil || want.Reason != c.want {
			t.Errorf("case %d: embedded %v, client %v; want %s", i, want, got, c.want)
			continue
		}
		if want.Cause = nil; !reflect.DeepEqual(got, want) {
			t.Errorf("case %d:\n  client %.300q\nembedded %.300q", i, fmt.Sprintf("%#v", got), fmt.Sprintf("%#v", want))
		}
	}
	_, err := remote.Get(ctx, "written")
	wantError(t, err, txn.ErrNotFound)
}

func TestAnIDGivesOneEffectAndTheFirstOutcome(t *testing.T) {
	onBoth(t, func(t *testing.T, ctx context.Context, db database) {
		x := txn.New().Add("n", txn.Int(1)).Get("n").WithID("\xff once")
		first := must(db.Exec(ctx, x))
		if second := must(db.Exec(ctx, x)); !reflect.DeepEqual(first, second) {
			t.Errorf("first %+v, second %+v", first, second)
		}
		wantValue(t, db, "n", "1")
	})
}

func TestScansAgreeWithASortedList(t *testing.T) {
	onBoth(t, func(t *testing.T, ctx context.Context, db database) {
		var all []string
		x := txn.New()
		for i := range 3000 {
			all = append(all, fmt.Sprintf("%04d\xff", i))
			x.Put(all[i], txn.String(strings.Repeat(all[i], 50)))
		}
		must(db.Exec(ctx, x))
		for _, c := range []struct {
			r    txn.Range
			want []string
		}{
			{txn.Range{}, all},
			{txn.Range{Prefix: "01"}, all[100:200]},
			{txn.Range{From: all[5], To: all[2900]}, all[5:2900]},
			{txn.Range{To: all[2000], Limit: 1500, Reverse: true}, all[500:2000]},
			{txn.Range{Prefix: "none"}, nil},
		} {
			var got []string
			for item, err := range db.Scan(ctx, c.r) {
				if err != nil || string(item.Value) != strings.Repeat(item.Key, 50) {
					t.Fatalf("%+v: got %+v, %v", c.r, item, err)
				}
				got = append(got, item.Key)
			}
			if c.r.Reverse {
				slices.Reverse(got)
			}
			if !slices.Equal(got, c.want) {
				t.Errorf("%+v: got %d keys, want %d", c.r, len(got), len(c.want))
			}
		}
		for _, err := range db.Scan(ctx, txn.Range{}) {
			wantError(t, err, nil)
			break
		}
		wantError(t, db.Put(ctx, "after", nil), nil)
	})
}

func TestSubmitRunsEachOnceWhileTheTxnIsReused(t *testing.T) {
	onBoth(t, func(t *testing.T, ctx context.Context, db database) {
		const count = 10_000
		seen := make([]int64, count)
		var pending sync.WaitGroup
		x := txn.New()
		for i := range count {
			pending.Add(1)
			db.Submit(ctx, x.Reset().Add("count", txn.Int(1)).Add("sum", txn.Int(int64(i))).Get("count"), func(r txn.Result, err error) {
				defer pending.Done()
				if err != nil {
					t.Error(err)
					return
				}
				seen[i] = must(r.Reads[0].Int())
			})
		}
		pending.Wait()
		if slices.Sort(seen); len(slices.Compact(seen)) != count {
			t.Error("two transactions saw the same count")
		}
		wantValue(t, db, "sum", fmt.Sprint(count*(count-1)/2))
	})
}

func TestManyLargeRepliesInFlight(t *testing.T) {
	onBoth(t, func(t *testing.T, ctx context.Context, db database) {
		value := bytes.Repeat([]byte("v"), txn.MaxValueSize)
		wantError(t, db.Put(ctx, "big", value), nil)
		const count = 30
		var callers sync.WaitGroup
		for range count {
			callers.Go(func() {
				r, err := db.Exec(ctx, txn.New().Add("n", txn.Int(1)).Get("big").Get("big").Get("big"))
				if err != nil || !bytes.Equal(r.Reads[2].Value, value) {
					t.Errorf("got %d reads, %v", len(r.Reads), err)
				}
			})
		}
		callers.Wait()
		wantValue(t, db, "n", fmt.Sprint(count))
	})
}

func TestExplainAndStatus(t *testing.T) {
	onBoth(t, func(t *testing.T, ctx context.Context, db database) {
		want := txn.Plan{VShards: []int{0}, Reads: []string{"a"}, Writes: []string{"b\xff"}}
		if got := must(db.Explain(ctx, txn.New().Put("b\xff", txn.Value("a")))); !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, want %+v", got, want)
		}
		if status := must(db.Status(ctx)); !status.Serving || len(status.VShards) != 1 || status.IO == "" {
			t.Errorf("got %+v", status)
		}
	})
}

func TestAnEndedContextAppliesNothing(t *testing.T) {
	onBoth(t, func(t *testing.T, ctx context.Context, db database) {
		ended, cancel := context.WithCancel(ctx)
		cancel()
		err := db.Put(ended, "k", nil)
		wantError(t, err, txn.ErrUnavailable)
		wantError(t, err, context.Canceled)
		_, err = db.Get(ctx, "k")
		wantError(t, err, txn.ErrNotFound)
	})
}

func TestCallsAfterCloseFail(t *testing.T) {
	onBoth(t, func(t *testing.T, ctx context.Context, db database) {
		wantError(t, db.Put(ctx, "k", nil), nil)
		wantError(t, db.Close(), nil)
		wantError(t, db.Put(ctx, "k", nil), txn.ErrClosed)
		_, err := db.Get(ctx, "k")
		wantError(t, err, txn.ErrClosed)
		err = nil
		for _, err = range db.Scan(ctx, txn.Range{}) {
			break
		}
		wantError(t, err, txn.ErrClosed)
	})
}
