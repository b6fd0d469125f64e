package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/ordaindb/ordain/internal/history"
)

const (
	// The clients of the short history stop after modelTxns, and give up on no
	// more than modelUnknowns, so that the search for an order stays quick.
	modelClients  = 3
	modelTxns     = 45
	modelUnknowns = 3
)

// Workload is clients that run every form of transaction and read, and what
// they have seen. Some append to lists. The others have keys of their own, and
// a history short enough for any operation.
type Workload struct {
	// Targets are the machines that the clients know.
	Targets []*Machine

	world        *World
	lists, model book
	clients      []*client
	// clock orders the starts and ends, which simulated time alone does not.
	clock int64
	// commits has the timestamps that clients were told.
	commits []uint64
	// guesses has what each key of the short history probably holds.
	guesses map[string]string
	// wake is closed, and replaced, when the clients have something new to do.
	wake    chan struct{}
	stopped bool
}

// book is a history and the source of its operations.
type book struct {
	*history.Generator
	txns     []*history.Txn
	unknowns int
}

// Load starts clients. Each runs a few transactions a second, and more at a Burst.
func (w *World) Load(clients int, targets ...*Machine) *Workload {
	l := &Workload{Targets: slices.Clone(targets), world: w, guesses: map[string]string{}, wake: make(chan struct{})}
	l.lists.Generator = history.NewGenerator(w.random, "list", 2+w.random.IntN(5))
	l.model.Generator = history.NewGenerator(w.random, "model", 2)
	for i := range clients + modelClients {
		c := &client{Workload: l, name: fmt.Sprint("client ", i), book: &l.lists}
		if c.session.ID[0] = byte(i + 1); i >= clients {
			c.book = &l.model
		}
		c.wait, l.clients = w.Go(c.run), append(l.clients, c)
	}
	return l
}

// Burst makes each client run up to that many transactions without a break.
func (l *Workload) Burst(most int) {
	for _, c := range l.clients {
		if c.credit = 1 + l.world.random.IntN(most); c.book == &l.model {
			c.credit = min(c.credit, 2)
		}
	}
	l.rouse()
}

func (l *Workload) rouse() {
	close(l.wake)
	l.wake = make(chan struct{})
}

func (l *Workload) tick() int64 {
	l.clock++
	return l.clock
}

// Committed returns how many transactions that write have been acknowledged.
func (l *Workload) Committed() int { return len(l.commits) }

// Finish waits for the transactions under way, reads every key, and checks all
// that the clients saw. The faults must have healed.
func (l *Workload) Finish() {
	w := l.world
	l.stopped = true
	l.rouse()
	stop := w.outside.After(2*patience, func() { w.Failf("transactions do not finish after the faults have healed") })
	for _, c := range l.clients {
		c.wait()
	}
	stop()
	for _, b := range []*book{&l.lists, &l.model} {
		c := &client{Workload: l, name: "the last client", book: b}
		for _, shelf := range b.Shelves() {
			w.Until(patience, func() error { return c.readLast(shelf) })
		}
	}
	w.Must(history.CheckLists(l.lists.txns))
	w.Must(history.CheckModel(l.model.txns))
}

// idle waits for a Burst, or a while.
func (l *Workload) idle() {
	w, over := l.world, make(chan struct{})
	defer w.outside.After(w.between(50*time.Millisecond, 1200*time.Millisecond), func() { close(over) })()
	w.outside.Await(over, l.wake)
}
