package sched

import (
	"math/rand/v2"
	"sync"
	"time"
)

// maxIdleWorkers bounds the goroutines that are kept between tasks.
const maxIdleWorkers = 32

// System is the Runtime of a real process. It reuses goroutines, because a
// new one would grow its stack again for every epoch.
type System struct {
	mu      sync.Mutex
	idle    []chan func()
	closed  bool
	workers sync.WaitGroup
}

// NewSystem returns a Runtime on goroutines and the system clock.
func NewSystem() *System { return &System{} }

// Now implements Runtime.
func (*System) Now() time.Time { return time.Now() }

// Random implements Runtime.
func (*System) Random() uint64 { return rand.Uint64() }

// Go implements Runtime.
func (s *System) Go(task func()) {
	s.mu.Lock()
	if n := len(s.idle); n > 0 {
		worker := s.idle[n-1]
		s.idle = s.idle[:n-1]
		s.mu.Unlock()
		worker <- task
		return
	}
	if s.closed {
		go task()
	} else {
		s.workers.Go(func() { s.work(task) })
	}
	s.mu.Unlock()
}

func (s *System) work(task func()) {
	next := make(chan func(), 1)
	for task != nil {
		task()
		s.mu.Lock()
		if s.closed || len(s.idle) == maxIdleWorkers {
			s.mu.Unlock()
			return
		}
		s.idle = append(s.idle, next)
		s.mu.Unlock()
		task = <-next
	}
}

// After implements Runtime.
func (*System) After(d time.Duration, task func()) func() bool {
	return time.AfterFunc(d, task).Stop
}

// Await implements Runtime.
func (*System) Await(done, cancel <-chan struct{}) bool {
	if cancel == nil {
		<-done
		return true
	}
	select {
	case <-done:
		return true
	case <-cancel:
		return false
	}
}

// Close waits for the running tasks and ends the idle goroutines. A task must
// not call it.
func (s *System) Close() {
	s.mu.Lock()
	s.closed = true
	for _, worker := range s.idle {
		close(worker)
	}
	s.idle = nil
	s.mu.Unlock()
	s.workers.Wait()
}
