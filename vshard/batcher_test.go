package vshard

import (
	"slices"
	"testing"
	"time"

	"github.com/ordaindb/ordain/calvin"
)

func TestBatcherDecides(t *testing.T) {
	const full = calvin.MaxEpochRequests
	for _, c := range []struct {
		name    string
		batcher batcher
		load    load
		want    decision
	}{
		{"a lone caller never waits", batcher{lastCount: 40}, load{}, decision{closeAt: 1}},
		{"behind a write, an epoch grows as large", batcher{lastCount: 40}, load{inFlight: 1, writing: 1}, decision{closeAt: 40}},
		{"behind two writes, it must be full", batcher{}, load{inFlight: 2, writing: 2}, decision{closeAt: full}},
		{"behind a slow applier too", batcher{}, load{inFlight: usualInFlight}, decision{closeAt: full}},
		{"unless it is overdue", batcher{overdue: true}, load{inFlight: 5, writing: 5}, decision{closeAt: 1}},
		{"nothing exceeds the bound", batcher{overdue: true}, load{inFlight: maxInFlight, messages: 1}, decision{}},
		{"nothing follows a heavy write", batcher{heavy: true, overdue: true}, load{inFlight: 1, writing: 1}, decision{}},
		{"until that is committed", batcher{heavy: true}, load{inFlight: 1}, decision{closeAt: 1}},
		{"nothing closes in a pause", batcher{paused: true}, load{}, decision{}},
		{"it waits for half of the callers", batcher{}, load{resuming: 50, waiting: 14}, decision{closeAt: 32, needsTimer: true}},
		{"but not for those in flight", batcher{}, load{inFlight: 1, resuming: 4, proposed: 60}, decision{closeAt: 4, needsTimer: true}},
		{"an idle sequencer does not wait", batcher{}, load{sequences: true}, decision{closeAt: 1}},
		{"a sequencer waits for its last epoch", batcher{}, load{sequences: true, inFlight: 1}, decision{closeAt: full, needsTimer: true}},
		{"and for a backlog", batcher{}, load{sequences: true, backlog: true}, decision{closeAt: full, needsTimer: true}},
		{"a message goes alone", batcher{}, load{messages: 1}, decision{closeAt: 1, withoutEpoch: true}},
		{"messages batch as requests do", batcher{lastCount: 3}, load{inFlight: 1, writing: 1, messages: 2}, decision{closeAt: 3}},
		{"due acknowledgements go alone", batcher{}, load{acksDue: true}, decision{closeAt: 1, withoutEpoch: true}},
		{"a wanted tick goes alone", batcher{wantClock: 9}, load{clock: 8}, decision{closeAt: 1, withoutEpoch: true}},
		{"but only once", batcher{wantClock: 9, stamped: 9}, load{clock: 8}, decision{closeAt: 1}},
		{"and not at the sequencer", batcher{wantClock: 9}, load{sequences: true}, decision{closeAt: 1}},
	} {
		if got := c.batcher.decide(&c.load); got != c.want {
			t.Errorf("%s: got %+v, want %+v", c.name, got, c.want)
		}
		crowded := c.load
		crowded.resuming += 1000
		if !c.batcher.weighsCallers(&c.load) && c.batcher.decide(&crowded) != c.want {
			t.Errorf("%s: the callers matter, though they are not counted", c.name)
		}
	}
}

func TestEpochIsOverdueAfterItsTime(t *testing.T) {
	start := time.Unix(1000, 0)
	for since, want := range map[time.Duration]time.Duration{3 * time.Millisecond: 7 * time.Millisecond, 10 * time.Millisecond: 0, -time.Hour: 0} {
		b := batcher{longest: 10 * time.Millisecond}
		b.proposed(proposal{at: start})
		if left := b.timeUp(start.Add(since)); left != want || b.overdue != (want == 0) {
			t.Errorf("after %v, %v is left and overdue is %v", since, left, b.overdue)
		}
	}
}

func TestPressureLengthensThePause(t *testing.T) {
	var pauses []time.Duration
	for _, pressure := range []float64{0, 0.5, 0.9, 5} {
		var b batcher
		pause := b.proposed(proposal{at: time.Unix(1000, 0), bytes: 300 << 10, pressure: pressure})
		if b.paused != (pause > 0) {
			t.Errorf("at %v the pause is %v, and paused is %v", pressure, pause, b.paused)
		}
		pauses = append(pauses, pause)
	}
	if !slices.IsSorted(pauses) || pauses[0] != 0 || pauses[1] == 0 || pauses[3] != longestPause {
		t.Errorf("the pauses are %v", pauses)
	}
}

func TestInboxWakesOnceAndIsBounded(t *testing.T) {
	in, request := inbox{capacity: 1 << 20}, &calvin.Request{Code: make([]byte, 100)}
	in.take(3)
	var wakes []int
	for n := 1; n <= calvin.MaxEpochRequests+1; n++ {
		if _, wake := in.add(request); wake {
			wakes = append(wakes, n)
		}
	}
	if want := []int{3, calvin.MaxEpochRequests + 1}; !slices.Equal(wakes, want) {
		t.Errorf("it wakes at %v, want %v", wakes, want)
	}
	if full, open := in.take(2000), in.take(2); full.count != calvin.MaxEpochRequests || open.count != 0 {
		t.Errorf("it closes epochs of %d and %d", full.count, open.count)
	}
	in.add(&calvin.Request{Code: make([]byte, in.capacity)})
	if added, _ := in.add(request); added {
		t.Error("it takes a request beyond its capacity")
	}
}
