package sched

import "testing"

func TestWatchAgesOnlyWhileOneOperationLasts(t *testing.T) {
	var w Watch
	// There is always an operation under way, but none lasts two ticks.
	last := w.Begin()
	for range 20 {
		w.Tick()
		next := w.Begin()
		last.End()
		last = next
		if w.Age() > 1 {
			t.Fatalf("short operations reach the age %d", w.Age())
		}
	}
	for range 10 {
		w.Begin().End()
		w.Tick()
	}
	if age := w.Age(); age < 9 || age > 10 {
		t.Fatalf("an operation of 10 ticks has the age %d", age)
	}
	last.End()
	if w.Tick(); w.Age() != 0 {
		t.Fatalf("the age is %d after all have ended", w.Age())
	}
}
