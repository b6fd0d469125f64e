package sched

import "sync"

// Actor runs the steps posted to it one at a time, in order, so the state that
// they share needs no lock.
type Actor struct {
	runtime Runtime
	settle  func()
	drain   func()

	mu      sync.Mutex
	steps   []func()
	spare   []func()
	woken   bool
	running bool
}

// NewActor returns an Actor that calls settle after each run of steps. Work
// that gains from batching belongs there.
func NewActor(runtime Runtime, settle func()) *Actor {
	a := &Actor{runtime: runtime, settle: settle}
	a.drain = a.run
	return a
}

// Post queues step and never blocks. With a nil step it only causes a settle.
func (a *Actor) Post(step func()) {
	a.mu.Lock()
	if step != nil {
		a.steps = append(a.steps, step)
	}
	start := !a.running
	a.woken, a.running = true, true
	a.mu.Unlock()
	if start {
		a.runtime.Go(a.drain)
	}
}

// Call runs step on the actor and waits for it. A step must not call it.
func (a *Actor) Call(step func()) {
	done := make(chan struct{})
	a.Post(func() {
		step()
		close(done)
	})
	a.runtime.Await(done, nil)
}

// TryRun runs step on the caller's own task if the actor is idle, and reports
// whether it did. No settle follows. What is posted meanwhile runs afterwards,
// on a task of the actor's.
func (a *Actor) TryRun(step func()) bool {
	a.mu.Lock()
	idle := !a.running
	a.running = true
	a.mu.Unlock()
	if !idle {
		return false
	}
	step()
	a.mu.Lock()
	woken := a.woken
	a.running = woken
	a.mu.Unlock()
	if woken {
		a.runtime.Go(a.drain)
	}
	return true
}

func (a *Actor) run() {
	a.mu.Lock()
	for a.woken {
		steps := a.steps
		a.steps, a.woken = a.spare, false
		a.mu.Unlock()
		for _, step := range steps {
			step()
		}
		a.settle()
		clear(steps)
		a.mu.Lock()
		a.spare = steps[:0]
	}
	a.running = false
	a.mu.Unlock()
}
