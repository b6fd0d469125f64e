package recovery

import (
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/internal/testing/sim"
	"github.com/ordaindb/ordain/txn"
)

func TestManyShortRunsKeepFewTablesAndTheWholeLog(t *testing.T) {
	const runs, mostTables = 60, 24
	dir, _ := alone(t, 1, unflushed, 1, func(b *bank, m *sim.Machine) {
		for i := range runs {
			must(b.exec(m, txn.New().Put(fmt.Sprint("key/", i), txn.Int(1))))
			b.Must(m.Stop())
			b.Must(m.Start())
			if i >= runs-10 {
				b.Sleep(time.Second) // A compaction ends, which is when a log is freed.
			}
		}
		b.Must(m.Stop())
	})
	if got := len(tables(dir)); got == 0 || got > mostTables {
		t.Errorf("%d runs left %d tables", runs, got)
	}
	all := transactionsOf(t, dir, DumpOptions{})
	if len(all) != runs || all[0].Outcome != Committed {
		t.Fatalf("the dump has %q", summary(all))
	}
	if g := must(Replay(t.Context(), dir, ReplayOptions{})).Groups[0]; g.Checkpoint != 1 {
		t.Errorf("the replay did not run the whole log: %+v", g)
	}
	out := fresh(t)
	must(Replay(t.Context(), dir, ReplayOptions{Out: out, Until: all[2].Position}))
	if state := contents(t, out); len(state) != 3 {
		t.Errorf("after the third run there are %d keys", len(state))
	}
}

func TestARunWithoutAWriteLeavesTheStoresAlone(t *testing.T) {
	dir, _ := stopped(t, unflushed, 1, 5)
	before := must(Check(t.Context(), dir, Options{})).Stores[0]
	db := must(ordain.Open(dir, ordain.Options{}))
	must(db.Get(t.Context(), "receipt/00001"))
	must(0, db.Close())
	if after := must(Check(t.Context(), dir, Options{})).Stores[0]; after != before {
		t.Errorf("the store was %+v, and is %+v", before, after)
	}
}

func TestToolsNeedNoProcedureAfterACleanStop(t *testing.T) {
	dir, _ := alone(t, 1, unflushed, 3, func(b *bank, m *sim.Machine) {
		b.everyForm(m, "")
		b.Must(m.Stop())
	})
	out := fresh(t)
	must(Replay(t.Context(), dir, ReplayOptions{Out: out}))
	if got := contents(t, out)["target"].Value; string(got) != "4!" {
		t.Errorf("the procedure's key holds %q", got)
	}
}

func TestReplayUndoesAMistakeThatACleanStopHasStored(t *testing.T) {
	for _, vShards := range []int{1, 3} {
		dir, b := alone(t, 1, trimmed, vShards, func(b *bank, m *sim.Machine) {
			b.transfers(m, 400)()
			b.Sleep(time.Second)
			must(b.exec(m, txn.New().DeleteRange(txn.Range{Prefix: "account/"})))
			must(b.exec(m, txn.New().Put("later", txn.Int(1))))
			b.Must(m.Stop())
		})
		writers := transactionsOf(t, unchanging(t, dir), DumpOptions{Key: account(0)})
		mistake := writers[slices.IndexFunc(writers, func(x *Transaction) bool { return len(x.Statements) == 1 })]
		if must(Verify(t.Context(), dir, Options{})).Log.First == 1 {
			t.Fatal("the log was not trimmed")
		}
		out := fresh(t)
		must(Replay(t.Context(), dir, ReplayOptions{Out: out, Until: mistake.Position - 1}))
		state := contents(t, out)
		b.wantAll(t, state)
		if _, found := state["later"]; found {
			t.Error("it has what came after the mistake")
		}
	}
}

func TestReplayRefusesAPositionWhoseVersionsAreGone(t *testing.T) {
	o := trimmed
	o.Retention = time.Millisecond
	dir, _ := stopped(t, o, 1, 400)
	out, first := fresh(t), must(Verify(t.Context(), dir, Options{})).Log.First
	_, err := Replay(t.Context(), dir, ReplayOptions{Out: out, Until: first})
	wantError(t, err, txn.ErrInvalidArgument, fmt.Sprint("position ", first))
	wantAbsent(t, out)
}
