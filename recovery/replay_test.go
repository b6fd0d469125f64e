package recovery

import (
	"bytes"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
	"github.com/ordaindb/ordain/internal/testing/sim"
	"github.com/ordaindb/ordain/txn"
)

func wantDigests(t *testing.T, groups []Group, live []status.VShard) {
	t.Helper()
	for _, v := range live {
		if !slices.ContainsFunc(groups, func(g Group) bool {
			return g.Name == fmt.Sprint("vshard-", v.ID) && g.Applied == v.Applied && g.Digest == v.Digest
		}) {
			t.Errorf("vShard %d had the digest %s at %d, and the replay gives %+v", v.ID, v.Digest, v.Applied, groups)
		}
	}
}

func TestTwoReplaysGiveTheLiveDigest(t *testing.T) {
	for name, o := range map[string]node.Options{"unflushed": unflushed, "trimmed": trimmed} {
		for _, vShards := range []int{1, 3} {
			t.Run(fmt.Sprint(name, vShards), func(t *testing.T) {
				var live []status.VShard
				dir, b := alone(t, 1, o, vShards, func(b *bank, m *sim.Machine) {
					b.transfers(m, 200)()
					b.Sleep(time.Second)
					b.transfers(m, 20)()
					live = b.settled(m)
				})
				out := fresh(t)
				first := must(Replay(t.Context(), unchanging(t, dir), ReplayOptions{}))
				second := must(Replay(t.Context(), dir, ReplayOptions{Out: out}))
				wantDigests(t, first.Groups, live)
				if !reflect.DeepEqual(first.Groups, second.Groups) || first.Groups[0].Applied == first.Groups[0].Checkpoint {
					t.Errorf("got %+v, then %+v", first, second)
				}
				state := contents(t, out)
				if b.wantAll(t, state); !maps.EqualFunc(state, contents(t, copyOf(t, dir)), sameItem) {
					t.Error("the replay differs from what the node recovers")
				}
			})
		}
	}
}

func TestReplayAfterAPowerCutHasAllThatWasAcknowledged(t *testing.T) {
	finished := 0
	for seed := range times(8) {
		dir, b := alone(t, seed, flushed, 3, func(b *bank, m *sim.Machine) {
			b.transfers(m, 60)()
			wait := b.transfers(m, 1000)
			b.Sleep(time.Duration(5+b.Random().IntN(60)) * time.Millisecond)
			m.CutPower()
			wait()
		})
		out := fresh(t)
		must(Check(t.Context(), unchanging(t, dir), Options{}))
		result := must(Replay(t.Context(), dir, ReplayOptions{Out: out}))
		if b.wantAll(t, contents(t, out)); len(result.Losses) > 0 {
			t.Errorf("seed %d: %+v", seed, result.Losses)
		}
		finished += result.Finished
	}
	if finished == 0 && !testing.Short() {
		t.Error("no cut came in the middle of a cross-shard transaction")
	}
}

func TestReplayUpToAPosition(t *testing.T) {
	dir, b := stopped(t, flushed, 3, 200)
	commits := map[uint64]txn.Timestamp{}
	for _, item := range must(dumped(t, unchanging(t, dir), DumpOptions{})) {
		if x := item.Transaction; x != nil && x.Outcome == Committed {
			commits[x.Position] = x.Timestamp
		}
	}
	positions, previous := slices.Sorted(maps.Keys(commits)), 0
	for i := 7; i < len(positions); i += len(positions) / int(times(8)) {
		out := fresh(t)
		must(Replay(t.Context(), dir, ReplayOptions{Out: out, Until: positions[i]}))
		state := contents(t, out)
		wantBalanced(t, state)
		missing := b.missing(state)
		if kept := 200 - len(missing); kept <= previous || kept == 200 {
			t.Errorf("position %d has %d transfers, and an earlier one had %d", positions[i], kept, previous)
		}
		previous = 200 - len(missing)
	}
}

func TestReplayUndoesAMistakeThatDumpFinds(t *testing.T) {
	dir, _ := alone(t, 1, unflushed, 1, func(b *bank, m *sim.Machine) {
		for _, x := range []*txn.Txn{txn.New().Put("alice", txn.Int(100)), txn.New().Delete("alice"), txn.New().Put("bob", txn.Int(1))} {
			must(b.exec(m, x))
		}
	})
	changes, out := transactionsOf(t, dir, DumpOptions{Key: "alice"}), fresh(t)
	must(Replay(t.Context(), dir, ReplayOptions{Out: out, Until: changes[1].Position - 1}))
	if state := contents(t, out); len(state) != 1 || string(state["alice"].Value) != "100" {
		t.Errorf("got %v", state)
	}
}

func TestReplayRefusesWhatItCannotGive(t *testing.T) {
	dir, _ := stopped(t, trimmed, 1, 400)
	log := must(Verify(t.Context(), dir, Options{})).Log
	if log.First == 1 {
		t.Fatal("the log was not trimmed")
	}
	for _, until := range []uint64{log.First - 1, log.Last + 1} {
		_, err := Replay(t.Context(), dir, ReplayOptions{Until: until})
		wantError(t, err, txn.ErrInvalidArgument, fmt.Sprint("position ", until))
	}
	all := batches(t, dir)
	last := all[len(all)-1]
	flip(last.File, inPayload(last))
	_, err := Replay(t.Context(), dir, ReplayOptions{})
	wantError(t, err, txn.ErrCorruption, last.File)
}

// members runs script on a cluster, and returns the directories as it leaves them.
func members(t *testing.T, seed uint64, nodes, vShards int, script func(*bank, []*sim.Machine)) (dirs []string, b *bank) {
	var disks []*memfs.FS
	b = simulate(t, seed, flushed, func(b *bank) {
		machines := b.Cluster(nodes, node.InitOptions{VShards: vShards})
		b.Converge(machines...)
		script(b, machines)
		for _, m := range machines {
			m.Kill()
			disks = append(disks, m.Disk)
		}
	})
	for _, disk := range disks {
		dirs = append(dirs, unchanging(t, save(t, disk)))
	}
	return dirs, b
}

func TestToolsWorkOnEveryMember(t *testing.T) {
	var live []status.VShard
	dirs, b := members(t, 1, 3, 3, func(b *bank, machines []*sim.Machine) {
		b.transfers(machines[1], 60)()
		live = b.settled(machines[0])
	})
	for _, dir := range dirs {
		must(Check(t.Context(), dir, Options{}))
		if len(transactionsOf(t, dir, DumpOptions{Key: "receipt/00060"})) == 0 {
			t.Error("the dump lacks the last transfer")
		}
		replayed, restored := fresh(t), fresh(t)
		wantDigests(t, must(Replay(t.Context(), dir, ReplayOptions{Out: replayed})).Groups, live)
		b.wantAll(t, contents(t, replayed))
		var saved bytes.Buffer
		must(Backup(t.Context(), dir, &saved, Options{}))
		must(Restore(t.Context(), &saved, restored, RestoreOptions{}))
		b.wantAll(t, contents(t, restored))
	}
}

func TestMemberCutOffUnderLoadHoldsNoHalfTransaction(t *testing.T) {
	rolledBack := 0
	for seed := range times(5) {
		dirs, b := members(t, seed, 3, 3, func(b *bank, machines []*sim.Machine) {
			b.transfers(machines[0], 20)()
			wait := b.transfers(machines[0], 1000)
			// One node misses much, so that its replicas end at different moments.
			b.Drop = func(_, to *sim.Machine, _ []byte) bool { return to == machines[2] && b.Random().IntN(4) == 0 }
			b.Sleep(time.Duration(20+b.Random().IntN(200)) * time.Millisecond)
			for _, m := range machines {
				m.CutPower()
			}
			wait()
		})
		for _, dir := range dirs {
			out := fresh(t)
			rolledBack += len(must(Replay(t.Context(), dir, ReplayOptions{Out: out})).Losses)
			state := contents(t, out)
			if wantBalanced(t, state); len(b.acknowledged)-len(b.missing(state)) < 15 {
				t.Errorf("seed %d: little is left", seed)
			}
		}
	}
	if rolledBack == 0 && !testing.Short() {
		t.Error("no member's replicas were apart")
	}
}

func TestMemberWithSomeVShardsSaysWhatItLacks(t *testing.T) {
	dirs, _ := members(t, 1, 5, 4, func(b *bank, machines []*sim.Machine) {
		b.transfers(machines[0], 20)()
		b.Sleep(time.Second)
	})
	dir := dirs[len(dirs)-1]
	must(Check(t.Context(), dir, Options{}))
	held := 0
	for _, g := range must(Replay(t.Context(), dir, ReplayOptions{})).Groups {
		if g.Name != "sequencer" && g.Name != "metadata" {
			held++
		}
	}
	_, err := Backup(t.Context(), dir, new(bytes.Buffer), Options{})
	wantError(t, err, txn.ErrInvalidArgument, fmt.Sprintf("holds %d of the database's 4 vShards", held))
	result := must(Repair(t.Context(), dir, fresh(t), Options{}))
	if len(result.Losses) != 4-held || result.Rows == 0 {
		t.Errorf("got %+v", result)
	}
}
