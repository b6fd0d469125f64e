package bench

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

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
	// Timeout fails a run in which nothing finishes for that long. The default
	// is 10s.
	Timeout time.Duration
}

// Measurement is what a run achieved. In JSON, durations are nanoseconds.
type Measurement struct {
	Clients    int           `json:"clients"`
	Operations int64         `json:"operations"`
	Elapsed    time.Duration `json:"elapsed_ns"`
	PerSecond  float64       `json:"per_second"`
	P50        time.Duration `json:"p50_ns"`
	P99        time.Duration `json:"p99_ns"`
	P999       time.Duration `json:"p999_ns"`
}

func invalid(format string, args ...any) error {
	return &txn.Error{Reason: txn.ErrInvalidArgument, Message: fmt.Sprintf(format, args...)}
}

func wrongResult(format string, args ...any) error {
	return &txn.Error{Reason: txn.ErrCorruption, Message: fmt.Sprintf(format, args...)}
}

func (l Load) check() error {
	switch {
	case l.Clients < 1 || l.Clients > maxClients:
		return invalid("the number of clients must be from 1 to %d", maxClients)
	case l.Operations < 0 || l.Duration < 0 || l.Timeout < 0:
		return invalid("a count or duration is negative")
	case l.Operations == 0 && l.Duration == 0:
		return invalid("the run needs a number of operations or a duration")
	}
	return nil
}

func (l Load) timeout() time.Duration {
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
	finished  atomic.Int64
	latencies histogram
}

// run calls operation from every client, with the client's number. The first
// error ends the run.
func (l Load) run(ctx context.Context, operation func(ctx context.Context, client int) error) (Measurement, error) {
	ctx, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	meters := make([]meter, l.Clients)
	go l.watch(ctx, meters, fail)

	var clients sync.WaitGroup
	start := time.Now()
	for i := range meters {
		clients.Go(func() {
			// Waiting on a context takes its lock, so each client has its own.
			ctx, cancel := context.WithCancel(ctx)
			defer cancel()
			before := time.Since(start)
			for left := l.share(i); left != 0 && ctx.Err() == nil && (l.Duration == 0 || before < l.Duration); left-- {
				if err := operation(ctx, i); err != nil {
					fail(err)
					return
				}
				after := time.Since(start)
				meters[i].latencies.record(after - before)
				meters[i].finished.Add(1)
				before = after
			}
		})
	}
	clients.Wait()
	elapsed := time.Since(start)
	if err := context.Cause(ctx); err != nil {
		if txn.ClassOf(err) == 0 && errors.Is(err, ctx.Err()) {
			err = &txn.Error{Reason: txn.ErrUnavailable, Message: "the run was interrupted", Cause: err}
		}
		return Measurement{}, err
	}
	return measure(meters, elapsed), nil
}

// watch stands in for a deadline on each operation, which would cost a timer.
func (l Load) watch(ctx context.Context, meters []meter, fail context.CancelCauseFunc) {
	for last := int64(0); ; {
		select {
		case <-ctx.Done():
			return
		case <-time.After(l.timeout()):
		}
		var finished int64
		for i := range meters {
			finished += meters[i].finished.Load()
		}
		if finished == last {
			fail(&txn.Error{Reason: txn.ErrUnavailable, Message: fmt.Sprintf("no operation finished in %v", l.timeout())})
		}
		last = finished
	}
}

func measure(meters []meter, elapsed time.Duration) Measurement {
	var all histogram
	for i := range meters {
		all.add(&meters[i].latencies)
	}
	return Measurement{
		Clients: len(meters), Operations: int64(all.count), Elapsed: elapsed,
		PerSecond: float64(all.count) / elapsed.Seconds(),
		P50:       all.quantile(0.5), P99: all.quantile(0.99), P999: all.quantile(0.999),
	}
}
