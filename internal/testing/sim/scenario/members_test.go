package scenario

import (
	"context"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/engine/datadir"
	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
	"github.com/ordaindb/ordain/internal/testing/sim"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/txn"
)

// forget commits a key on the leader and one follower alone. Then the leader
// goes down, and the follower starts on what tamper makes of its disk. If it
// voted, the third node would lead without the key.
func (w world) forget(tamper func(*sim.Machine)) (said string) {
	leader, forgetful, ignorant := w.trio()
	mend := w.Isolate(ignorant)
	w.commit(leader, put("k", "v"))
	leader.Kill()
	_ = forgetful.Stop() // It has nobody to hand over to.
	tamper(forgetful)
	mend()
	err := forgetful.Start()
	w.Sleep(10 * time.Second)
	if err != nil {
		said = err.Error()
	} else {
		said = w.status(forgetful).Problem
	}
	got, err := ignorant.Get(time.Second, "k", txn.ReadOptions{})
	w.require(err != nil, "a minority reads %q", got)

	w.Must(leader.Start())
	w.requireValue(ignorant, "k", "v")
	forgetful.Wipe()
	w.Must(forgetful.Start())
	w.Must(add(ignorant, forgetful, patience))
	w.agree(w.Machines...)
	return said
}

func removeFiles(part string) func(world, *sim.Machine) {
	return func(w world, m *sim.Machine) {
		m.Damaged = true
		for _, file := range m.Files() {
			if strings.Contains(file, part) {
				w.Must(m.Disk.Remove(file))
			}
		}
	}
}

func TestNodeNeverVotesOnWhatItForgot(t *testing.T) {
	foreign := map[string]*memfs.FS{}
	if err := simulate(1000, func(w world) {
		for _, m := range w.cluster(3, 1) {
			foreign[m.Address] = m.Disk.Clone()
		}
	}); err != nil {
		t.Fatal(err)
	}
	for name, tamper := range map[string]func(world, *sim.Machine){
		"empty":       func(_ world, m *sim.Machine) { m.Wipe() },
		"foreign":     func(w world, m *sim.Machine) { w.NonMembers, m.Disk = true, foreign[m.Address].Clone() },
		"no log":      removeFiles("/wal/"),
		"no segments": removeFiles(".wal"),
		"no store":    removeFiles("/vshard-0/"),
		"no identity": removeFiles("NODE"),
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(w world) {
				said := w.forget(func(m *sim.Machine) { tamper(w, m) })
				w.require(strings.Contains(said, "ordain cluster add"), "the node does not say how to replace it: %s", said)
			})
		})
	}
}

func TestReplicaReturnsToANodeThatItIsLeaving(t *testing.T) {
	// The move is cut short ever later: before, while and after the groups let go.
	for wait := 50 * time.Millisecond; wait < 1500*time.Millisecond; wait += time.Duration(size(500, 100, 20)) * time.Millisecond {
		for _, deaf := range []bool{false, true} {
			if err := simulate(uint64(wait), func(w world) {
				all, l := w.cluster(4, 2), ledger{}
				l.work(w, all[0], 4, w.succeeds)
				mend := func() {}
				if deaf {
					mend = w.Isolate(all[0])
				}
				_ = remove(all[1], all[0], wait) // It may or may not finish in time.
				mend()
				w.Until(patience, func() error {
					err := add(all[1], all[0], patience)
					if txn.ClassOf(err) == txn.Invalid {
						all[0].Wipe()
						w.Must(all[0].Start())
					}
					return err
				})
				w.agree(all...)
				l.check(w, all[0])
			}); err != nil {
				t.Fatalf("after %v, deaf: %t: %v", wait, deaf, err)
			}
		}
	}
}

// No peer is left to send the map again, so the node must find it in its own replica.
func TestMapThatAFullDiskPutOffIsAdoptedLater(t *testing.T) {
	run(t, func(w world) {
		all := w.Cluster(2, node.InitOptions{Replicas: 1, Async: true})
		w.Converge(all...)
		// The first new map marks the member as leaving, and the second drops it.
		maps := 0
		all[0].Hook = func(op memfs.Op) error {
			if op.Kind != memfs.OpRename || !strings.HasSuffix(op.Path, "/NODE") {
				return nil
			}
			if maps++; maps > 1 {
				return syscall.ENOSPC
			}
			return nil
		}
		w.Must(remove(all[1], all[1], patience))
		all[1].Kill()
		w.Sleep(time.Second)
		w.require(len(w.status(all[0]).Cluster.Nodes) == 2, "the full disk did not put the map off")
		all[0].Hook = nil
		w.agree(all[0])
	})
}

func TestPromotedReplicaTakesOver(t *testing.T) {
	run(t, func(w world) {
		// A promotion makes a new cluster, of which the nodes learn one by one.
		w.NonMembers = true
		all := w.Cluster(3, node.InitOptions{Async: true})
		promote := func(ctx context.Context, n *node.Node) error {
			_, err := n.Promote(ctx)
			return err
		}
		w.commit(all[0], put("kept", "v"))
		w.Converge(all...)
		w.requireError(all[1].Call(patience, promote), txn.ErrInvalidArgument)
		mend := w.Isolate(all[0])
		w.commit(all[0], put("lost", "v"))
		w.Sleep(2 * time.Second)
		w.Must(all[1].Call(patience, promote))
		w.commit(all[2], put("later", "v"))
		mend()
		w.agree(all[1:]...)
		w.requireValue(all[2], "kept", "v")
		w.requireValue(all[2], "lost", "")
		w.Sleep(time.Second)
		_, err := exec(all[0], time.Second, put("late", "v"))
		w.requireError(err, txn.ErrUnavailable)
	})
}

// falsify changes a value in the store of a machine that is down, as a fault of
// its memory could have.
func (w world) falsify(m *sim.Machine, key, value string) {
	store, err := lsm.Open(datadir.Store(sim.Dir, 0), lsm.Options{FS: m.Disk})
	w.Must(err)
	stored := keyspace.AppendKey(nil, nil, key)
	v, err := store.Get(stored, lsm.Latest)
	w.require(err == nil && len(v.Data) > 0, "the store has no %s: %v", key, err)
	store.Put(stored, lsm.Value{Timestamp: v.Timestamp + 1, Data: []byte(value)})
	store.Checkpoint(store.State(), store.Horizon())
	w.Must(store.Wait(context.Background()))
	w.Must(store.Close())
}

func TestReplicaThatDiffersRaisesTheAlarmUntilItIsReplaced(t *testing.T) {
	run(t, func(w world) {
		leader, _, odd := w.trio()
		w.commit(leader, put("k", "1"))
		w.churn(leader)
		w.agree(w.Machines...)
		odd.Kill()
		w.Alarms, odd.Disk = true, odd.Disk.Clone()
		w.falsify(odd, "k", "2")
		w.Must(odd.Start())
		w.Converge(w.Machines...)
		w.requireError(leader.Verify(), txn.ErrCorruption)
		w.commit(leader, txn.New().Add("k", txn.Int(1)))
		w.Sleep(time.Second)
		for _, m := range w.Machines {
			s := w.status(m)
			w.require(s.Serving == (m != odd) && strings.Contains(s.Problem, "diverged") == (m == odd), "%s has the problem %q", m.Address, s.Problem)
			marked := slices.DeleteFunc(w.group(m, 0).Replicas, func(r status.Replica) bool { return !r.Diverged })
			w.require(len(marked) == 1 && w.member(m, marked[0].Node) == odd, "%s marks %+v as diverged", m.Address, marked)
		}
		odd.Wipe()
		w.Must(odd.Start())
		w.Must(add(leader, odd, patience))
		w.agree(w.Machines...)
	})
}
