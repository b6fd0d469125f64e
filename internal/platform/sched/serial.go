package sched

import (
	"container/heap"
	"math/rand/v2"
	"time"
)

// maxTaskDelay is the most that Serial delays a task, which is what reorders them.
const maxTaskDelay = 200 * time.Microsecond

// Serial is a Runtime for tests. It runs every task on the goroutine that
// drives it, on a clock of its own, in an order that its seed decides. It is
// not safe for concurrent use.
type Serial struct {
	now    time.Time
	random *rand.Rand
	queue  taskQueue
	count  uint64
}

// NewSerial returns a Serial whose whole behaviour follows from seed.
func NewSerial(seed uint64) *Serial {
	return &Serial{
		now:    time.Date(2030, time.January, 1, 0, 0, 0, 0, time.UTC),
		random: rand.New(rand.NewPCG(seed, 0)),
	}
}

// Now implements Runtime.
func (s *Serial) Now() time.Time { return s.now }

// Random implements Runtime.
func (s *Serial) Random() uint64 { return s.random.Uint64() }

// Go implements Runtime.
func (s *Serial) Go(task func()) {
	s.After(time.Duration(s.random.Int64N(int64(maxTaskDelay))), task)
}

// After implements Runtime.
func (s *Serial) After(d time.Duration, task func()) func() bool {
	s.count++
	t := &timedTask{due: s.now.Add(d), order: s.count, run: task}
	heap.Push(&s.queue, t)
	return func() bool {
		pending := t.run != nil
		t.run = nil
		return pending
	}
}

// Await implements Runtime by running other tasks. It panics if nothing is
// left that could close either channel.
func (s *Serial) Await(done, cancel <-chan struct{}) bool {
	for !isClosed(done) {
		if isClosed(cancel) {
			return false
		}
		if !s.Step() {
			panic("sched: deadlock: waiting with no task left to run")
		}
	}
	return true
}

// Step runs the next task, moving the clock to its time. It reports whether
// there was one.
func (s *Serial) Step() bool {
	for len(s.queue) > 0 {
		t := s.queue[0]
		heap.Pop(&s.queue)
		if run := t.run; run != nil {
			t.run = nil
			if t.due.After(s.now) {
				s.now = t.due
			}
			run()
			return true
		}
	}
	return false
}

// Run runs tasks until d has passed on the clock.
func (s *Serial) Run(d time.Duration) {
	over := make(chan struct{})
	s.After(d, func() { close(over) })
	s.Await(over, nil)
}

func isClosed(c <-chan struct{}) bool {
	select {
	case <-c:
		return true
	default:
		return false
	}
}

type timedTask struct {
	due   time.Time
	order uint64
	run   func()
}

type taskQueue []*timedTask

func (q taskQueue) Len() int      { return len(q) }
func (q taskQueue) Swap(i, j int) { q[i], q[j] = q[j], q[i] }
func (q taskQueue) Less(i, j int) bool {
	if c := q[i].due.Compare(q[j].due); c != 0 {
		return c < 0
	}
	return q[i].order < q[j].order
}
func (q *taskQueue) Push(t any) { *q = append(*q, t.(*timedTask)) }
func (q *taskQueue) Pop() any {
	last := len(*q) - 1
	t := (*q)[last]
	(*q)[last] = nil
	*q = (*q)[:last]
	return t
}
