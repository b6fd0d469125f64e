package sim

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/testing/workload"
)

// load is the clients of a trial, and what they have seen.
type load struct {
	*workload.Workload
	world *World
	// targets are the machines that the clients know.
	targets []*Machine
	clients []*client
	// wake is closed, and replaced, when the clients have something new to do.
	wake    chan struct{}
	stopped bool
	resting bool
}

// startLoad starts clients. Each runs a few transactions a second, and more at a burst.
func (w *World) startLoad(clients int, targets []*Machine) *load {
	l := &load{Workload: workload.New(workload.Options{Random: w.random, Procedures: true, Counts: w.Counts,
		TightLimits: w.Options.Limits.Read < exec.DefaultLimits().Read}),
		targets: slices.Clone(targets), world: w, wake: make(chan struct{})}
	for i := range clients {
		c := &client{load: l, name: fmt.Sprint("client ", i)}
		c.session.ID[0] = byte(i + 1)
		c.wait, l.clients = w.Go(c.run), append(l.clients, c)
	}
	return l
}

// burst makes each client run up to that many transactions without a break.
func (l *load) burst(most int) {
	for _, c := range l.clients {
		c.credit = 1 + l.world.random.IntN(most)
	}
	l.rouse()
}

// rest keeps idle clients from starting anything until resume, so that the
// replicas can come level.
func (l *load) rest() { l.resting = true }

func (l *load) resume() {
	l.resting = false
	l.rouse()
}

func (l *load) rouse() {
	close(l.wake)
	l.wake = make(chan struct{})
}

// finish waits for the transactions under way, reads every key, and checks all
// that the clients saw. The faults must have healed.
func (l *load) finish() {
	w := l.world
	l.stopped = true
	l.rouse()
	stop := w.outside.After(2*patience, func() { w.Failf("transactions do not finish after the faults have healed") })
	for _, c := range l.clients {
		c.wait()
	}
	stop()
	w.Must(l.Finish(context.Background(), l.clients[0], func(read func() error) error {
		w.Until(patience, read)
		return nil
	}))
}

// idle waits for a burst, or a while.
func (l *load) idle() {
	w, over := l.world, make(chan struct{})
	defer w.outside.After(w.between(50*time.Millisecond, 1200*time.Millisecond), func() { close(over) })()
	w.outside.Await(over, l.wake)
	for l.resting {
		w.outside.Await(l.wake, nil)
	}
}
