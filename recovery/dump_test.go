package recovery

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/ordaindb/ordain/internal/testing/sim"
	"github.com/ordaindb/ordain/txn"
)

func transactionsOf(t *testing.T, dir string, o DumpOptions) (all []*Transaction) {
	for _, item := range must(dumped(t, dir, o)) {
		if item.Transaction != nil {
			all = append(all, item.Transaction)
		}
	}
	return all
}

func summary(all []*Transaction) (lines []string) {
	for _, x := range all {
		lines = append(lines, fmt.Sprintf("%s: %s", x.Outcome, strings.Join(x.Statements, "; ")))
	}
	return lines
}

func TestDumpSaysWhichTransactionChangedAKey(t *testing.T) {
	dir, _ := alone(t, 1, unflushed, 1, func(b *bank, m *sim.Machine) {
		pay := txn.New().Add("alice", txn.Int(-10)).WithID("pay")
		for _, x := range []*txn.Txn{txn.New().Add("alice", txn.Int(100)), pay, pay, txn.New().Delete("bob"),
			txn.New().Put("copy", txn.Value("alice")), txn.New().Require(txn.Exists("bob")).Delete("alice")} {
			_, _ = b.exec(m, x)
		}
	})
	writers := []string{"committed: add alice 100", "committed: add alice -10", "repeated: add alice -10", "aborted: require exists(bob); del alice"}
	all := transactionsOf(t, unchanging(t, dir), DumpOptions{})
	for name, c := range map[string]struct {
		DumpOptions
		want []string
	}{
		"key":       {DumpOptions{Key: "alice"}, writers},
		"reads":     {DumpOptions{Key: "alice", Reads: true}, slices.Insert(slices.Clone(writers), 3, "committed: put copy $alice")},
		"other key": {DumpOptions{Key: "alic"}, nil},
		"positions": {DumpOptions{From: all[1].Position, To: all[2].Position}, writers[1:3]},
		"times":     {DumpOptions{Since: all[0].Timestamp + 1, Until: all[1].Timestamp}, writers[1:2]},
	} {
		if got := summary(transactionsOf(t, dir, c.DumpOptions)); !slices.Equal(got, c.want) {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
	}
	_, err := dumped(t, dir, DumpOptions{From: 2, To: 1})
	wantError(t, err, txn.ErrInvalidArgument)
}

func TestDumpGivesTheResultsThatClientsGot(t *testing.T) {
	dir, b := stopped(t, flushed, 3, 200)
	seen := map[string]bool{}
	for _, x := range transactionsOf(t, unchanging(t, dir), DumpOptions{}) {
		receipt := strings.Fields(x.Statements[2])[1]
		got, want := txn.Result{Timestamp: x.Timestamp, Epoch: x.Epoch, Position: x.Place}, b.acknowledged[receipt]
		if x.Outcome == Sequenced {
			continue
		}
		if seen[receipt] = true; x.Outcome != Committed || fmt.Sprint(got) != fmt.Sprint(want) {
			t.Fatalf("got %+v, and the client got %+v", x, want)
		}
	}
	if len(seen) != 200 {
		t.Errorf("%d transfers were dumped", len(seen))
	}
}

func TestDumpDoesNotGuessOutcomesBeforeTheCheckpoint(t *testing.T) {
	counts := map[Outcome]int{}
	// A run may happen to end on a checkpoint.
	for _, transfers := range []int{400, 420, 440} {
		dir, _ := killed(t, trimmed, 1, transfers)
		checkpoint := must(Check(t.Context(), dir, Options{})).Stores[0].Checkpoint
		for _, x := range transactionsOf(t, dir, DumpOptions{}) {
			if counts[x.Outcome]++; (x.Outcome == Unknown) != (x.Epoch <= checkpoint) {
				t.Fatalf("got %+v with the checkpoint at %d", x, checkpoint)
			}
		}
	}
	if len(counts) != 2 || counts[Unknown] == 0 || counts[Committed] == 0 {
		t.Errorf("got %v", counts)
	}
}

func TestDumpReadsBeyondDamageAndThenFails(t *testing.T) {
	dir, _ := killed(t, unflushed, 1, 40)
	all := batches(t, dir)
	bad := all[len(all)/2]
	flip(bad.File, inPayload(bad))
	items, err := dumped(t, unchanging(t, dir), DumpOptions{})
	wantError(t, err, txn.ErrCorruption, bad.File)
	shown := 0
	for _, item := range items {
		if b := item.Batch; b != nil {
			if shown++; b.BeyondDamage != (b.First > bad.First) {
				t.Errorf("got %+v", b)
			}
		}
		if x := item.Transaction; x != nil && (x.Outcome == Unknown) != (x.Position > bad.First) {
			t.Errorf("got %+v", x)
		}
	}
	if shown != len(all)-1 {
		t.Errorf("%d of %d batches were shown", shown, len(all))
	}
	for item, err := range Dump(t.Context(), dir, DumpOptions{}) {
		must(item, err)
		break
	}
	// That left the directory unlocked.
	_, err = Verify(t.Context(), dir, Options{})
	wantError(t, err, txn.ErrCorruption)
}
