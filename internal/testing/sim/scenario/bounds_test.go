package scenario

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/testing/sim"
	"github.com/ordaindb/ordain/txn"
)

// onBoth runs a scenario on an embedded database, and through a node of a cluster.
func onBoth(t *testing.T, vShards int, script func(world, *sim.Machine)) {
	t.Run("embedded", func(t *testing.T) { run(t, func(w world) { script(w, w.embed(vShards)) }) })
	t.Run("cluster", func(t *testing.T) { run(t, func(w world) { script(w, w.cluster(3, vShards)[1]) }) })
}

func TestReaderCannotMoveTheClockAhead(t *testing.T) {
	onBoth(t, 2, func(w world, m *sim.Machine) {
		first, began := w.commit(m, put("a", "1")).Timestamp, w.Now()
		at := first
		for range 10 {
			at += txn.Timestamp(900 * time.Millisecond)
			_, err := m.Get(patience, "a", txn.ReadOptions{At: at})
			w.Must(err)
		}
		_, err := m.Get(patience, "a", txn.ReadOptions{At: at + txn.Timestamp(2*time.Second)})
		w.requireError(err, txn.ErrInvalidArgument)
		gained := time.Duration(w.commit(m, put("a", "2")).Timestamp-first) - (w.Now() - began)
		w.require(gained < 50*time.Millisecond, "the clock has gained %v", gained)
	})
}

func (w world) entries(m *sim.Machine) (count uint64) {
	w.Converge(w.Machines...)
	for _, v := range w.status(m).VShards {
		count += v.Applied
	}
	return count
}

func (w world) timestamp(m *sim.Machine) txn.Timestamp {
	at, err := sim.Ask(m, patience, func(ctx context.Context, n *node.Node) (txn.Timestamp, error) { return n.Timestamp(ctx) })
	w.Must(err)
	return at
}

func expiring(key string, ttl time.Duration) *txn.Txn { return txn.New().PutTTL(key, txn.Int(1), ttl) }

func TestReadsWriteOnlyForARowThatHasExpired(t *testing.T) {
	onBoth(t, 1, func(w world, m *sim.Machine) {
		rows := txn.New()
		for i := range 300 {
			rows.Put(fmt.Sprintf("row/%03d", i), txn.Int(1))
		}
		w.commit(m, rows)
		w.commit(m, expiring("row/200x", time.Second))
		w.commit(m, expiring("row/100x", 3*time.Second))
		w.commit(m, expiring("day", 24*time.Hour))
		w.Sleep(2 * time.Second)
		before := w.entries(m)
		w.requireRows(m, txn.Range{Prefix: "row/0"}, 100)
		w.requireRows(m, txn.Range{Prefix: "row/", Limit: 150}, 150)
		w.require(w.entries(m) == before, "a scan that meets no expired row writes")

		w.requireRows(m, txn.Range{Prefix: "row/"}, 301)
		w.Sleep(2 * time.Second)
		w.requireRows(m, txn.Range{Prefix: "row/", Reverse: true}, 300)
		w.Sleep(10 * time.Millisecond)
		for range 20 {
			w.requireRows(m, txn.Range{}, 301)
			_, err := m.Get(patience, "day", txn.ReadOptions{At: w.timestamp(m)})
			w.Must(err)
		}
		w.require(w.entries(m) == before+2, "two expiries cost %d entries", w.entries(m)-before)

		// A snapshot still notices the next one.
		w.commit(m, expiring("soon", 100*time.Millisecond))
		w.Sleep(200 * time.Millisecond)
		got, err := m.Get(patience, "soon", txn.ReadOptions{At: w.timestamp(m)})
		w.require(err == nil && got == "", "a snapshot reads %q after its expiry (%v)", got, err)
	})
}

func TestSnapshotsStopWritingAfterARestartBetweenExpiries(t *testing.T) {
	run(t, func(w world) {
		m := w.embed(1)
		w.commit(m, expiring("second", time.Second))
		w.commit(m, expiring("day", 24*time.Hour))
		w.Sleep(2 * time.Second)
		w.Must(m.Stop())
		w.Must(m.Start())
		before := w.entries(m)
		for range 50 {
			_, err := m.Get(patience, "day", txn.ReadOptions{At: w.timestamp(m)})
			w.Must(err)
			w.Sleep(time.Millisecond)
		}
		w.require(w.entries(m) <= before+3, "50 snapshots cost %d entries", w.entries(m)-before)
	})
}

// pausedScan takes one row, runs meanwhile, and then takes the rest.
func (w world) pausedScan(m *sim.Machine, meanwhile func()) (keys []string, err error) {
	err = m.Call(time.Hour, func(ctx context.Context, n *node.Node) error {
		for item, err := range n.Scan(ctx, txn.Range{Prefix: "row/"}) {
			if err != nil {
				return err
			}
			if keys = append(keys, item.Key); len(keys) == 1 {
				meanwhile()
			}
		}
		return nil
	})
	return keys, err
}

func TestScanKeepsItsSnapshotWhenItMeetsAnExpiredRow(t *testing.T) {
	onBoth(t, 2, func(w world, m *sim.Machine) {
		w.commit(m, put("row/a", "1").Put("row/c", txn.Int(1)).PutTTL("row/b", txn.Int(1), time.Second))
		w.Sleep(2 * time.Second)
		keys, err := w.pausedScan(m, func() { w.commit(m, txn.New().Delete("row/a").Delete("row/c").Put("row/d", txn.Int(1))) })
		w.require(err == nil && slices.Equal(keys, []string{"row/a", "row/c"}), "it has %q (%v)", keys, err)
	})
}

func TestScanThatIsNotReadLetsGoOfHistory(t *testing.T) {
	run(t, func(w world) {
		w.Options.Retention = 2 * time.Second
		all := w.cluster(3, 1)
		m, peer := all[0], all[1]
		rows := txn.New()
		for i := range 300 {
			rows.Put(fmt.Sprint("row/", i), txn.Int(1))
		}
		w.commit(m, rows)
		keys, err := w.pausedScan(m, func() {
			w.Sleep(10 * time.Second)
			w.churn(m)
		})
		w.require(err == nil && len(keys) == 300, "after a short pause it has %d rows (%v)", len(keys), err)

		_, err = w.pausedScan(m, func() {
			w.churn(m)
			w.Sleep(10 * time.Second)
			here, there := w.status(m).Holds, w.status(peer).Holds
			w.require(len(here) == 1 && here[0].Holder == "scan" && here[0].IdleSeconds > 10, "its node lists %+v", here)
			w.require(len(there) == 1 && there[0].Holder == "peer "+m.Address && there[0].Timestamp == here[0].Timestamp, "a peer lists %+v", there)
			w.Sleep(25 * time.Second)
			w.churn(m)
			w.require(len(w.status(m).Holds)+len(w.status(peer).Holds) == 0, "it still holds history")
		})
		w.require(errors.Is(err, txn.ErrSnapshotTooOld) && strings.Contains(err.Error(), "no row for 30s"), "it ends with %v", err)
	})
}

func TestStaleReadsOutlastALostQuorum(t *testing.T) {
	run(t, func(w world) {
		w.Options.Retention = 2 * time.Second
		m := w.cluster(3, 2)[0]
		a, b := keyOn("row/a", 0, 2), keyOn("row/b", 1, 2)
		w.commit(m, put(a, "1").Put(b, txn.Int(1)))
		w.Converge(w.Machines...)
		// vShard 1 takes a transaction's lock, and then hears nothing more.
		w.Drop = func(_, _ *sim.Machine, frame []byte) bool { return isFor(frame, 1) }
		_, err := exec(m, time.Second, txn.New().Add(a, txn.Int(1)).Add(b, txn.Int(1)))
		w.require(err != nil, "it commits without a quorum")
		busy := keyOn("busy", 0, 2)
		for i := range 60 {
			w.commit(m, put(busy, fmt.Sprintf("%0500d", i)))
			w.Sleep(100 * time.Millisecond)
		}
		stale := txn.ReadOptions{Stale: true}
		for _, m := range w.Machines {
			w.requireRows(m, txn.Range{ReadOptions: stale}, 3)
			for _, key := range []string{a, b} {
				got, err := m.Get(takeOver, key, stale)
				w.require(err == nil && got == "1", "%s reads %q at %s (%v)", m.Address, got, key, err)
			}
		}
	})
}

// isFor reports whether a frame is a message to a replica of a small-numbered group.
func isFor(frame []byte, group byte) bool {
	const replicaFrame, kindAt, groupAt = 5, 1, 12
	return frame[kindAt] == replicaFrame && frame[groupAt] == group
}

func TestCheckpointsFollowTheWorkToRunAgain(t *testing.T) {
	run(t, func(w world) {
		w.Options.MemtableSize, w.Options.LogSize = 0, 0
		w.Options.Procedures = []txn.Procedure{{Name: "costly",
			Keys: func(txn.Reader, []byte) (txn.Keys, error) { return txn.Keys{Writes: []string{"k"}}, nil },
			Run: func(c txn.Call, _ []byte) ([]byte, error) {
				w.Sleep(100 * time.Millisecond)
				c.Put("k", nil)
				return nil, nil
			}}}
		m := w.embed(1)
		for range 200 {
			w.commit(m, txn.New().Call("costly", 0, nil))
		}
		m.Kill()
		began := w.Now()
		w.Must(m.Start())
		w.require(w.Now()-began < 3*time.Second, "after 20s of work, a start takes %v", w.Now()-began)
	})
}
