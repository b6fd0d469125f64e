package bench

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"iter"

	"github.com/ordaindb/ordain/bench/internal/load"
	"github.com/ordaindb/ordain/bench/internal/workload"
	"github.com/ordaindb/ordain/txn"
)

var invalid, wrongResult, checkLoad = workload.Invalid, workload.Wrong, load.Check

// Load says how hard and how long a workload runs: Clients operations are in
// flight, until Operations are done or Duration has passed. With a Rate, that
// many fall due each second, and latency counts from when one was due. Timeout,
// 10s by default, fails a run in which nothing finishes for that long.
type Load = load.Load

// Measurement is what a run achieved: its Operations, how many PerSecond, and
// the latencies P50, P99 and P999.
type Measurement = load.Measurement

// Database is what a workload needs of an ordain.DB or a client.Client.
type Database interface {
	Exec(context.Context, *txn.Txn) (txn.Result, error)
	Read(context.Context, string, txn.ReadOptions) (txn.Item, error)
	Scan(context.Context, txn.Range) iter.Seq2[txn.Item, error]
}

// newSpace picks a random prefix, so that runs can share a database.
func newSpace(db Database, l Load) workload.Space {
	return workload.Space{DB: db, Prefix: "bench/" + rand.Text()[:8] + "/", Timeout: load.Timeout(l)}
}

// runIn sets w up in s, which must be empty, runs it and verifies it. Its keys
// are removed unless the caller keeps them, or they are evidence of a fault.
func runIn(ctx context.Context, l Load, s workload.Space, w workload.Workload, keep bool) (Measurement, error) {
	err := s.Each(ctx, "", func(txn.Item) error {
		return invalid("there are keys under %s already: run again for another prefix", s.Prefix)
	})
	if err != nil {
		return Measurement{}, err
	}
	m, err := runVerified(ctx, l, w)
	if keep || errors.Is(err, txn.ErrCorruption) {
		return m, err
	}
	if failure := s.Clear(context.WithoutCancel(ctx)); failure != nil {
		err = errors.Join(err, fmt.Errorf("keys may be left under %s: %w", s.Prefix, failure))
	}
	return m, err
}

func runVerified(ctx context.Context, l Load, w workload.Workload) (Measurement, error) {
	if err := w.Setup(ctx); err != nil {
		return Measurement{}, err
	}
	m, err := load.Run(ctx, l, w.Do)
	if err == nil {
		err = w.Verify(ctx)
	}
	if err != nil {
		return Measurement{}, err
	}
	return m, nil
}
