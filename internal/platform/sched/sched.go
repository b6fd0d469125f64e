// Package sched is the engine's only source of time, randomness and
// concurrency.
//
// Engine code starts no goroutine and reads no clock of its own. It hands
// tasks to a Runtime, so a test can run the production code on one goroutine,
// in an order and at times that a seed decides. For that to work, a task holds
// no mutex across file I/O or Await, and waits for another task only through
// Await.
package sched

import "time"

// Runtime runs tasks and tells the time. It is safe for concurrent use.
type Runtime interface {
	// Now returns the wall clock, which may jump.
	Now() time.Time
	// Go runs task soon, and never on the caller's stack.
	Go(task func())
	// After runs task once d has passed, unless stop is called first. stop
	// reports whether it prevented the run.
	After(d time.Duration, task func()) (stop func() bool)
	// Await returns true once it can receive from done, or false if cancel is
	// closed first. cancel may be nil.
	Await(done, cancel <-chan struct{}) bool
	// Random returns 64 random bits.
	Random() uint64
}
