package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/ordaindb/ordain/txn"
)

// interruptible returns a context that SIGINT or SIGTERM ends. A second signal
// ends the process.
func interruptible(ctx context.Context) (context.Context, context.CancelFunc) {
	// The signal's default action would not do for the second: it is to ignore
	// SIGINT in a script's background job, and both in a container's first process.
	signals := make(chan os.Signal, 2)
	signal.Notify(signals, os.Interrupt, syscall.SIGTERM)
	ctx, cancel := context.WithCancelCause(ctx)
	go func() {
		if first, received := <-signals; received {
			cancel(fmt.Errorf("%v signal received", first))
		}
		if second, received := (<-signals).(syscall.Signal); received {
			os.Exit(128 + int(second))
		}
	}()
	return ctx, sync.OnceFunc(func() {
		signal.Stop(signals)
		close(signals)
		cancel(nil)
	})
}

// watchdog ends the process if a step of a server's life, which nothing can
// interrupt, keeps it from stopping. That is as safe as a kill.
type watchdog struct {
	// running ends when the server is to stop.
	running context.Context
	logger  *slog.Logger
}

// logTimeout is how long the last log line may take: the log may be on a disk that hangs.
const logTimeout = time.Second

// run gives step, once the server is to stop, that long to finish.
func (w watchdog) run(name string, limit time.Duration, step func()) {
	finished := make(chan struct{})
	defer close(finished)
	cancel := context.AfterFunc(w.running, func() {
		select {
		case <-finished:
		case <-time.After(limit):
			w.abandon(name, limit)
		}
	})
	defer cancel()
	step()
}

func (w watchdog) abandon(step string, waited time.Duration) {
	exit := func() { os.Exit(int(txn.Unknown)) }
	time.AfterFunc(logTimeout, exit)
	w.logger.Error("exiting without a clean stop: nothing that was acknowledged is lost, and the next start recovers from the log",
		"stuck", step, "waited", waited,
		"next", "look above for a disk that hangs or a procedure that does not return; if it was only slow, raise --stop-timeout")
	exit()
}
