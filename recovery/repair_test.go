package recovery

import (
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/testing/sim"
	"github.com/ordaindb/ordain/txn"
)

func repaired(t *testing.T, dir string) (Result, map[string]txn.Item) {
	t.Helper()
	out := fresh(t)
	result, err := Repair(t.Context(), unchanging(t, dir), out, Options{})
	if err != nil {
		t.Fatal(err)
	}
	must(Check(t.Context(), out, Options{}))
	return result, contents(t, out)
}

func TestRepairCountsWhatFollowsALostBatch(t *testing.T) {
	dir, b := killed(t, unflushed, 1, 60)
	all := batches(t, dir)
	bad := all[len(all)/2]
	inBad := len(transactionsOf(t, dir, DumpOptions{From: bad.First, To: bad.Last}))
	after := len(transactionsOf(t, dir, DumpOptions{From: bad.Last + 1}))
	flip(bad.File, inPayload(bad))

	result, state := repaired(t, dir)
	wantBalanced(t, state)
	applied := result.Groups[0].Applied
	for receipt, r := range b.acknowledged {
		if _, kept := state[receipt]; kept != (r.Epoch <= applied) {
			t.Errorf("%s was in entry %d, and the repair ran up to %d", receipt, r.Epoch, applied)
		}
	}
	if missing := len(b.missing(state)); missing != inBad+after || inBad == 0 {
		t.Errorf("%d transfers are missing, want %d and %d", missing, inBad, after)
	}
	for _, text := range []string{fmt.Sprintf("all after entry %d ", applied), fmt.Sprintf("with %d transactions", after),
		fmt.Sprintf("positions %d to %d cannot be read", bad.First, bad.Last)} {
		if !strings.Contains(fmt.Sprint(result.Losses), text) {
			t.Errorf("%+v lacks %q", result.Losses, text)
		}
	}
}

func TestRepairNeverLosesSilentlyOrKeepsHalfATransaction(t *testing.T) {
	sound, b := killed(t, flushed, 3, 200)
	count, lossless, lossy := len(batches(t, sound)), 0, 0
	for i := count - 1; i >= 0; i -= count/int(times(20)) + 1 {
		t.Run(fmt.Sprint("batch ", i), func(t *testing.T) {
			dir := copyOf(t, sound)
			bad := batches(t, dir)[i]
			flip(bad.File, inPayload(bad))
			result, state := repaired(t, dir)
			if wantBalanced(t, state); len(result.Losses) == 0 {
				lossless++
				b.wantAll(t, state)
			} else if len(b.missing(state)) > 0 {
				lossy++
			}
		})
	}
	if (lossless == 0 || lossy == 0) && !testing.Short() {
		t.Errorf("%d repairs lost nothing, and %d something", lossless, lossy)
	}
}

func TestRepairAfterACleanStopNeedsNoLog(t *testing.T) {
	dir, b := stopped(t, unflushed, 3, 60)
	all := batches(t, dir)
	bad := all[len(all)/2]
	flip(bad.File, inPayload(bad))
	result, state := repaired(t, dir)
	if b.wantAll(t, state); len(result.Losses) > 0 {
		t.Errorf("got the losses %+v", result.Losses)
	}
}

func TestRepairOfALogWithNoEnd(t *testing.T) {
	sound, b := alone(t, 1, unflushed, 1, func(b *bank, m *sim.Machine) { b.transfers(m, 300)() })
	segments := must(filepath.Glob(filepath.Join(sound, "wal", "*.wal")))
	all := batches(t, sound)
	for name, path := range map[string]string{"first segment": segments[0], "last segment": all[len(all)-1].File,
		"control": filepath.Join(sound, "wal", "control"), "folder": filepath.Join(sound, "wal")} {
		t.Run(name, func(t *testing.T) {
			dir := copyOf(t, sound)
			must(0, os.RemoveAll(filepath.Join(dir, must(filepath.Rel(sound, path)))))
			result, state := repaired(t, dir)
			wantBalanced(t, state)
			if missing := b.missing(state); (len(missing) == 0) != (name == "control") || len(missing) > 0 && len(result.Losses) == 0 {
				t.Errorf("%d transfers are missing, and the losses are %+v", len(missing), result.Losses)
			}
		})
	}
}

func TestRepairRebuildsFromAWholeLog(t *testing.T) {
	sound, _ := stopped(t, flushed, 2, 200)
	want := contents(t, copyOf(t, sound))
	for name, damage := range map[string]func(dir string){
		"nothing":  func(string) {},
		"table":    func(dir string) { flip(tables(dir)[0], 40) },
		"no table": func(dir string) { must(0, os.Remove(tables(dir)[0])) },
		"manifest": func(dir string) { flip(filepath.Join(dir, "vshard-1", "MANIFEST"), 20) },
		"no store": func(dir string) { must(0, os.RemoveAll(filepath.Join(dir, "vshard-0"))) },
		"no NODE":  func(dir string) { must(0, os.Remove(filepath.Join(dir, "NODE"))) },
	} {
		t.Run(name, func(t *testing.T) {
			dir := copyOf(t, sound)
			damage(dir)
			if result, state := repaired(t, dir); len(result.Losses) > 0 || !maps.EqualFunc(state, want, sameItem) {
				t.Errorf("%d of %d keys are left, and the losses are %+v", len(state), len(want), result.Losses)
			}
		})
	}
}

func TestRepairNamesTheKeysThatItLost(t *testing.T) {
	sound, _ := stopped(t, trimmed, 2, 400)
	want := contents(t, copyOf(t, sound))
	inRange := func(key string, l Loss) bool { return l.Keys != nil && key >= l.Keys.From && key < l.Keys.To }
	for name, c := range map[string]struct {
		damage func(dir string)
		covers func(key string, l Loss) bool
	}{
		"block":    {func(dir string) { flip(tables(dir)[0], must(os.Stat(tables(dir)[0])).Size()/2) }, inRange},
		"no table": {func(dir string) { must(0, os.Remove(tables(dir)[0])) }, inRange},
		"manifest": {func(dir string) { flip(filepath.Join(dir, "vshard-0", "MANIFEST"), 20) },
			func(_ string, l Loss) bool { return strings.HasPrefix(l.Message, "all its keys") }},
	} {
		t.Run(name, func(t *testing.T) {
			dir := copyOf(t, sound)
			c.damage(dir)
			result, state := repaired(t, dir)
			for key, item := range want {
				owner := fmt.Sprint("vshard-", routing.Even(2).OwnerOf([]byte(key)))
				named := slices.ContainsFunc(result.Losses, func(l Loss) bool { return l.Group == owner && c.covers(key, l) })
				if !sameItem(item, state[key]) && !named {
					t.Fatalf("%s differs, and the losses are %+v", key, result.Losses)
				}
			}
			if len(state) == len(want) || len(state) < len(want)/3 {
				t.Errorf("%d of %d keys are left", len(state), len(want))
			}
		})
	}
}

func TestRepairWithNothingToSalvageMakesNothing(t *testing.T) {
	dir, _ := stopped(t, trimmed, 1, 400)
	manifest, out := filepath.Join(dir, "vshard-0", "MANIFEST"), fresh(t)
	flip(manifest, 20)
	_, err := Repair(t.Context(), dir, out, Options{})
	wantError(t, err, txn.ErrCorruption, manifest, "restore a backup")
	wantAbsent(t, out)
}
