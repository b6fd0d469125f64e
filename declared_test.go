package ordain_test

import (
	"errors"
	"fmt"
	"math"
	"reflect"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/txn"
)

const start = "a=1 b=20 c=text p=b"

func TestOperations(t *testing.T) {
	n, v, s, all := txn.Int, txn.Value, txn.String, txn.Range{}
	cases := []struct {
		name         string
		t            *txn.Txn
		reads, after string
	}{
		{"own writes", txn.New().Add("a", v("b")).Get("a").Delete("b").Get("b").Put("d", v("a").Times(n(2))), "a=21 b", "a=21 c=text d=42 p=b"},
		{"missing is 0", txn.New().Add("d", n(-3)).Require(v("e").Eq(n(0))), "", "a=1 b=20 c=text d=-3 p=b"},
		{"empty value", txn.New().Put("a", s("")).Require(txn.Exists("a")).Get("a"), "a=", "a= b=20 c=text p=b"},
		{"compare and set", txn.New().CompareAndSet("a", n(1), n(2)).CompareAndSet("d", txn.Missing(), s("x")), "", "a=2 b=20 c=text d=x p=b"},
		{"min max append", txn.New().Min("a", n(5)).Max("b", n(30)).Min("d", n(7)).Append("c", v("a")), "", "a=1 b=30 c=text1 d=7 p=b"},
		{"numbers order as numbers", txn.New().Require(v("b").Gt(s("3")).And(v("c").Gt(v("p")))), "", start},
		{"short circuit", txn.New().Require(txn.Exists("a").Or(v("c").Gt(n(0)))).Get("b"), "b=20", start},
		{"branches", txn.New().If(v("a").Gt(v("b")), txn.New().Delete("a"), txn.New().Delete("b")).If(txn.Exists("b"), txn.New().Get("c"), nil).Get("a"),
			"a=1", "a=1 c=text p=b"},
		{"scan", txn.New().Put("aa", n(5)).Delete("b").Scan(txn.Range{To: "p"}).Scan(txn.Range{Reverse: true, Limit: 1}), "a=1 aa=5 c=text p=b", "a=1 aa=5 c=text p=b"},
		{"range delete", txn.New().Put("bb", n(1)).DeleteRange(txn.Range{From: "b", To: "p"}).Get("c").Put("b", n(2)), "c", "a=1 b=2 p=b"},
		{"pop", txn.New().Scan(txn.Range{Limit: 1}).DeleteRange(txn.Range{Limit: 1}), "a=1", "b=20 c=text p=b"},
		{"dependent key", txn.New().At(v("p")).Add(n(5)).Put("a", txn.ValueAt(v("p"))), "", "a=25 b=25 c=text p=b"},
		{"update where", txn.New().UpdateWhere(txn.Range{To: "c"}, txn.Current().Gt(n(10)), txn.Current().Plus(n(5))), "", "a=1 b=25 c=text p=b"},
		{"delete where", txn.New().DeleteWhere(all, txn.CurrentKey().Eq(v("p"))), "", "a=1 c=text p=b"},
	}
	onBoth(t, ordain.Options{}, func(f fixture) {
		for _, c := range cases {
			f.run(c.name, func(f fixture) {
				f.load(start)
				var reads []string
				for _, r := range f.exec(c.t).Reads {
					if reads = append(reads, r.Key); r.Found {
						reads[len(reads)-1] += "=" + string(r.Value)
					}
				}
				f.check(strings.Join(reads, " ") == c.reads, "read %q, want %q", reads, c.reads)
				f.holds(c.after)
			})
		}
	})
}

func TestAFailureNamesItsOperationAndWritesNothing(t *testing.T) {
	n, v := txn.Int, txn.Value
	first := func() *txn.Txn { return txn.New().Put("b", n(0)) }
	deep := n(1)
	for range txn.MaxDepth {
		deep = deep.Plus(n(1))
	}
	full := txn.String(strings.Repeat("v", txn.MaxValueSize))
	cases := map[txn.Reason]*txn.Txn{
		txn.ErrRequireFailed:     first().Require(v("a").Ge(n(10))),
		txn.ErrCompareFailed:     first().CompareAndSet("a", n(2), n(3)),
		txn.ErrNotAnInteger:      first().Require(v("c").Ge(n(10))),
		txn.ErrOverflow:          first().Add("a", n(math.MaxInt64)),
		txn.ErrDivisionByZero:    first().Put("a", v("a").Div(v("b"))),
		txn.ErrNotFound:          first().At(v("nothing")).Delete(),
		txn.ErrTxnExpired:        first().Deadline(1),
		txn.ErrConflict:          first().Unchanged("a", 1, true),
		txn.ErrInvalidArgument:   first().Get(""),
		txn.ErrKeyTooLarge:       first().Get(strings.Repeat("k", txn.MaxKeySize+1)),
		txn.ErrValueTooLarge:     first().Append("c", full),
		txn.ErrExpressionTooDeep: first().Put("a", deep),
	}
	onBoth(t, ordain.Options{}, func(f fixture) {
		f.load(start)
		for reason, t := range cases {
			failure := f.refuses(t, reason)
			f.check(failure.Operation == 2, "%v is about operation %d", failure, failure.Operation)
		}
		f.refuses(first().Put("w", full).Put("x", full).Put("y", full).Put("z", full), txn.ErrTxnTooLarge)
		f.refuses(nil, txn.ErrInvalidArgument)
		f.holds(start)
	})
}

func TestTimeAsAValueAndExpiry(t *testing.T) {
	onBoth(t, ordain.Options{}, func(f fixture) {
		result := f.exec(txn.New().Put("a", txn.Now()).Put("b", txn.Version()).PutTTL("c", txn.Int(1), 20*time.Millisecond).Add("c", txn.Int(1)))
		item, err := f.db.Read(f.ctx, "c", txn.ReadOptions{At: result.Timestamp})
		f.check(err == nil && item.Expires == result.Timestamp+txn.Timestamp(20*time.Millisecond), "got %+v, %v", item, err)
		time.Sleep(time.Until(item.Expires.Time()))
		f.holds(fmt.Sprintf("a=%d b=%s", result.Timestamp, result.Version()))
		f.exec(txn.New().Require(txn.Not(txn.Exists("c"))))
	})
}

func TestAnIDRunsOnceAlsoAfterARestart(t *testing.T) {
	dir, pay := t.TempDir(), txn.New().Add("a", txn.Int(-1)).Add("b", txn.Int(1)).Get("b").WithID("pay")
	f := openIn(t, dir, ordain.Options{VShards: 5})
	first := f.exec(pay)
	f.must(f.db.Close())
	f = openIn(t, dir, ordain.Options{})
	f.check(reflect.DeepEqual(f.exec(pay), first), "the second result differs")
	f.refuses(txn.New().Add("a", txn.Int(7)).WithID("pay"), txn.ErrIDReused)
	f.holds("a=-1 b=1")
	f.run("another tenant's ID is another", func(f fixture) {
		f.exec(txn.New().Add("a", txn.Int(7)).WithID("pay"))
		f.holds("a=7")
	})
}

func TestNonAtomicPartsCommitAlone(t *testing.T) {
	f := open(t, ordain.Options{VShards: 5, CrossShard: txn.BestEffortNonAtomic})
	result := f.exec(txn.New().Put("a", txn.Int(1)).Put("b", txn.String("text")).Put("c", txn.Int(3)))
	f.check(len(result.Parts) == 3, "got %+v", result)

	half := txn.New().Add("a", txn.Int(1)).Add("b", txn.Int(1))
	failure := f.refuses(half, txn.ErrPartlyApplied)
	f.check(failure.Operation == 2 && len(failure.Parts) == 2 && (failure.Parts[0].Err == nil) != (failure.Parts[1].Err == nil) &&
		strings.Contains(failure.Message, "operation 2 (add b"), "got %+v", failure)
	f.refuses(half.WithCrossShard(txn.Strict), txn.ErrNotAnInteger)
	f.refuses(txn.New().Delete("a").Delete("c").Deadline(1), txn.ErrTxnExpired)
	f.refuses(txn.New().Delete("c").Put("a", txn.Value("b")), txn.ErrInvalidArgument)
	f.refuses(txn.New().Delete("a").At(txn.Value("a")).Delete(), txn.ErrInvalidArgument)
	f.holds("a=2 b=text c=3")
}

func TestFanOutIsBounded(t *testing.T) {
	f, wide := open(t, ordain.Options{VShards: 65}), txn.New()
	for i := range 1000 {
		wide.Put(fmt.Sprint(i), txn.Int(1))
	}
	f.refuses(wide, txn.ErrFanoutTooWide)
	f.check(len(f.exec(wide.WithCrossShard(txn.BestEffortNonAtomic)).Parts) == 65, "not every vShard had a part")
}

func TestExplainRunsNothing(t *testing.T) {
	f := open(t, ordain.Options{VShards: 5})
	f.load("{u}owner={u}bob")
	plan, err := f.db.Explain(f.ctx, txn.New().At(txn.Value("{u}owner")).Put(txn.Int(5)).DeleteRange(txn.Range{Prefix: "{u}x"}))
	want := txn.Plan{VShards: plan.VShards[:1], Reads: []string{"{u}owner"}, Writes: []string{"{u}bob"},
		WriteRanges: []txn.Range{{From: "{u}x", To: "{u}y"}}, Predicted: true, Class: plan.Class}
	f.check(err == nil && plan.Class != "" && reflect.DeepEqual(plan, want), "got %+v, %v", plan, err)
	other, err := f.db.Explain(f.ctx, txn.New().At(txn.Value("x")).Put(txn.Int(6)).DeleteRange(txn.Range{Prefix: "y"}))
	f.check(err == nil && other.Class == plan.Class && len(other.VShards) == 5, "the same shape: %+v, %v", other, err)
	f.holds("{u}owner={u}bob")
}

// Each caller takes a number and files itself under it, so most predictions fail.
func TestDependentTransactionsAreRetriedInside(t *testing.T) {
	onBoth(t, ordain.Options{}, func(f fixture) {
		file := txn.New().Add("n", txn.Int(1)).At(txn.String("slot").Concat(txn.Value("n"))).Add(txn.Int(1))
		var callers sync.WaitGroup
		errs := make([]error, 5)
		for i := range errs {
			callers.Add(1)
			f.db.Submit(f.ctx, file, func(_ txn.Result, err error) {
				errs[i] = err
				callers.Done()
			})
		}
		callers.Wait()
		f.must(errors.Join(errs...))
		f.holds("n=5 slot1=1 slot2=1 slot3=1 slot4=1 slot5=1")
	})
}
