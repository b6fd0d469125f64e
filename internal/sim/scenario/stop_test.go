package scenario

import (
	"testing"
	"time"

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

func TestStopRightAfterACrossShardCallLeavesNothingToRun(t *testing.T) {
	keys := []string{keyOn("k", 0, 3), keyOn("k", 1, 3), keyOn("k", 2, 3)}
	for seed := range size(4, 20, 200) {
		err := simulate(uint64(seed), func(w world) {
			w.Options.Procedures = []txn.Procedure{writing(keys...)}
			m := w.embed(3)
			w.commit(m, txn.New().Call("write", 0, []byte("called")))
			w.Must(m.Stop())
			w.Options.Procedures = nil
			w.Must(m.Start())
			for _, key := range keys {
				w.requireValue(m, key, "called")
			}
		})
		if err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
	}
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
