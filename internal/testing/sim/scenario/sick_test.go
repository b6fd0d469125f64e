package scenario

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/engine/datadir"
	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/internal/platform/vfs"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
	"github.com/ordaindb/ordain/internal/testing/sim"
	"github.com/ordaindb/ordain/txn"
)

// takeOver is how long a sick node may hold the others up.
const takeOver = 5 * time.Second

// problem waits until m reports one of that kind, and returns it.
func (w world) problem(m *sim.Machine, kind string) (found status.Problem) {
	w.Until(takeOver, func() error {
		s := w.status(m)
		i := slices.IndexFunc(s.Problems, func(p status.Problem) bool { return p.Kind == kind })
		if i < 0 || s.Serving {
			return fmt.Errorf("%s does not report %s: %+v", m.Address, kind, s.Problems)
		}
		found = s.Problems[i]
		return nil
	})
	w.require(found.Cause != "" && found.Next != "", "the problem %+v lacks its cause or the next step", found)
	return found
}

// mustExec runs t once, and it must commit within takeOver.
func (w world) mustExec(m *sim.Machine, t *txn.Txn) {
	_, err := exec(m, takeOver, t)
	w.Must(err)
}

func (w world) requireRows(m *sim.Machine, r txn.Range, want int) {
	rows, err := m.Scan(takeOver, r)
	w.require(err == nil && len(rows) == want, "%s scans %d rows, want %d: %v", m.Address, len(rows), want, err)
}

func (w world) rebalance(m *sim.Machine) {
	w.Must(m.Call(patience, func(ctx context.Context, n *node.Node) error { return n.Rebalance(ctx) }))
}

func (w world) requireLeadsNothing(m, asSeenBy *sim.Machine) {
	for _, g := range w.status(asSeenBy).Cluster.Groups {
		w.require(w.member(asSeenBy, g.Leader) != m, "%s leads %s", m.Address, g.Name)
	}
}

func TestSickLeaderHandsOverAndStaysOutUntilItIsWell(t *testing.T) {
	for name, c := range map[string]struct {
		sicken func(*sim.Machine)
		kind   string
	}{
		"hung":   {(*sim.Machine).HangDisk, status.DiskStalled},
		"frozen": {(*sim.Machine).FreezeDisk, status.DiskStalled},
		"slow":   {func(m *sim.Machine) { m.DelayWrites(1500 * time.Millisecond) }, status.DiskStalled},
		"full":   {func(m *sim.Machine) { m.Disk.SetCapacity(1) }, status.DiskFull},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(w world) {
				sick := w.leader(w.cluster(3, 2)[0], 0)
				well, a, b := w.Others(sick)[0], keyOn("a", 0, 2), keyOn("b", 1, 2)
				transfer := func() *txn.Txn { return txn.New().Add(a, txn.Int(-1)).Add(b, txn.Int(1)) }
				c.sicken(sick)
				for range 4 {
					w.mustExec(well, transfer())
					w.mustExec(sick, transfer())
					w.Sleep(500 * time.Millisecond)
				}
				w.problem(sick, c.kind)
				w.requireRows(well, txn.Range{}, 2)
				w.requireRows(sick, txn.Range{}, 2)
				w.rebalance(well)
				w.requireLeadsNothing(sick, well)
				w.require(w.status(well).Serving, "a healthy node reports %q", w.status(well).Problem)

				sick.HealDisk()
				w.agree(w.Machines...)
				w.requireValue(sick, b, "8")
				w.Sleep(time.Second)
				w.rebalance(well)
				leads := func(g status.Group) bool { return w.member(well, g.Leader) == sick }
				w.require(slices.ContainsFunc(w.status(well).Cluster.Groups, leads), "it gets no leadership back")
			})
		})
	}
}

func TestTroubleThatAllShareCausesNoElection(t *testing.T) {
	run(t, func(w world) {
		leader, second, _ := w.trio()
		term := w.group(second, 0).Term
		for _, m := range w.Machines {
			m.FreezeDisk()
		}
		wait := w.Go(func() { w.commit(second, put("k", "1")) })
		w.Sleep(4 * time.Second)
		for _, m := range w.Machines {
			m.HealDisk()
		}
		wait()
		w.Converge(w.Machines...)

		for _, m := range w.Machines {
			m.Disk.SetCapacity(1)
		}
		w.Sleep(3 * time.Second)
		_, err := exec(second, time.Second, put("k", "2"))
		w.requireError(err, txn.ErrOutOfSpace)
		w.require(strings.Contains(err.Error(), "node at "+leader.Address), "%q does not name the node", err)
		w.require(w.group(second, 0).Term == term, "the term has gone from %d to %d", term, w.group(second, 0).Term)
	})
}

// storeRows stores 40 rows on vShard 0 of 2, and restarts m with them in its tables alone.
func (w world) storeRows(m *sim.Machine, whileDown func()) (keys []string) {
	for i := range 40 {
		keys = append(keys, keyOn(fmt.Sprint("row/", i, "/"), 0, 2))
		w.commit(m, put(keys[i], strings.Repeat("v", 100)))
	}
	w.Must(m.Stop())
	whileDown()
	w.Must(m.Start())
	w.Converge(w.Machines...)
	return keys
}

// flipBit damages the first block of the largest table of vShard 0.
func (w world) flipBit(m *sim.Machine) (path string) {
	dir := datadir.Store(sim.Dir, 0)
	names, err := m.Disk.List(dir)
	w.Must(err)
	var largest []byte
	for _, name := range names {
		data, err := vfs.ReadFile(m.Disk, dir+"/"+name)
		if w.Must(err); strings.HasSuffix(name, ".sst") && len(data) > len(largest) {
			largest, path = data, dir+"/"+name
		}
	}
	largest[20] ^= 1
	w.Must(vfs.ReplaceFile(m.Disk, path, largest))
	m.Damaged = true
	return path
}

func TestDamagedTableStopsOnlyItsReplica(t *testing.T) {
	run(t, func(w world) {
		w.Options.MemtableSize = 0
		all := w.cluster(3, 2)
		damaged, well := all[0], all[1]
		var file string
		keys := w.storeRows(damaged, func() { file = w.flipBit(damaged) })
		w.rebalance(well)

		w.requireRows(damaged, txn.Range{Prefix: "row/"}, len(keys))
		p := w.problem(damaged, status.ReplicaFailed)
		w.require(p.Group == "vshard-0" && strings.Contains(p.Cause, file), "%+v does not name %s", p, file)
		err := well.Verify()
		w.requireError(err, txn.ErrCorruption)
		w.require(strings.Contains(err.Error(), file) && strings.Contains(err.Error(), damaged.Address), "verify says %q", err)

		// The transaction meets the damage, and that stops the replica.
		for _, key := range keys {
			w.mustExec(damaged, txn.New().Append(key, txn.String("!")))
		}
		w.require(strings.Contains(w.problem(damaged, status.ReplicaFailed).Cause, "stopped"), "it goes on: %q", w.status(damaged).Problem)
		w.requireRows(damaged, txn.Range{Prefix: "row/"}, len(keys))

		w.mustExec(damaged, put(keyOn("other", 1, 2), "1"))
		w.Sleep(time.Second)
		w.requireError(damaged.Call(patience, func(ctx context.Context, n *node.Node) error { return n.Checkpoint(ctx) }), txn.ErrCorruption)
		v := w.status(damaged).VShards[1]
		w.require(v.Checkpoint == v.Applied, "the other vShard takes no checkpoint: %+v", v)

		// With another node down, the other vShard needs the damaged node.
		all[2].Kill()
		other := keyOn("other", 1, 2)
		for i := range 600 {
			w.commit(damaged, put(other, fmt.Sprintf("%01000d", i)))
			w.Sleep(10 * time.Millisecond)
		}
		size := w.status(damaged).LogBytes
		w.require(size < 8*w.Options.LogSize, "the stopped replica lets the log grow to %d bytes", size)
	})
}

func TestReplicaThatStoppedKeepsItsLogForARestart(t *testing.T) {
	run(t, func(w world) {
		w.Options.MemtableSize = 0
		all := w.cluster(3, 2)
		m := all[0]
		key := w.storeRows(m, func() {})[0]
		// Only m and one other have the write.
		all[2].Kill()
		m.Hook = func(op memfs.Op) error {
			if op.Kind == memfs.OpRead && strings.HasSuffix(op.Path, ".sst") {
				return syscall.EIO
			}
			return nil
		}
		_, _ = exec(all[1], takeOver, txn.New().Append(key, txn.String("!")).WithID("once"))
		w.problem(m, status.ReplicaFailed)
		m.Hook = nil
		for i := range 300 {
			w.commit(m, put(keyOn("other", 1, 2), fmt.Sprintf("%01000d", i)))
			w.Sleep(10 * time.Millisecond)
		}
		m.CutPower()
		all[1].Kill()
		w.Must(m.Start())
		w.Must(all[2].Start())
		w.requireValue(all[2], key, strings.Repeat("v", 100)+"!")
	})
}

func TestReadThatHangsGoesToAPeer(t *testing.T) {
	run(t, func(w world) {
		w.Options.MemtableSize = 0
		m := w.cluster(3, 2)[0]
		keys := w.storeRows(m, func() {})
		m.HangDisk()
		w.requireRows(m, txn.Range{Prefix: "row/"}, len(keys))
		w.problem(m, status.DiskStalled)
	})
}

func TestLackOfDescriptorsIsWaitedOut(t *testing.T) {
	run(t, func(w world) {
		m := w.embed(1)
		m.ExhaustDescriptors()
		wait := w.Go(func() { w.churn(m) })
		w.problem(m, status.Shortage)
		w.Sleep(10 * time.Second)
		m.RestoreDescriptors()
		wait()
		w.Converge(m)
	})
}

// diverge makes each of the machines hold its own value of k, and its digest show that.
func (w world) diverge(machines ...*sim.Machine) {
	w.commit(machines[0], put("k", "1"))
	w.Converge(w.Machines...)
	w.Alarms = true
	for i, m := range machines {
		w.Must(m.Stop())
		w.falsify(m, "k", fmt.Sprint(100*(i+1)))
		w.Must(m.Start())
		w.Converge(w.Machines...)
	}
	w.rebalance(machines[0])
	w.commit(machines[0], txn.New().Add("k", txn.Int(1)))
	w.Sleep(2 * time.Second)
}

func TestReplicaThatDiffersFromTheMajorityServesNothing(t *testing.T) {
	run(t, func(w world) {
		odd, second, _ := w.trio()
		w.diverge(odd)
		w.problem(odd, status.Diverged)
		w.require(w.leader(second, 0) != odd, "it still leads")
		for _, m := range w.Machines {
			for _, o := range []txn.ReadOptions{{}, {Stale: true}} {
				got, err := m.Get(takeOver, "k", o)
				w.require(err == nil && got == "2", "%s reads %q (%v)", m.Address, got, err)
			}
			result, err := exec(m, takeOver, txn.New().Get("k").Put("other", txn.Int(1)))
			w.require(err == nil && string(result.Reads[0].Value) == "2", "%s gets %+v (%v)", m.Address, result, err)
		}
	})
}

func TestVShardWithoutAMajorityThatAgreesServesNothing(t *testing.T) {
	run(t, func(w world) {
		first, second, good := w.trio()
		w.diverge(first, second)
		for _, m := range w.Machines {
			w.problem(m, status.Diverged)
			_, readErr := m.Get(patience, "k", txn.ReadOptions{})
			_, staleErr := m.Get(patience, "k", txn.ReadOptions{Stale: true})
			_, writeErr := exec(m, patience, put("k", "3"))
			for _, err := range []error{readErr, staleErr, writeErr} {
				w.require(errors.Is(err, txn.ErrUnavailable) && strings.Contains(err.Error(), "diverged"), "%s says %v", m.Address, err)
			}
		}
		err := good.Verify()
		w.require(errors.Is(err, txn.ErrCorruption) && strings.Contains(err.Error(), "no majority"), "verify says %v", err)
	})
}

func TestElectionsAndPeersAreLogged(t *testing.T) {
	run(t, func(w world) {
		leader, second, _ := w.trio()
		clear(w.Counts)
		leader.Kill()
		w.leader(second, 0, leader)
		w.Must(leader.Start())
		w.Converge(w.Machines...)
		for _, message := range []string{"a peer is down", "became the leader", "a peer leads", "a peer is up"} {
			w.require(w.Counts[message] > 0, "no node logs %q", message)
		}
	})
}

func TestDiskThatCrawlsWithoutHangingIsLeftToo(t *testing.T) {
	for _, delay := range []time.Duration{600 * time.Millisecond, 900 * time.Millisecond} {
		run(t, func(w world) {
			w.Options.MemtableSize, w.Options.LogSize, w.Options.SegmentSize = 0, 0, 0
			sick := w.leader(w.cluster(3, 2)[0], 0)
			well, a, b := w.Others(sick)[0], keyOn("a", 0, 2), keyOn("b", 1, 2)
			sick.DelayWrites(delay)
			var callers []func()
			for i := range 8 {
				callers = append(callers, w.Go(func() {
					w.Sleep(time.Duration(i) * 130 * time.Millisecond)
					for range 10 {
						w.mustExec(well, txn.New().Add(a, txn.Int(-1)).Add(b, txn.Int(1)))
						w.Sleep(100 * time.Millisecond)
					}
				}))
			}
			for _, wait := range callers {
				wait()
			}
			w.requireLeadsNothing(sick, well)
		})
	}
}

func TestSlowReadsGoToAPeer(t *testing.T) {
	run(t, func(w world) {
		w.Options.MemtableSize, w.Options.LogSize, w.Options.SegmentSize = 0, 0, 0
		m := w.cluster(3, 2)[0]
		for i := range 100 {
			w.commit(m, put(fmt.Sprint("big/", i), strings.Repeat("v", 2000)))
		}
		keys := w.storeRows(m, func() {})
		m.Hook = func(op memfs.Op) error {
			if op.Kind == memfs.OpRead {
				w.Sleep(800 * time.Millisecond)
			}
			return nil
		}
		w.requireRows(m, txn.Range{}, 100+len(keys))
		m.Hook = nil
	})
}

func TestNodeWithAFullDiskStillMovesTheClockThroughItsPeers(t *testing.T) {
	run(t, func(w world) {
		w.Options.Retention = 5 * time.Second
		m, _, _ := w.trio()
		w.commit(m, expiring("k", 3*time.Second))
		m.Disk.SetCapacity(1)
		w.Sleep(10 * time.Second)
		got, err := m.Get(patience, "k", txn.ReadOptions{At: w.timestamp(m)})
		w.require(err == nil && got == "", "a snapshot reads %q (%v)", got, err)
	})
}

func TestMajorityKeepsServingAsOneReplicaDiverges(t *testing.T) {
	for seed := range 12 {
		err := simulate(uint64(seed), func(w world) {
			leader, second, odd := w.trio()
			w.commit(leader, put("k", "1"))
			w.Converge(w.Machines...)
			w.Alarms = true
			w.Must(odd.Stop())
			w.falsify(odd, "k", "100")
			w.Must(odd.Start())
			w.Converge(w.Machines...)
			w.commit(leader, txn.New().Add("k", txn.Int(1)))
			for range 100 {
				got, err := second.Get(takeOver, "k", txn.ReadOptions{})
				w.require(err == nil && got == "2", "it reads %q (%v)", got, err)
				w.Sleep(5 * time.Millisecond)
			}
		})
		if err != nil {
			t.Errorf("seed %d: %v", seed, err)
		}
	}
}

func TestNodeWithAFullDiskCanBeReplaced(t *testing.T) {
	run(t, func(w world) {
		all := w.cluster(3, 2)
		full, well, fresh := all[0], all[1], w.NewMachine()
		w.Must(fresh.Start())
		full.Disk.SetCapacity(1)
		w.churn(well)
		w.rebalance(well)
		w.Must(add(well, fresh, takeOver))
		w.Must(remove(well, full, takeOver))
		w.Must(full.Stop())
		w.agree(w.Others(full)...)
	})
}

func TestEpochOfManyShortCallsIsNoProblem(t *testing.T) {
	script := func(w world, m *sim.Machine) {
		clear(w.Counts)
		var callers []func()
		for range 256 {
			callers = append(callers, w.Go(func() {
				_, err := exec(m, time.Minute, txn.New().Call("work", 0, nil))
				w.Must(err)
			}))
		}
		for _, wait := range callers {
			wait()
		}
		for _, message := range []string{"the node has a problem", "became the leader"} {
			w.require(w.Counts[message] == 0, "it logs %q", message)
		}
	}
	for _, nodes := range []int{1, 3} {
		run(t, func(w world) {
			w.Options.Procedures = []txn.Procedure{{Name: "work",
				Keys: func(txn.Reader, []byte) (txn.Keys, error) { return txn.Keys{Writes: []string{"k"}}, nil },
				Run: func(c txn.Call, _ []byte) ([]byte, error) {
					w.Sleep(20 * time.Millisecond)
					c.Put("k", nil)
					return nil, nil
				}}}
			if nodes == 1 {
				script(w, w.embed(1))
			} else {
				script(w, w.cluster(nodes, 1)[0])
			}
		})
	}
}

func TestReadErrorThatPassesIsForgotten(t *testing.T) {
	run(t, func(w world) {
		w.Options.MemtableSize = 0
		m := w.embed(2)
		keys := w.storeRows(m, func() {})
		m.Hook = func(op memfs.Op) error {
			if op.Kind == memfs.OpRead {
				return syscall.EIO
			}
			return nil
		}
		_, err := m.Scan(patience, txn.Range{})
		w.requireError(err, txn.ErrStorageFailure)
		w.problem(m, status.ReplicaFailed)
		m.Hook = nil
		w.requireRows(m, txn.Range{}, len(keys))
		w.Converge(m)
	})
}

func TestStoppedReplicaDoesNotKeepTheDiskBusy(t *testing.T) {
	run(t, func(w world) {
		w.Options.MemtableSize, w.Options.LogSize = 0, 256<<10
		all := w.cluster(3, 2)
		m := all[0]
		keys := w.storeRows(m, func() { w.flipBit(m) })
		// The entries since its checkpoint take most of the log's size.
		for i := range 110 {
			w.commit(m, put(keyOn("hot", 0, 2), fmt.Sprintf("%01500d", i)))
		}
		for _, key := range keys {
			w.mustExec(m, txn.New().Append(key, txn.String("!")))
		}
		w.problem(m, status.ReplicaFailed)
		written := map[*sim.Machine]int{}
		for _, each := range all {
			each.Hook = func(op memfs.Op) error {
				if op.Kind == memfs.OpWrite {
					written[each] += op.Len
				}
				return nil
			}
		}
		for i := range 300 {
			w.commit(m, put(keyOn("other", 1, 2), fmt.Sprintf("%0100d", i)))
			w.Sleep(50 * time.Millisecond)
		}
		w.require(written[m] < 2*written[all[1]], "it writes %d bytes, and a peer %d", written[m], written[all[1]])
	})
}
