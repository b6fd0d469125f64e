package sim

import (
	"container/heap"
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"runtime/debug"
	"time"
)

// loop runs all tasks of all processes, one at a time, on one clock. A task is
// a coroutine, so one that waits holds up no other.
type loop struct {
	now    time.Duration
	random *rand.Rand
	events eventQueue
	count  uint64
	// current is nil while the driver runs: the code that is no task.
	current       *task
	idle, waiting []*task
	// trace is a hash of all that has happened.
	trace   uint64
	failure error
}

// event starts run or resumes a task. With neither, it was called off.
type event struct {
	due     time.Duration
	order   uint64
	process *process
	run     func()
	task    *task
}

type task struct {
	process *process
	run     func()
	resume  func() (struct{}, bool)
	yield   func(struct{}) bool
	stop    func()
	// done and cancel are what it waits for.
	done, cancel <-chan struct{}
}

// halt is the panic that takes the driver out of a simulation that has failed.
type halt struct{}

func (l *loop) fail(err error) {
	if l.failure == nil {
		l.failure = fmt.Errorf("at %v: %w", l.now, err)
	}
}

func (l *loop) note(n uint64) { l.trace = (l.trace ^ n) * 0x100000001b3 }

func (l *loop) between(least, most time.Duration) time.Duration {
	return least + time.Duration(l.random.Int64N(int64(most-least)+1))
}

func (l *loop) chance(p float64) bool { return p > 0 && l.random.Float64() < p }

func (l *loop) schedule(e *event, delay time.Duration) {
	l.count++
	e.due, e.order = l.now+max(delay, 0), l.count
	heap.Push(&l.events, e)
}

// step runs the next event until its task ends or waits, and reports whether
// there was one.
func (l *loop) step() bool {
	l.wake()
	if len(l.events) == 0 {
		return false
	}
	e := heap.Pop(&l.events).(*event)
	if e.run == nil && e.task == nil {
		return true
	}
	if l.now = e.due; e.process.pausedUntil > l.now {
		l.schedule(e, e.process.pausedUntil-l.now)
		return true
	}
	l.note(uint64(l.now))
	t := e.task
	if t == nil {
		t = l.idleTask()
		t.process, t.run, e.run = e.process, e.run, nil
	}
	l.current = t
	t.resume()
	if l.current = nil; l.failure != nil {
		panic(halt{})
	}
	return true
}

// wake schedules the tasks whose wait is over.
func (l *loop) wake() {
	still := l.waiting[:0]
	for _, t := range l.waiting {
		if isReady(t.done) || isClosed(t.cancel) {
			l.schedule(&event{process: t.process, task: t}, t.process.delay())
		} else {
			still = append(still, t)
		}
	}
	l.waiting = still
}

func (l *loop) idleTask() *task {
	if last := len(l.idle) - 1; last >= 0 {
		t := l.idle[last]
		l.idle = l.idle[:last]
		return t
	}
	t := &task{}
	t.resume, t.stop = iter.Pull(func(yield func(struct{}) bool) {
		defer func() {
			if cause := recover(); cause != nil && cause != (halt{}) {
				l.fail(fmt.Errorf("%s panics: %v\n%s", t.process.name, cause, debug.Stack()))
			}
		}()
		for t.yield = yield; ; {
			t.run()
			if t.run, l.idle = nil, append(l.idle, t); !yield(struct{}{}) {
				return
			}
		}
	})
	return t
}

// drain runs what is left once every process should have stopped, and ends the
// coroutines.
func (l *loop) drain() {
	for limit := l.now + time.Hour; l.step(); {
		if l.now > limit {
			l.fail(errors.New("a timer is still running after everything was closed"))
			return
		}
	}
	if len(l.waiting) > 0 {
		l.fail(fmt.Errorf("a task of %s still waits after everything was closed", l.waiting[0].process.name))
	}
	for _, t := range l.idle {
		t.stop()
	}
}

// isReady reports whether a receive would go through, and takes no value.
func isReady(c <-chan struct{}) bool { return len(c) > 0 || isClosed(c) }

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

type eventQueue []*event

func (q eventQueue) Len() int      { return len(q) }
func (q eventQueue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q eventQueue) Less(i, j int) bool {
	return q[i].due < q[j].due || q[i].due == q[j].due && q[i].order < q[j].order
}
func (q *eventQueue) Push(e any) { *q = append(*q, e.(*event)) }
func (q *eventQueue) Pop() any {
	e := (*q)[len(*q)-1]
	*q = (*q)[:len(*q)-1]
	return e
}
