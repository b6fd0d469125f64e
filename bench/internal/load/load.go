// Package load drives a workload and measures it. Every store that is compared
// is driven by this one generator, which costs one reading of the clock for
// each operation.
//
// A client is a goroutine that waits for one operation before it begins the
// next. It owns its histogram, so the clients share no lock.
package load

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ordaindb/ordain/bench/internal/workload"
	"github.com/ordaindb/ordain/txn"
)

const maxClients = 1 << 14

// Load says how hard and how long a workload runs. It ends at Operations or at
// Duration, whichever comes first, and needs at least one of them.
type Load struct {
	// Clients is the number of operations in flight.
	Clients    int
	Operations int64
	Duration   time.Duration
	// Rate, if not 0, makes that many operations fall due each second, evenly
	// spaced. Latency then counts from when one was due, so it includes the wait
	// for a free client. By default a client begins the next as soon as it can.
	Rate int64
	// Timeout fails a run in which nothing finishes for that long. The default
	// is 10s.
	Timeout time.Duration
}

// Measurement is what a run achieved. In JSON, durations are nanoseconds.
type Measurement struct {
	Clients    int           `json:"clients"`
	Rate       int64         `json:"rate,omitempty"`
	Operations int64         `json:"operations"`
	Elapsed    time.Duration `json:"elapsed_ns"`
	PerSecond  float64       `json:"per_second"`
	P50        time.Duration `json:"p50_ns"`
	P99        time.Duration `json:"p99_ns"`
	P999       time.Duration `json:"p999_ns"`
}

// Check refuses a Load that cannot run.
func Check(l Load) error {
	switch {
	case l.Clients < 1 || l.Clients > maxClients:
		return workload.Invalid("the number of clients must be from 1 to %d", maxClients)
	case l.Operations < 0 || l.Duration < 0 || l.Rate < 0 || l.Timeout < 0:
		return workload.Invalid("a count, rate or duration is negative")
	case l.Operations == 0 && l.Duration == 0:
		return workload.Invalid("the run needs a number of operations or a duration")
	}
	return nil
}

// Timeout returns the timeout of l, or the default.
func Timeout(l Load) time.Duration {
	if l.Timeout == 0 {
		return 10 * time.Second
	}
	return l.Timeout
}

// share returns how many operations a client performs, or -1 for no limit.
func (l Load) share(client int) int64 {
	if l.Operations == 0 {
		return -1
	}
	clients := int64(l.Clients)
	return (l.Operations + clients - 1 - int64(client)) / clients
}

// meter is one client's record.
type meter struct {
	finished atomic.Int64
	// recent waits for the histogram, which is too large to stay in the cache.
	recent    [31]time.Duration
	latencies histogram
}

func (m *meter) record(latency time.Duration) {
	at := (m.finished.Add(1) - 1) % int64(len(m.recent))
	if m.recent[at] = latency; int(at) == len(m.recent)-1 {
		m.count(len(m.recent))
	}
}

func (m *meter) count(recent int) {
	for _, latency := range m.recent[:recent] {
		m.latencies.record(latency)
	}
}

// run is a Load under way.
type run struct {
	Load
	operation func(ctx context.Context, client int) error
	meters    []meter
	start     time.Time
	// taken counts the operations that clients have taken on, at a fixed rate.
	taken atomic.Int64
}

func (r *run) isOver(ctx context.Context, elapsed time.Duration) bool {
	return ctx.Err() != nil || r.Duration != 0 && elapsed >= r.Duration
}

func (r *run) flatOut(ctx context.Context, client int) error {
	before := time.Since(r.start)
	for left := r.share(client); left != 0 && !r.isOver(ctx, before); left-- {
		if err := r.operation(ctx, client); err != nil {
			return err
		}
		after := time.Since(r.start)
		r.meters[client].record(after - before)
		before = after
	}
	return nil
}

func (r *run) paced(ctx context.Context, client int) error {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for now := time.Since(r.start); ; {
		number := r.taken.Add(1) - 1
		due := time.Duration(float64(number) / float64(r.Rate) * float64(time.Second))
		if r.Operations != 0 && number >= r.Operations || r.isOver(ctx, max(now, due)) {
			return nil
		}
		if due > now {
			timer.Reset(due - now)
			select {
			case <-timer.C:
			case <-ctx.Done():
				return nil
			}
		}
		if err := r.operation(ctx, client); err != nil {
			return err
		}
		now = time.Since(r.start)
		r.meters[client].record(now - due)
	}
}

// Run calls operation from every client, with the client's number from 0. The
// first error ends the run.
func Run(ctx context.Context, l Load, operation func(ctx context.Context, client int) error) (Measurement, error) {
	if err := Check(l); err != nil {
		return Measurement{}, err
	}
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	r := &run{Load: l, operation: operation, meters: make([]meter, l.Clients)}
	go r.watch(ctx, fail)
	loop := r.flatOut
	if l.Rate != 0 {
		loop = r.paced
	}

	var clients sync.WaitGroup
	r.start = time.Now()
	for i := range r.meters {
		clients.Go(func() {
			// Waiting on a context takes its lock, so each client has its own.
			ctx, cancel := context.WithCancel(ctx)
			defer cancel()
			if err := loop(ctx, i); err != nil {
				fail(err)
			}
		})
	}
	clients.Wait()
	elapsed := time.Since(r.start)
	if err := context.Cause(ctx); err != nil {
		if txn.ClassOf(err) == 0 && errors.Is(err, ctx.Err()) {
			err = &txn.Error{Reason: txn.ErrUnavailable, Message: "the run was interrupted", Cause: err}
		}
		return Measurement{}, err
	}
	return r.measure(elapsed), nil
}

// watch stands in for a deadline on each operation, which would cost a timer.
func (r *run) watch(ctx context.Context, fail context.CancelCauseFunc) {
	patience := Timeout(r.Load)
	if r.Rate != 0 {
		patience += time.Second / time.Duration(r.Rate)
	}
	for last := int64(0); ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(patience):
		}
		var finished int64
		for i := range r.meters {
			finished += r.meters[i].finished.Load()
		}
		if finished == last {
			fail(&txn.Error{Reason: txn.ErrUnavailable, Message: fmt.Sprintf("no operation finished in %v", Timeout(r.Load))})
		}
		last = finished
	}
}

func (r *run) measure(elapsed time.Duration) Measurement {
	var all histogram
	for i := range r.meters {
		m := &r.meters[i]
		m.count(int(m.finished.Load()) % len(m.recent))
		all.add(&m.latencies)
	}
	return Measurement{
		Clients: r.Clients, Rate: r.Rate, Operations: int64(all.count), Elapsed: elapsed,
		PerSecond: float64(all.count) / elapsed.Seconds(),
		P50:       all.quantile(0.5), P99: all.quantile(0.99), P999: all.quantile(0.999),
	}
}
