package sim

import (
	"fmt"
	"time"
)

const (
	// dawn is the wall clock at the start of a simulation, in 2030.
	dawn = 1_893_456_000 * time.Second
	// A task starts within usualDelay, or if it is stalled within longDelay.
	usualDelay = 40 * time.Microsecond
	longDelay  = 20 * time.Millisecond
	// longestWait is how long the driver may wait for one thing.
	longestWait = 10 * time.Minute
)

// process is the sched.Runtime of one run of a node, or of the clients.
type process struct {
	loop *loop
	name string
	// skew is how far its wall clock is ahead. Timers do not depend on it.
	skew        time.Duration
	pausedUntil time.Duration
	// stalls is the chance that a task is kept from running for a while.
	stalls float64
}

func (p *process) delay() time.Duration {
	if p.loop.chance(p.stalls) {
		return p.loop.between(0, longDelay)
	}
	return p.loop.between(1, usualDelay)
}

func (p *process) Now() time.Time { return time.Unix(0, int64(dawn+p.loop.now+p.skew)) }

func (p *process) Random() uint64 { return p.loop.random.Uint64() }

func (p *process) Go(task func()) { p.loop.schedule(&event{process: p, run: task}, p.delay()) }

func (p *process) After(d time.Duration, task func()) func() bool {
	e := &event{process: p, run: task}
	p.loop.schedule(e, d+p.delay())
	return func() bool {
		pending := e.run != nil
		e.run = nil
		return pending
	}
}

// Await suspends the task that calls it. If the driver calls it, it runs tasks.
func (p *process) Await(done, cancel <-chan struct{}) bool {
	l := p.loop
	for limit := l.now + longestWait; !isReady(done) && !isClosed(cancel); {
		if t := l.current; t != nil {
			t.done, t.cancel, l.waiting = done, cancel, append(l.waiting, t)
			t.yield(struct{}{})
		} else if !l.step() || l.now > limit {
			l.fail(fmt.Errorf("a call on %s never returns", p.name))
			panic(halt{})
		}
	}
	ready := isReady(done)
	if ready {
		<-done
	}
	return ready
}

func (p *process) sleep(d time.Duration) {
	l := p.loop
	if t := l.current; t != nil {
		l.schedule(&event{process: t.process, task: t}, d)
		t.yield(struct{}{})
		return
	}
	over := make(chan struct{})
	l.schedule(&event{process: p, run: func() { close(over) }}, d)
	for !isClosed(over) {
		l.step()
	}
}
