package workload

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/wal"
)

// complete takes w through all its steps, with one client.
func complete(ctx context.Context, w Workload, operations int) error {
	err := w.Setup(ctx)
	for ; err == nil && operations > 0; operations-- {
		err = w.Do(ctx, 0)
	}
	if err != nil {
		return err
	}
	return w.Verify(ctx)
}

func expectWrong(t *testing.T, err error, want string) {
	t.Helper()
	if !errors.Is(err, txn.ErrCorruption) || !strings.Contains(err.Error(), want) {
		t.Errorf("got %v, want a wrong result with %q", err, want)
	}
}

// mapTable is a Table in memory, with the bug that it names.
type mapTable struct {
	rows map[string][]byte
	bug  string
}

func (m *mapTable) Load(_ context.Context, rows []Row) error {
	for _, row := range rows {
		m.rows[string(row.Key)] = bytes.Clone(row.Value)
	}
	return nil
}

func (m *mapTable) Get(_ context.Context, key []byte, visit func([]byte) error) error {
	return visit(m.rows[string(key)])
}

func (m *mapTable) Put(_ context.Context, _ int, key, value []byte) error {
	switch value = bytes.Clone(value); m.bug {
	case "loses writes":
		return nil
	case "damages values":
		value[len(value)-1]++
	case "misplaces values":
		key = append(bytes.Clone(key), 0)
	}
	m.rows[string(key)] = value
	return nil
}

func (m *mapTable) Scan(_ context.Context, from []byte, limit int, visit func([]byte) error) (err error) {
	keys := slices.Sorted(maps.Keys(m.rows))
	first, _ := slices.BinarySearch(keys, string(from))
	switch m.bug {
	case "skips a row":
		first++
	case "ends early":
		limit--
	}
	for _, key := range keys[first:min(first+limit, len(keys))] {
		err = errors.Join(err, visit(m.rows[key]))
	}
	return err
}

func (m *mapTable) All(_ context.Context, visit func(Row) error) (err error) {
	for _, key := range slices.Sorted(maps.Keys(m.rows)) {
		err = errors.Join(err, visit(Row{[]byte(key), m.rows[key]}))
	}
	return err
}

func TestYCSBCatchesAWrongTable(t *testing.T) {
	for _, c := range []struct {
		bug  string
		mix  Mix
		want string
	}{
		{"loses writes", Mixes["a"], "is stale"},
		{"loses writes", Mix{Update: 100}, "is stale"},
		{"loses writes", Mix{Insert: 100}, "there are 500 records"},
		{"damages values", Mixes["f"], "never written"},
		{"misplaces values", Mix{Insert: 100}, "not its own"},
		{"skips a row", Mixes["e"], "a scan from"},
		{"ends early", Mixes["e"], "rows, not"},
	} {
		run := func(bug string) error {
			return complete(t.Context(), NewYCSB(&mapTable{map[string][]byte{}, bug}, c.mix, Shape{Keys: 500, ValueSize: 30}, 1), 100)
		}
		if err := run(""); err != nil {
			t.Errorf("%+v without a bug: %v", c.mix, err)
		}
		expectWrong(t, run(c.bug), c.want)
	}
}

// balances is Accounts in memory.
type balances []int64

func (b *balances) Open(_ context.Context, first, end int) error {
	*b = append(*b, slices.Repeat(balances{OpeningBalance}, end-first)...)
	return nil
}

func (b *balances) Transfer(_ context.Context, _, from, to int, amount int64) (bool, error) {
	(*b)[from], (*b)[to] = (*b)[from]-amount, (*b)[to]+amount
	return true, nil
}

func (b *balances) Balances(_ context.Context, visit func(int64)) error {
	for _, balance := range *b {
		visit(balance)
	}
	return nil
}

func TestBankCatchesWrongBalances(t *testing.T) {
	for want, damage := range map[string]func(balances) balances{
		"there are 2 accounts": func(b balances) balances { return b[1:] },
		"overdrawn":            func(b balances) balances { return balances{-1, b[0] + b[1] + 1, b[2]} },
		"add up to":            func(b balances) balances { return balances{b[0] - 1, b[1], b[2]} },
		"lost or repeated":     func(b balances) balances { return balances{b[0] - 1, b[1] + 1, b[2]} },
	} {
		var store balances
		bank := NewBank(&store, 3, 1)
		if err := complete(t.Context(), bank, 100); err != nil {
			t.Fatal(err)
		}
		store = damage(store)
		expectWrong(t, bank.Verify(t.Context()), want)
	}
}

func TestAppendsCatchAWrongLog(t *testing.T) {
	log, err := wal.Open(t.TempDir(), wal.Options{})
	if err != nil {
		t.Fatal(err)
	}
	defer log.Close()
	a := NewAppends(log, 8, 1)
	if err := complete(t.Context(), a, 3); err != nil {
		t.Fatal(err)
	}
	a.counts[0].acknowledged++
	expectWrong(t, a.Verify(t.Context()), "4 were acknowledged")
	if _, err := log.Append(t.Context(), []byte("stranger")); err != nil {
		t.Fatal(err)
	}
	expectWrong(t, a.Verify(t.Context()), "record 4 is not one that was appended")
}

func TestZipfFollowsItsWeights(t *testing.T) {
	const keys, draws = 100_000, 100_000
	z := newZipf(keys)
	var all, top float64
	for rank := range keys {
		if all += math.Pow(float64(rank+1), -skew); rank == 999 {
			top = all
		}
	}
	drawn := 0
	for i := range draws {
		if z.rank(float64(i)/draws) < 1000 {
			drawn++
		}
	}
	if got, want := float64(drawn)/draws, top/all; math.Abs(got-want) > 0.02 {
		t.Errorf("the first thousand ranks get %.3f of the draws, want %.3f", got, want)
	}
}

type instant struct{ Database }

func (instant) Exec(context.Context, *txn.Txn) (txn.Result, error) { return txn.Result{}, nil }

func TestATransferAllocatesNothing(t *testing.T) {
	b, ctx := NewBank(Space{DB: instant{}}.Accounts(10, 1), 10, 1), t.Context()
	if allocations := testing.AllocsPerRun(1000, func() { _ = b.Do(ctx, 0) }); allocations != 0 {
		t.Errorf("%v allocations", allocations)
	}
}
