package main

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/bench/internal/load"
	"github.com/ordaindb/ordain/bench/internal/workload"
)

// withEmbedded is with for transfers on a database that use can reach.
func (h *harness) withEmbedded(ctx context.Context, o ordain.Options, use func(*runner, *ordain.DB) error) error {
	var db *ordain.DB
	deploy := func(_ context.Context, s *site) (_ database, err error) {
		db, err = s.embed(o)
		return db, err
	}
	return h.with(ctx, bank("ordain", ourAccounts(deploy), manyAccounts, inFlight), func(r *runner) error { return use(r, db) })
}

// beside runs the load, and other beside it. The context of other ends with the load.
func (r *runner) beside(ctx context.Context, length time.Duration, other func(context.Context) error) (m load.Measurement, err error) {
	group, ctx := errgroup.WithContext(ctx)
	running, stop := context.WithCancel(ctx)
	group.Go(func() error {
		if err := other(running); running.Err() == nil {
			return err
		}
		return nil
	})
	group.Go(func() (err error) {
		defer stop()
		m, err = r.run(ctx, load.Load{Clients: r.clients, Duration: length})
		return err
	})
	err = group.Wait()
	return m, err
}

// countingFile counts the bytes of backups.
type countingFile struct {
	file    *os.File
	written int64
}

func (c *countingFile) Write(b []byte) (int, error) {
	c.written += int64(len(b))
	return c.file.Write(b)
}

// backUpUntil writes one backup over the other, until ctx ends.
func (c *countingFile) backUpUntil(ctx context.Context, db *ordain.DB, path string) (err error) {
	for err == nil {
		if c.file, err = os.Create(path); err == nil {
			_, err = db.Backup(ctx, c)
			err = errors.Join(err, c.file.Close())
		}
	}
	return err
}

// studyBackup alternates runs of transfers with and without a backup under way.
func studyBackup(ctx context.Context, h *harness) (*table, error) {
	t := newTable("during", "transfers/s without", "transfers/s with", "cost %", "backup MB/s")
	return t, h.withEmbedded(ctx, ordain.Options{}, func(r *runner, db *ordain.DB) error {
		records := workload.NewYCSB(spaceOf(db).Table(1), workload.Mix{}, workload.Shape{Prefix: "records/", Keys: ycsbKeys, ValueSize: valueSize}, 1)
		if err := records.Setup(ctx); err != nil {
			return err
		}
		var without, with []load.Measurement
		var backups countingFile
		var elapsed time.Duration
		for round := range h.rounds {
			alone, err := r.measure(ctx, round)
			if err != nil {
				return err
			}
			settle(h.duration / 4)
			m, err := r.beside(ctx, h.duration, func(ctx context.Context) error { return backups.backUpUntil(ctx, db, r.path("backup")) })
			if err != nil {
				return err
			}
			without, with, elapsed = append(without, alone), append(with, m), elapsed+m.Elapsed
		}
		free, burdened := median(without).PerSecond, median(with).PerSecond
		t.add("backup", free, burdened, 100*(1-burdened/free), float64(backups.written)/megabyte/elapsed.Seconds())
		return nil
	})
}

// checkpointWatch learns from the engine's log when a checkpoint begins.
type checkpointWatch struct{ index atomic.Uint64 }

func (w *checkpointWatch) Enabled(context.Context, slog.Level) bool { return true }
func (w *checkpointWatch) WithAttrs([]slog.Attr) slog.Handler       { return w }
func (w *checkpointWatch) WithGroup(string) slog.Handler            { return w }

func (w *checkpointWatch) Handle(_ context.Context, r slog.Record) error {
	for a := range r.Attrs {
		if r.Message == "checkpoint" && a.Key == "index" && a.Value.Kind() == slog.KindUint64 {
			w.index.Store(max(w.index.Load(), a.Value.Uint64()))
		}
	}
	return nil
}

// tally is the work done in some stretches of time.
type tally struct {
	transactions uint64
	elapsed      time.Duration
}

func (t tally) rate() float64 { return float64(t.transactions) / t.elapsed.Seconds() }

// studyCheckpoint splits one run by whether a checkpoint was being written.
func studyCheckpoint(ctx context.Context, h *harness) (*table, error) {
	var watch checkpointWatch
	t := newTable("during", "transfers/s without", "transfers/s with", "cost %", "checkpoints", "% of the time")
	return t, h.withEmbedded(ctx, ordain.Options{Logger: slog.New(&watch)}, func(r *runner, db *ordain.DB) error {
		var without, with tally
		var count float64
		m, err := r.beside(ctx, 2*time.Duration(h.rounds)*h.duration, func(ctx context.Context) error {
			var current *tally
			var before uint64
			for last := time.Now(); ctx.Err() == nil; time.Sleep(5 * time.Millisecond) {
				status, err := db.Status(ctx)
				if err != nil {
					return err
				}
				now, v := time.Now(), status.VShards[0]
				if current != nil {
					current.transactions, current.elapsed = current.transactions+v.Transactions-before, current.elapsed+now.Sub(last)
				}
				if last, before = now, v.Transactions; v.Checkpoint >= watch.index.Load() {
					current = &without
				} else if current != &with {
					current = &with
					count++
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
		if with.elapsed == 0 || without.transactions == 0 {
			return errors.New("the run was not partly with a checkpoint and partly without; give a longer --duration")
		}
		t.add("checkpoint", without.rate(), with.rate(), 100*(1-with.rate()/without.rate()), count, 100*with.elapsed.Seconds()/m.Elapsed.Seconds())
		return nil
	})
}
