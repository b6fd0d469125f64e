package main

import (
	"context"
	"fmt"
	"net/http"
	"sync/atomic"
	"time"

	"github.com/ordaindb/ordain"
)

// healthTimeout is below the second that a Kubernetes probe waits by default.
const healthTimeout = 900 * time.Millisecond

type statusFunc func(context.Context) (ordain.Status, error)

// health answers /healthz, also while the database opens or hangs.
type health struct {
	// running ends when the server is to stop.
	running context.Context
	// status is nil until the database is open.
	status atomic.Pointer[statusFunc]
	// asking is held during a call of status, so that at most one can hang.
	asking chan struct{}
}

func newHealth(running context.Context) *health {
	return &health{running: running, asking: make(chan struct{}, 1)}
}

func (h *health) watch(status statusFunc) { h.status.Store(&status) }

func (h *health) starting() bool { return h.status.Load() == nil }

func (h *health) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s := h.check(r.Context())
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	if s.Serving {
		fmt.Fprintln(w, "serving")
	} else {
		w.WriteHeader(http.StatusServiceUnavailable)
		fmt.Fprintln(w, "not serving")
	}
	if len(s.Problems) == 0 && s.Problem != "" {
		fmt.Fprintln(w, s.Problem)
	}
	fmt.Fprint(w, formatProblems(s.Problems))
}

func (h *health) check(ctx context.Context) ordain.Status {
	switch {
	case h.running.Err() != nil:
		return ordain.Status{Problem: "the server is stopping: use another node, or start it again"}
	case h.starting():
		return ordain.Status{Problem: "the database is being opened, and runs its log again: wait, and read the server's log if it lasts"}
	}
	ctx, cancel := context.WithTimeout(ctx, healthTimeout)
	defer cancel()
	answer := make(chan ordain.Status, 1)
	go h.ask(ctx, answer)
	select {
	case s := <-answer:
		return s
	case <-ctx.Done():
		return ordain.Status{Problem: fmt.Sprintf("the node gave no status within %v: check its disk and its load, "+
			"and see what it waits for at /debug/pprof/goroutine?debug=1", healthTimeout)}
	}
}

func (h *health) ask(ctx context.Context, answer chan<- ordain.Status) {
	select {
	case h.asking <- struct{}{}:
		defer func() { <-h.asking }()
	case <-ctx.Done():
		return
	}
	status := *h.status.Load()
	s, err := status(ctx)
	if err != nil {
		s = ordain.Status{Problem: err.Error()}
	}
	answer <- s
}
