package recovery

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/engine/caller"
	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/testing/sim"
	"github.com/ordaindb/ordain/txn"
)

// century is a time to live that outlasts any run of the stored directories.
const century = 100 * 365 * 24 * time.Hour

// procedures are called by the stored directories, so they must not change.
var procedures = []txn.Procedure{{
	Name: "tally", Version: 1,
	Keys: func(_ txn.Reader, p []byte) (txn.Keys, error) {
		return txn.Keys{Writes: []string{string(p) + "tally"}, Ranges: []txn.Range{{Prefix: string(p) + "row/"}}}, nil
	},
	Run: func(c txn.Call, p []byte) ([]byte, error) {
		tally := fmt.Appendf(nil, "%d %d", c.Now(), c.Rand().Uint64())
		for _, value := range c.Scan(txn.Range{Prefix: string(p) + "row/"}) {
			tally = append(tally, value...)
		}
		c.PutTTL(string(p)+"tally", tally, century)
		return tally, nil
	},
}, {
	Name: "follow", Version: 2, Costly: true,
	Keys: func(r txn.Reader, p []byte) (txn.Keys, error) {
		target, _ := r.Get(string(p) + "pointer")
		return txn.Keys{Reads: []string{string(p) + "pointer"}, Writes: []string{string(target)}}, nil
	},
	Run: func(c txn.Call, p []byte) ([]byte, error) {
		target, _ := c.Get(string(p) + "pointer")
		value, _ := c.Get(string(target))
		c.Put(string(target), append(value, '!'))
		return nil, nil
	},
}}

// everyOperation returns transactions that commit, on keys that start with p.
func everyOperation(p string) []*txn.Txn {
	n, value := txn.Int, func(key string) txn.Expr { return txn.Value(p + key) }
	rows, x := txn.Range{Prefix: p + "row/"}, value("x")
	filled := txn.New()
	for i := range int64(8) {
		filled.Put(fmt.Sprint(p, "row/", i), n(i))
	}
	return []*txn.Txn{
		filled.WithID(p + "fill"),
		filled,
		txn.New().Put(p+"x", n(17)).Put(p+"empty", txn.String("")).Put(p+"\x00\xff", txn.String("\xfe")).Put(p+"gone", n(1)),
		txn.New().PutTTL(p+"lasting", n(1), century).PutTTL(p+"brief", n(1), time.Millisecond).Delete(p + "gone").Get(p + "x"),
		txn.New().Add(p+"x", n(-3)).Append(p+"text", txn.String("a")).Min(p+"least", n(5)).Max(p+"most", x).NoQueue(),
		txn.New().CompareAndSet(p+"lock", txn.Missing(), txn.Version()).Put(p+"now", txn.Now()).Deadline(1 << 62),
		txn.New().Put(p+"sum", x.Plus(n(1)).Minus(n(2)).Times(n(30)).Div(n(4)).Mod(n(50)).Concat(value("text"))),
		txn.New().Require(x.Eq(n(14)).And(x.Ne(n(1))).And(x.Lt(n(1)).Or(x.Le(n(14)))).And(x.Gt(n(1))).And(x.Ge(n(14)))).
			If(txn.Not(txn.Exists(p+"gone")), txn.New().Put(p+"then", x), txn.New().Put(p+"else", x)),
		txn.New().Put(p+"pointer", txn.String(p+"target")),
		txn.New().At(value("pointer")).Add(n(4)).Put(p+"through", txn.ValueAt(value("pointer"))),
		txn.New().UpdateWhere(rows, txn.Current().Gt(n(5)), txn.Current().Times(n(10))),
		txn.New().DeleteWhere(rows, txn.CurrentKey().Eq(txn.String(p+"row/3"))),
		txn.New().DeleteRange(txn.Range{From: p + "row/0", To: p + "row/2"}).Scan(txn.Range{Prefix: p + "row/", Limit: 2, Reverse: true}),
		txn.New().Unchanged(p+"never", 1<<62, false).RangeUnchanged(txn.Range{Prefix: p + "none/"}, 1<<62, 0).Put(p+"checked", n(1)),
		txn.New().Call("tally", 1, []byte(p)),
		txn.New().Call("follow", 2, []byte(p)),
	}
}

// everyForm runs every operation, a transaction that aborts, and one of another
// tenant with a session.
func (b *bank) everyForm(m *sim.Machine, prefix string) {
	for _, x := range everyOperation(prefix) {
		_, err := b.exec(m, x)
		b.Must(err)
	}
	if _, err := b.exec(m, txn.New().Put(prefix+"x", txn.Int(0)).Require(txn.Exists(prefix+"never")).WithID(prefix+"abort")); txn.ClassOf(err) != txn.Aborted {
		b.Must(fmt.Errorf("no abort: %w", err))
	}
	b.Must(m.Call(5*time.Second, func(ctx context.Context, n *node.Node) error {
		session := node.Session{Sequence: 1}
		copy(session.ID[:], prefix)
		_, err := n.Exec(caller.With(ctx, caller.Caller{Tenant: "guest"}),
			node.Request{Code: txn.New().Put(prefix+"visit", txn.Int(1)).Encoded(), Session: session})
		return err
	}))
}

func TestToolsNeedTheProceduresThatTheLogCalls(t *testing.T) {
	dir, _ := alone(t, 1, unflushed, 3, func(b *bank, m *sim.Machine) { b.everyForm(m, "") })
	unchanging(t, dir)
	for name, tool := range map[string]func(out string, o Options) error{
		"replay": func(out string, o Options) error {
			_, err := Replay(t.Context(), dir, ReplayOptions{Out: out, Options: o})
			return err
		},
		"repair": func(out string, o Options) error {
			_, err := Repair(t.Context(), dir, out, o)
			return err
		},
		"backup": func(out string, o Options) error {
			var saved bytes.Buffer
			_, err := Backup(t.Context(), dir, &saved, o)
			if err == nil {
				_, err = Restore(t.Context(), &saved, out, RestoreOptions{})
			}
			return err
		},
	} {
		out := fresh(t)
		wantError(t, tool(out, Options{}), txn.ErrUnknownProcedure, `"tally"`, "Options.Procedures")
		wantAbsent(t, out)
		must(0, tool(out, Options{Procedures: procedures}))
		if got := contents(t, out)["target"].Value; string(got) != "4!" {
			t.Errorf("%s: the procedure's key holds %q", name, got)
		}
	}
	_, err := Backup(t.Context(), dir, io.Discard, Options{Procedures: []txn.Procedure{{Name: "hollow"}}})
	wantError(t, err, txn.ErrInvalidArgument, "hollow")
}

func TestDumpFindsWritersThatDoNotNameTheKey(t *testing.T) {
	for _, vShards := range []int{1, 3} {
		dir, _ := alone(t, 1, unflushed, vShards, func(b *bank, m *sim.Machine) { b.everyForm(m, "") })
		for _, c := range []struct {
			DumpOptions
			// want has the number of each in everyOperation.
			want []int
		}{
			{DumpOptions{Key: "row/1"}, []int{0, 12}},
			{DumpOptions{Key: "row/2"}, []int{0}},
			{DumpOptions{Key: "row/2", Reads: true}, []int{0, 10, 11, 12, 14}},
			{DumpOptions{Key: "row/3"}, []int{0, 11}},
			{DumpOptions{Key: "row/7"}, []int{0, 10}},
			{DumpOptions{Key: "tally"}, []int{14}},
			{DumpOptions{Key: "target"}, []int{9, 15}},
		} {
			c.Procedures = procedures
			got := slices.DeleteFunc(transactionsOf(t, dir, c.DumpOptions), func(x *Transaction) bool { return x.Outcome != Committed })
			if !slices.EqualFunc(got, c.want, func(x *Transaction, i int) bool {
				return x.Statements[0] == program.Statement(everyOperation("")[i].Encoded(), 1)
			}) {
				t.Errorf("%d vShards, key %s: got %q, want the transactions %d", vShards, c.Key, summary(got), c.want)
			}
		}
		got := transactionsOf(t, dir, DumpOptions{Key: "tally"})
		if last := got[len(got)-1]; last.Outcome != Unknown || !strings.Contains(last.Detail, "not registered") {
			t.Errorf("without the procedure: %+v", last)
		}
	}
}

func TestRepairRunsARangeOperationOverDamage(t *testing.T) {
	dir, _ := alone(t, 1, trimmed, 1, func(b *bank, m *sim.Machine) {
		b.transfers(m, 400)()
		b.Sleep(time.Second)
		_, err := b.exec(m, txn.New().DeleteRange(txn.Range{Prefix: "receipt/"}))
		b.Must(err)
	})
	for _, table := range tables(dir) {
		flip(table, 100)
	}
	losses := must(Repair(t.Context(), dir, fresh(t), Options{})).Losses
	if !slices.ContainsFunc(losses, func(l Loss) bool { return strings.Contains(l.Message, "reads of damaged keys") }) {
		t.Errorf("got the losses %+v", losses)
	}
}
