package scenario

import (
	"context"
	"iter"
	"syscall"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
	"github.com/ordaindb/ordain/internal/testing/sim"
	"github.com/ordaindb/ordain/txn"
)

// database is the txn.Database of whichever node runs on a machine.
type database struct{ *sim.Machine }

func (d database) Exec(_ context.Context, t *txn.Txn) (txn.Result, error) {
	return exec(d.Machine, patience, t)
}

func (d database) Read(_ context.Context, key string, o txn.ReadOptions) (txn.Item, error) {
	return sim.Ask(d.Machine, patience, func(ctx context.Context, n *node.Node) (txn.Item, error) { return n.Read(ctx, key, o) })
}

func (d database) Scan(_ context.Context, r txn.Range) iter.Seq2[txn.Item, error] {
	return func(yield func(txn.Item, error) bool) {
		rows, err := d.Machine.Scan(patience, r)
		if err != nil {
			yield(txn.Item{}, err)
		}
		for _, row := range rows {
			if !yield(txn.Item{Key: row.Key, Value: row.Value}, nil) {
				return
			}
		}
	}
}

func (d database) Timestamp(context.Context) (txn.Timestamp, error) {
	return sim.Ask(d.Machine, patience, func(ctx context.Context, n *node.Node) (txn.Timestamp, error) { return n.Timestamp(ctx) })
}

func (w world) begin(m *sim.Machine) *txn.Tx {
	tx, err := txn.Begin(context.Background(), database{m}, txn.TxOptions{})
	w.Must(err)
	return tx
}

// A node that cannot write cannot move its clock, so its snapshot is as old as
// its last write. The lifetime must not count from there.
func TestTransactionBegunOnAFailedDiskCommitsAfterTheRestart(t *testing.T) {
	run(t, func(w world) {
		m := w.embed(2)
		m.Hook = func(memfs.Op) error { return syscall.EIO }
		_, err := exec(m, time.Second, put("lost", "v"))
		w.require(err != nil, "a write goes to a failed disk")
		w.Sleep(time.Second)
		tx := w.begin(m)
		w.Must(tx.Put("k", []byte("v")))
		m.CutPower()
		m.Hook = nil
		w.Must(m.Start())
		_, err = tx.Commit()
		w.Must(err)
		w.requireValue(m, "k", "v")
	})
}

func TestTransactionDeletesFromAFullDiskThatWasIdle(t *testing.T) {
	run(t, func(w world) {
		w.Options.Headroom = 1 << 20
		m := w.embed(2)
		w.commit(m, put("k", "v"))
		m.Disk.SetCapacity(m.Disk.Used() + 512<<10)
		w.Sleep(2 * time.Minute)
		tx := w.begin(m)
		_, err := tx.Get("k")
		w.Must(err)
		w.Must(tx.Delete("k"))
		_, err = tx.Commit()
		w.Must(err)
		w.requireValue(m, "k", "")
	})
}

func TestSecondCommitStillFindsAConflict(t *testing.T) {
	run(t, func(w world) {
		m := w.embed(2)
		w.commit(m, put("k", "old"))
		tx := w.begin(m)
		_, err := tx.Get("k")
		w.Must(err)
		w.Must(tx.Put("k", []byte("mine")))
		m.SetSkew(time.Hour)
		w.commit(m, put("k", "new"))
		_, err = tx.Commit()
		w.requireError(err, txn.ErrConflict)
		w.requireValue(m, "k", "new")
	})
}
