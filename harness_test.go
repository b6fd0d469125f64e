package ordain_test

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/txn"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// fixture is an open database, used by one tenant.
type fixture struct {
	*testing.T
	db  *ordain.DB
	ctx context.Context
}

func openIn(t *testing.T, dir string, o ordain.Options) fixture {
	t.Helper()
	o.Memory = 16 << 20
	db, err := ordain.Open(dir, o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := db.Close(); err != nil {
			t.Error(err)
		}
	})
	return fixture{T: t, db: db, ctx: t.Context()}
}

func open(t *testing.T, o ordain.Options) fixture {
	t.Helper()
	return openIn(t, t.TempDir(), o)
}

// onBoth runs a test on one vShard, and on so many that a, b and c lie apart.
func onBoth(t *testing.T, o ordain.Options, test func(fixture)) {
	t.Helper()
	for _, o.VShards = range []int{1, 5} {
		t.Run(fmt.Sprint(o.VShards, " vShards"), func(t *testing.T) {
			f := open(t, o)
			plan, err := f.db.Explain(f.ctx, txn.New().Get("a").Get("b").Get("c"))
			f.check(err == nil && len(plan.VShards) == min(o.VShards, 3), "a, b and c are on %v (%v)", plan.VShards, err)
			test(f)
		})
	}
}

// run runs a subtest as a tenant of its own, who starts with no keys.
func (f fixture) run(name string, test func(fixture)) {
	f.Run(name, func(t *testing.T) { test(fixture{T: t, db: f.db, ctx: ordain.WithTenant(f.ctx, name)}) })
}

func (f fixture) check(holds bool, format string, args ...any) {
	f.Helper()
	if !holds {
		f.Fatalf(format, args...)
	}
}

func (f fixture) must(err error) {
	f.Helper()
	f.check(err == nil, "%v", err)
}

func (f fixture) fails(err error, reason txn.Reason) txn.Error {
	f.Helper()
	failure, ok := errors.AsType[*txn.Error](err)
	f.check(ok && failure.Reason == reason, "got %v, want %v", err, reason)
	return *failure
}

func (f fixture) exec(t *txn.Txn) txn.Result {
	f.Helper()
	result, err := f.db.Exec(f.ctx, t)
	f.must(err)
	return result
}

func (f fixture) refuses(t *txn.Txn, reason txn.Reason) txn.Error {
	f.Helper()
	_, err := f.db.Exec(f.ctx, t)
	return f.fails(err, reason)
}

// load stores pairs, written as "a=1 b=2".
func (f fixture) load(pairs string) {
	f.Helper()
	t := txn.New()
	for pair := range strings.FieldsSeq(pairs) {
		key, value, _ := strings.Cut(pair, "=")
		t.Put(key, txn.String(value))
	}
	f.exec(t)
}

func (f fixture) yields(items iter.Seq2[txn.Item, error], want string) {
	f.Helper()
	var pairs []string
	for item, err := range items {
		f.must(err)
		pairs = append(pairs, item.Key+"="+string(item.Value))
	}
	f.check(strings.Join(pairs, " ") == want, "got %q, want %q", pairs, want)
}

func (f fixture) holds(want string) {
	f.Helper()
	f.yields(f.db.Scan(f.ctx, txn.Range{}), want)
}
