package governor

import (
	"container/list"
	"fmt"
	"maps"
	"sync"
	"time"

	"github.com/ordaindb/ordain/txn"
)

const (
	firstBackoff = 10 * time.Millisecond
	// MaxBackoff is the longest wait before a retry.
	MaxBackoff = 5 * time.Second
	// A circuit opens when more than half the attempts of a window are
	// mispredicted. With fewer than minAttempts, that could be chance.
	minAttempts = 20
	openFor     = 30 * time.Second
	// successesToClose in a row close a half-open circuit.
	successesToClose = 4
	// tenantRetries is a tenant's budget for a window.
	tenantRetries = 1000
	maxClasses    = 1024
)

// Class is the transactions of one shape and one tenant. Tenants share no
// circuit, so that one cannot open another's.
type Class struct {
	Tenant string
	Shape  uint64
}

// Name returns the shape as plans and metrics show it.
func (c Class) Name() string { return fmt.Sprintf("%016x", c.Shape) }

// Circuit is the state of a class's breaker.
type Circuit int

// The states of a circuit.
const (
	Closed Circuit = iota
	HalfOpen
	Open
)

// State describes a class.
type State struct {
	Class
	Circuit Circuit
	// Backoff is the last wait, or 0 after a success.
	Backoff time.Duration
	Retries uint64
}

type class struct {
	State
	attempts, misses window
	// raisedAt is when the backoff last doubled.
	raisedAt, openedAt time.Time
	successes          int
}

// Governor is safe for concurrent use. The zero value is ready.
type Governor struct {
	mu sync.Mutex
	// recent lists the classes, the last used first.
	recent  list.List
	classes map[Class]*list.Element
	budgets map[string]*window
}

// Admit returns the refusal for a new transaction of a class, or nil.
func (g *Governor) Admit(id Class, now time.Time) *txn.Error {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.find(id).refusal(now)
}

// Predicted records an attempt whose keys were right, whatever its outcome.
func (g *Governor) Predicted(id Class, now time.Time) {
	g.mu.Lock()
	defer g.mu.Unlock()
	c := g.find(id)
	c.attempts.add(now)
	c.Backoff = 0
	if c.advance(now); c.Circuit != HalfOpen {
		return
	}
	if c.successes++; c.successes == successesToClose {
		c.Circuit, c.attempts, c.misses = Closed, window{}, window{}
	}
}

// Mispredicted records an attempt, predicted at began, whose keys were wrong.
// It returns how long to wait before the next, or why there is none.
func (g *Governor) Mispredicted(id Class, began, now time.Time) (time.Duration, *txn.Error) {
	g.mu.Lock()
	defer g.mu.Unlock()
	c := g.find(id)
	attempts, misses := c.attempts.add(now), c.misses.add(now)
	if c.advance(now); c.Circuit == HalfOpen || c.Circuit == Closed && attempts >= minAttempts && 2*misses > attempts {
		c.Circuit, c.openedAt = Open, now
	}
	if err := c.refusal(now); err != nil {
		return 0, err
	}
	budget := g.budget(id.Tenant, now)
	if budget.total(now) >= tenantRetries {
		return 0, &txn.Error{Reason: txn.ErrOllpTenantBudgetExceeded,
			Message: fmt.Sprintf("stored values decide which keys this transaction needs, and they changed before it could run. "+
				"It was not retried, because the tenant has used all %d of its retries for the last minute. "+
				"Next: retry later, or name the keys in the transaction", tenantRetries)}
	}
	budget.add(now)
	c.Retries++
	// Attempts that were under way together double it once, not once each.
	if c.Backoff == 0 || !began.Before(c.raisedAt) {
		c.Backoff, c.raisedAt = min(max(2*c.Backoff, firstBackoff), MaxBackoff), now
	}
	return c.Backoff, nil
}

// States describes the classes that are tracked.
func (g *Governor) States(now time.Time) []State {
	g.mu.Lock()
	defer g.mu.Unlock()
	states := make([]State, 0, len(g.classes))
	for e := g.recent.Front(); e != nil; e = e.Next() {
		c := classOf(e)
		c.advance(now)
		states = append(states, c.State)
	}
	return states
}

func classOf(e *list.Element) *class {
	c, _ := e.Value.(*class)
	return c
}

func (g *Governor) find(id Class) *class {
	if e := g.classes[id]; e != nil {
		g.recent.MoveToFront(e)
		return classOf(e)
	}
	if g.classes == nil {
		g.classes, g.budgets = map[Class]*list.Element{}, map[string]*window{}
	}
	if oldest := g.recent.Back(); len(g.classes) == maxClasses {
		delete(g.classes, classOf(oldest).Class)
		g.recent.Remove(oldest)
	}
	c := &class{State: State{Class: id}}
	g.classes[id] = g.recent.PushFront(c)
	return c
}

func (g *Governor) budget(tenant string, now time.Time) *window {
	if g.budgets[tenant] == nil {
		maps.DeleteFunc(g.budgets, func(_ string, w *window) bool { return w.total(now) == 0 })
		g.budgets[tenant] = &window{}
	}
	return g.budgets[tenant]
}

// advance half-opens the circuit when that is due, or the clock has gone back.
func (c *class) advance(now time.Time) {
	if open := now.Sub(c.openedAt); c.Circuit == Open && (open >= openFor || open < 0) {
		c.Circuit, c.successes = HalfOpen, 0
	}
}

func (c *class) refusal(now time.Time) *txn.Error {
	if c.advance(now); c.Circuit != Open {
		return nil
	}
	return &txn.Error{Reason: txn.ErrOllpCircuitOpen,
		Message: fmt.Sprintf("stored values decide which keys this transaction needs, and for others with the same operations "+
			"those values kept changing before they could run. So this node refuses them for now (class %s in the metrics). "+
			"Next: retry in %v, or name the keys in the transaction",
			c.Name(), (openFor - now.Sub(c.openedAt)).Round(time.Second))}
}
