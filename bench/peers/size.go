package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/ordaindb/ordain/bench/internal/load"
	"github.com/ordaindb/ordain/bench/internal/workload"
	"github.com/ordaindb/ordain/bench/peers/internal/child"
	"github.com/ordaindb/ordain/txn"
)

const sizeBudget = "128MiB"

// studySize holds data beyond the budget in a server, whose memory and writes
// the kernel counts apart from those of the load generator.
func studySize(ctx context.Context, h *harness) (*table, error) {
	sizes := pick(h.settings, []int{1_000_000, 10_000_000}, []int{100_000, 1_000_000})
	t := newTable("figure")
	for i, keys := range sizes {
		s, err := h.newSite(true)
		if err != nil {
			return nil, err
		}
		x := sizeRun{runner: runner{site: s}, shape: workload.Shape{Keys: keys, ValueSize: valueSize}}
		if err := x.finish(ctx, x.measure(ctx)); err != nil {
			return nil, fmt.Errorf("%d keys: %w", keys, err)
		}
		if t.columns = append(t.columns, tickLabel(float64(keys))+" keys"); i == 0 {
			t.rows = x.figures.rows
			continue
		}
		for j, row := range x.figures.rows {
			t.rows[j].figures = append(t.rows[j].figures, row.figures...)
		}
	}
	return t, nil
}

// sizeRun is the study at one size.
type sizeRun struct {
	runner
	shape   workload.Shape
	address string
	server  *child.Process
	// db is replaced at the restart, since a client backs off from a dead server.
	db      struct{ database }
	figures table
}

func (x *sizeRun) start(ctx context.Context) (err error) {
	if x.server, err = x.serve(ctx, 0, x.address, "--memory", sizeBudget); err == nil {
		x.db.database, err = x.dial(x.address)
	}
	return err
}

func (x *sizeRun) measure(ctx context.Context) error {
	addresses, err := child.FreeAddresses(1)
	if err != nil {
		return err
	}
	x.address = addresses[0]
	if err := x.start(ctx); err != nil {
		return err
	}
	y := workload.NewYCSB(spaceOf(&x.db).Table(inFlight), workload.Mix{}, x.shape, inFlight)
	x.work = y
	start := time.Now()
	if err := y.Setup(ctx); err != nil {
		return err
	}
	x.figures.add("keys loaded/s", float64(x.shape.Keys)/time.Since(start).Seconds())
	var updated int64
	for _, phase := range []struct {
		name             string
		clients, updates int
	}{{"reads", ycsbClients, 0}, {"updates", inFlight, 100}} {
		y.Mix = workload.Mix{Update: phase.updates, Uniform: true}
		m, err := x.run(ctx, load.Load{Clients: phase.clients, Duration: time.Duration(x.rounds) * x.duration})
		if err != nil {
			return err
		}
		updated += m.Operations * int64(phase.updates) / 100
		x.figures.add(phase.name+"/s", m.PerSecond)
		x.figures.add(phase.name+", p99 ms", milliseconds(m.P99))
	}
	if err := x.account(ctx, updated); err != nil {
		return err
	}
	return x.restart(ctx)
}

func (x *sizeRun) account(ctx context.Context, updated int64) error {
	usage, first := child.UsageOf(x.server.Pid())
	disk, second := child.SizeOf(x.dir)
	status, third := x.db.Status(ctx)
	if err := errors.Join(first, second, third); err != nil {
		return err
	}
	live := float64(x.shape.Bytes())
	given := live * (1 + float64(updated)/float64(x.shape.Keys))
	x.figures.add("live data MiB", live/mebibyte)
	x.figures.add("peak resident MiB", float64(usage.PeakResident)/mebibyte)
	x.figures.add("write amplification, tables", status.VShards[0].WriteAmplification)
	x.figures.add("write amplification, all files", float64(usage.DiskWritten)/given)
	x.figures.add("space amplification, tables", status.VShards[0].SpaceAmplification)
	x.figures.add("space amplification, all files", float64(disk)/live)
	return nil
}

// restart times from the start of a new process to its first write.
func (x *sizeRun) restart(ctx context.Context) error {
	if err := x.server.Stop(os.Kill); err != nil {
		return err
	}
	start := time.Now()
	if err := x.start(ctx); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	_, err := x.db.Exec(ctx, txn.New().Delete("absent"))
	x.figures.add("restart after kill -9, ms", milliseconds(time.Since(start)))
	return err
}
