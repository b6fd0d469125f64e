package scenario

import (
	"context"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/testing/sim"
	"github.com/ordaindb/ordain/txn"
)

// writing returns a procedure that writes its argument to each of some keys.
func writing(keys ...string) txn.Procedure {
	return txn.Procedure{Name: "write",
		Keys: func(txn.Reader, []byte) (txn.Keys, error) { return txn.Keys{Writes: keys}, nil },
		Run: func(c txn.Call, value []byte) ([]byte, error) {
			for _, key := range keys {
				c.Put(key, value)
			}
			return nil, nil
		}}
}

func TestCheckpointRightAfterACrossShardCallLeavesNothingToRun(t *testing.T) {
	keys := []string{keyOn("k", 0, 3), keyOn("k", 1, 3), keyOn("k", 2, 3)}
	for name, end := range map[string]func(*sim.Machine) error{
		"a stop": (*sim.Machine).Stop,
		"a checkpoint and a power cut": func(m *sim.Machine) error {
			defer m.CutPower()
			return m.Call(patience, func(ctx context.Context, n *node.Node) error { return n.Checkpoint(ctx) })
		},
	} {
		for seed := range size(4, 20, 200) {
			err := simulate(uint64(seed), func(w world) {
				w.Options.Procedures = []txn.Procedure{writing(keys...)}
				m := w.embed(3)
				w.commit(m, txn.New().Call("write", 0, []byte("called")))
				w.Must(end(m))
				w.Options.Procedures = nil
				w.Must(m.Start())
				for _, key := range keys {
					w.requireValue(m, key, "called")
				}
			})
			if err != nil {
				t.Fatalf("%s, seed %d: %v", name, seed, err)
			}
		}
	}
}

func TestStopOnAFullDiskSucceedsWithoutItsCheckpoint(t *testing.T) {
	run(t, func(w world) {
		m := w.embed(1)
		w.commit(m, put("a", "logged"))
		m.FillDisk()
		w.Must(m.Stop())
		m.HealDisk()
		w.Must(m.Start())
		w.requireValue(m, "a", "logged")
	})
}

func TestRollingRestartRetiresAProcedure(t *testing.T) {
	a, b := keyOn("k", 0, 2), keyOn("k", 1, 2)
	run(t, func(w world) {
		w.Options.Procedures = []txn.Procedure{writing(a, b)}
		all := w.cluster(3, 2)
		w.commit(all[0], txn.New().Call("write", 0, []byte("called")))
		w.Sleep(time.Second)
		w.Options.Procedures = nil
		for _, m := range all {
			w.Must(m.Stop())
			w.Must(m.Start())
			w.requireValue(m, a, "called")
			w.requireValue(m, b, "called")
		}
		w.agree(all...)
	})
}
