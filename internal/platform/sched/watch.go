package sched

import "sync/atomic"

// Watch notices an operation that does not end. It counts ticks instead of
// reading a clock, so it is cheap, and a pause of the whole process ages nothing.
// The zero Watch is ready, and it is safe for concurrent use.
type Watch struct {
	// Operations join open[current]. Tick waits for the other count to reach 0,
	// and then swaps the two.
	current atomic.Uint32
	open    [2]atomic.Int32
	age     atomic.Int32
}

// Watched is an operation under way.
type Watched struct{ open *atomic.Int32 }

// Begin notes the start of an operation.
func (w *Watch) Begin() Watched {
	open := &w.open[w.current.Load()]
	open.Add(1)
	return Watched{open}
}

// End notes its end.
func (o Watched) End() { o.open.Add(-1) }

// Tick moves time on.
func (w *Watch) Tick() {
	previous := 1 - w.current.Load()
	if w.open[previous].Load() > 0 {
		w.age.Add(1)
		return
	}
	w.current.Store(previous)
	w.age.Store(0)
}

// Age returns a number of ticks for which, at the last Tick, some operation had
// been under way.
func (w *Watch) Age() int { return int(w.age.Load()) }
