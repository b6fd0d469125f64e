package sched

import (
	"slices"
	"testing"
)

func TestTryRunBorrowsOnlyAnIdleActor(t *testing.T) {
	runtime := NewSerial(1)
	var ran []string
	note := func(name string) func() { return func() { ran = append(ran, name) } }
	a := NewActor(runtime, note("settle"))

	a.TryRun(func() {
		a.Post(note("posted"))
		for runtime.Step() {
		}
		note("borrowed")()
	})
	if a.TryRun(note("overtook")) {
		t.Error("TryRun ran while a step was waiting")
	}
	for runtime.Step() {
	}
	a.TryRun(note("idle again"))
	if want := []string{"borrowed", "posted", "settle", "idle again"}; !slices.Equal(ran, want) {
		t.Errorf("ran %q, want %q", ran, want)
	}
}
