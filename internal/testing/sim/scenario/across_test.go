package scenario

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/testing/sim"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

// stalled is a cluster of two vShards in which a transaction waits on both,
// because their leaders do not hear each other.
type stalled struct {
	leaders   [2]*sim.Machine
	sequencer *sim.Machine
	// mend lets the leaders hear each other, and finished waits for the commit.
	mend, finished func()
}

func (w world) stall(prepare, t *txn.Txn) (s stalled) {
	first := w.cluster(3, 2)[0]
	s.leaders, s.sequencer = [2]*sim.Machine{w.leader(first, 0), w.leader(first, 1)}, w.leader(first, vshard.Sequencer)
	w.require(len(w.Others(s.leaders[0], s.leaders[1], s.sequencer)) == 0, "the leaders are not spread")
	w.commit(first, prepare)
	out, in := w.Cut(s.leaders[:1], s.leaders[1:]), w.Cut(s.leaders[1:], s.leaders[:1])
	s.mend = func() {
		out()
		in()
	}
	s.finished = w.insist(s.sequencer, t)
	w.awaitWaiting(s.sequencer, 0, 1)
	w.awaitWaiting(s.sequencer, 1, 1)
	return s
}

// insist starts to run t, again and again with one idempotency key, and
// returns a function that waits for its commit.
func (w world) insist(m *sim.Machine, t *txn.Txn) (finished func()) {
	t.WithID(fmt.Sprint("at ", w.Now(), w.Random().Uint64()))
	return w.Go(func() {
		w.Until(patience, func() error {
			_, err := exec(m, patience, t)
			return err
		})
	})
}

func (w world) awaitWaiting(m *sim.Machine, vShard uint16, count int) {
	w.Until(patience, func() error {
		if g := w.group(m, vShard); g.Waiting < count {
			return fmt.Errorf("fewer than %d wait: %+v", count, g)
		}
		return nil
	})
}

func TestWaitingTransactionOutlivesLeadersAndRestarts(t *testing.T) {
	a, b := keyOn("k", 0, 2), keyOn("k", 1, 2)
	for name, strike := range map[string]func(world, stalled){
		"a participant's leader dies": func(_ world, s stalled) { s.leaders[0].Kill() },
		"the sequencer's leader dies": func(_ world, s stalled) { s.sequencer.Kill() },
		"both participants' leaders stop": func(w world, s stalled) {
			w.Must(errors.Join(s.leaders[0].Stop(), s.leaders[1].Stop()))
		},
		"all lose power": func(w world, _ stalled) {
			for _, m := range w.Machines {
				m.CutPower()
			}
		},
		"all lose power after checkpoints": func(w world, s stalled) {
			w.churn(s.sequencer)
			w.require(w.Counts["checkpoint, while a group waits"] > 0, "no checkpoint holds the waiting transaction")
			for _, m := range w.Machines {
				m.CutPower()
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			run(t, func(w world) {
				s := w.stall(put(a, "10").Put(b, txn.Int(1)), txn.New().Add(a, txn.Value(b)).Add(b, txn.Value(a)))
				strike(w, s)
				s.mend()
				w.Sleep(2 * time.Second)
				for _, m := range w.Machines {
					w.Must(m.Start())
				}
				s.finished()
				w.agree(w.Machines...)
				w.requireValue(s.sequencer, a, "11")
				w.requireValue(s.sequencer, b, "12")
			})
		})
	}
}

func TestLocalWorkGoesOnWithoutASequencer(t *testing.T) {
	a, b := keyOn("k", 0, 2), keyOn("k", 1, 2)
	run(t, func(w world) {
		all := w.Cluster(3, node.InitOptions{VShards: 2, Sequencers: []string{"n3"}})
		all[2].Kill()
		w.Sleep(time.Second)
		w.commit(all[0], put(a, "local"))
		w.commit(all[1], put(b, "local"))
		_, err := exec(all[0], patience, put(a, "refused").Put(b, txn.String("refused")))
		w.requireError(err, txn.ErrUnavailable)
		rows, err := all[0].Scan(time.Second, txn.Range{})
		w.require(err == nil && len(rows) == 2, "a scan gives %v, %v", rows, err)
		// One that is asked for shortly before the sequencer returns is held until then.
		retried := w.Go(func() {
			_, err := exec(all[0], patience, txn.New().Require(txn.Value(b).Eq(txn.String("local"))).Put(a, txn.String("across")))
			w.Must(err)
		})
		w.Sleep(time.Second)
		w.Must(all[2].Start())
		retried()
		w.requireValue(all[1], a, "across")
	})
}

func TestWorkGoesOnBesideAVShardWithoutQuorum(t *testing.T) {
	run(t, func(w world) {
		all := w.Cluster(3, node.InitOptions{VShards: 3, Replicas: 1, Sequencers: []string{"n1"}})
		w.Converge(all...)
		// on returns a key of the vShard that a machine holds.
		on := func(m int, name string) string { return keyOn(name, w.status(all[m]).VShards[0].ID, 3) }
		held, free, lost, far := on(0, "held"), on(0, "free"), on(1, "lost"), on(2, "far")
		mend := w.Cut(all[:1], all[1:2])
		finished := w.insist(all[2], put(held, "across").Put(lost, txn.String("across")))
		w.awaitWaiting(all[2], uint16(w.status(all[0]).VShards[0].ID), 1)
		all[1].Kill()
		mend()
		w.Sleep(2 * time.Second)

		w.commit(all[2], put(free, "local"))
		w.commit(all[2], put(free, "across").Put(far, txn.String("across")))
		w.requireValue(all[2], free, "across")
		_, err := exec(all[2], patience, put(free, "refused").Put(lost, txn.String("refused")))
		w.requireError(err, txn.ErrUnavailable)
		_, err = all[2].Get(time.Second, held, txn.ReadOptions{})
		w.requireError(err, txn.ErrUnavailable)

		w.Must(all[1].Start())
		finished()
		w.agree(all...)
		w.requireValue(all[2], free, "across")
		w.requireValue(all[2], lost, "across")
	})
}

func TestPagedScanUnderWritesIsOneSnapshot(t *testing.T) {
	const rows = 1500
	key := func(n int) string { return fmt.Sprintf("row/%05d", n) }
	// rewrite replaces the rows by those of the other parity.
	rewrite := func(round int) *txn.Txn {
		t := txn.New()
		for n := round % 2; n < 2*rows; n += 2 {
			t.Put(key(n), txn.Int(int64(round))).Delete(key(n ^ 1))
		}
		return t
	}
	for _, reverse := range []bool{false, true} {
		run(t, func(w world) {
			w.Options.Retention, w.Options.MemtableSize, w.Options.TableSize = 200*time.Millisecond, 64<<10, 64<<10
			all := w.cluster(4, 2)
			reader := all[slices.IndexFunc(all, func(m *sim.Machine) bool { return len(w.status(m).VShards) < 2 })]
			w.commit(reader, rewrite(0))
			seen := 0
			w.Must(reader.Call(patience, func(ctx context.Context, n *node.Node) error {
				for item, err := range n.Scan(ctx, txn.Range{Reverse: reverse}) {
					want := key(2 * seen)
					if reverse {
						want = key(2 * (rows - 1 - seen))
					}
					w.require(err == nil && item.Key == want && string(item.Value) == "0", "got %s=%s, %v; want %s=0", item.Key, item.Value, err, want)
					if seen++; seen%400 == 100 {
						w.commit(reader, rewrite(1+seen/400))
						w.Sleep(time.Second)
					}
					if seen == 600 {
						w.Others(reader)[0].Kill()
					}
				}
				return nil
			}))
			w.require(seen == rows, "the scan ends after %d of %d rows", seen, rows)
		})
	}
}
