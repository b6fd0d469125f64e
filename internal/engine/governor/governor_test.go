package governor

import (
	"errors"
	"testing"
	"time"

	"github.com/ordaindb/ordain/txn"
)

// clocked is a Governor on a clock that the test moves.
type clocked struct {
	Governor
	now time.Time
}

func newClocked() *clocked { return &clocked{now: time.Unix(1e9, 0)} }

func (c *clocked) hit(id Class, times int) {
	for range times {
		c.Predicted(id, c.now)
	}
}

func (c *clocked) miss(id Class) (time.Duration, *txn.Error) { return c.Mispredicted(id, c.now, c.now) }

func (c *clocked) expect(t *testing.T, want Circuit) {
	t.Helper()
	state := c.States(c.now)[0]
	if refused := c.Admit(state.Class, c.now) != nil; state.Circuit != want || refused != (want == Open) {
		t.Fatalf("the circuit is %d (refuses: %v), want %d", state.Circuit, refused, want)
	}
}

var shape = Class{Shape: 1}

func TestBackoffDoublesToItsCeilingAndResets(t *testing.T) {
	c := newClocked()
	for _, ms := range []time.Duration{10, 20, 40, 80, 160, 320, 640, 1280, 2560, 5000, 5000} {
		began := c.now
		c.now = c.now.Add(time.Millisecond)
		first, _ := c.Mispredicted(shape, began, c.now)
		c.hit(Class{Shape: 2}, 1)
		if first != ms*time.Millisecond {
			t.Fatalf("waits %v, want %d ms", first, ms)
		}
	}
	c.hit(shape, 1)
	began := c.now
	c.now = c.now.Add(time.Millisecond)
	for range 3 {
		if wait, _ := c.Mispredicted(shape, began, c.now); wait != firstBackoff {
			t.Fatalf("after a success, attempts of one round wait %v", wait)
		}
	}
}

func TestCircuitOpensHalfOpensAndCloses(t *testing.T) {
	c := newClocked()
	c.hit(shape, 50)
	for range 50 {
		if _, err := c.miss(shape); err != nil {
			t.Fatalf("at half or below: %v", err)
		}
	}
	if _, err := c.miss(shape); err == nil || !errors.Is(err, txn.ErrOllpCircuitOpen) {
		t.Fatalf("above half: %v", err)
	}
	if c.Admit(Class{Shape: 2}, c.now) != nil || c.Admit(Class{Tenant: "other", Shape: 1}, c.now) != nil {
		t.Fatal("another class is refused")
	}
	_ = c.Admit(shape, c.now)
	c.now = c.now.Add(29 * time.Second)
	c.expect(t, Open)
	c.now = c.now.Add(time.Second)
	c.hit(shape, 3)
	c.expect(t, HalfOpen)
	_, _ = c.miss(shape)
	c.expect(t, Open)
	c.now = c.now.Add(30 * time.Second)
	c.hit(shape, 3)
	c.expect(t, HalfOpen)
	c.hit(shape, 1)
	c.expect(t, Closed)
}

func TestOnlyTheLastMinuteCounts(t *testing.T) {
	for wait, want := range map[time.Duration]Circuit{59 * time.Second: Closed, 60 * time.Second: Open} {
		c := newClocked()
		c.hit(shape, 1000)
		c.now = c.now.Add(wait)
		for range minAttempts {
			_, _ = c.miss(shape)
		}
		c.expect(t, want)
	}
}

func TestEachTenantHasItsOwnBudget(t *testing.T) {
	c := newClocked()
	for i := range uint64(tenantRetries) {
		if _, err := c.miss(Class{Tenant: "noisy", Shape: i}); err != nil {
			t.Fatalf("retry %d: %v", i, err)
		}
	}
	c.now = c.now.Add(59 * time.Second)
	if _, err := c.miss(Class{Tenant: "noisy"}); err == nil || !errors.Is(err, txn.ErrOllpTenantBudgetExceeded) {
		t.Fatalf("past the budget: %v", err)
	}
	if _, err := c.miss(Class{Tenant: "quiet"}); err != nil {
		t.Fatalf("another tenant: %v", err)
	}
	c.now = c.now.Add(time.Second)
	if _, err := c.miss(Class{Tenant: "noisy"}); err != nil {
		t.Fatalf("a minute later: %v", err)
	}
}

func TestTheClassesInUseAreKeptAndTheRestBounded(t *testing.T) {
	c := newClocked()
	_, _ = c.miss(shape)
	for i := range uint64(3 * maxClasses) {
		c.hit(Class{Shape: 2 + i}, 1)
		c.hit(shape, 1)
	}
	if states := c.States(c.now); len(states) != maxClasses || states[0].Retries != 1 {
		t.Fatalf("%d classes, the first %+v", len(states), states[0])
	}
}
