package workload

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/ordaindb/ordain/internal/testing/history"
	"github.com/ordaindb/ordain/txn"
)

// A short history is closed at either of these, so that the search for an order
// stays quick. For the same reason only so many clients work on it at once.
const (
	modelTxns     = 45
	modelUnknowns = 2
	modelClients  = 3
)

// Options describe a Workload.
type Options struct {
	// Random is used under the Workload's mutex only.
	Random *rand.Rand
	// Procedures says that the database has those of Procedures.
	Procedures bool
	// TightLimits says that a transaction may be too large for the database,
	// though a scan of six short rows is not.
	TightLimits bool
	// Counts gets how often each form had each outcome.
	Counts map[string]int
}

// Workload is the histories of some clients.
type Workload struct {
	mu      sync.Mutex
	random  *rand.Rand
	options Options
	// books has those in use, and the short histories that were closed.
	books                []*book
	lists, leases, model *book
	modelling            int
	// clock orders the starts and ends.
	clock int64
	// commits has the timestamps of the writes that were acknowledged.
	commits []uint64
}

// New returns a Workload for an empty database.
func New(o Options) *Workload {
	w := &Workload{random: o.Random, options: o}
	w.lists = w.newBook("list", 2+w.random.IntN(5), history.CheckLists)
	w.leases = w.newBook("lease", 2, history.CheckExpiry)
	w.model = w.newBook("model", 3, history.CheckModel)
	return w
}

// Tally is the name under which Options.Counts has an outcome of a form.
func Tally(form Form, outcome history.Outcome) string { return fmt.Sprintf("%s: %s", form, outcome) }

func (w *Workload) oneIn(n int) bool { return w.random.IntN(n) == 0 }

func (w *Workload) tick() int64 {
	w.clock++
	return w.clock
}

// Committed returns how many transactions that write have been acknowledged.
func (w *Workload) Committed() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	return len(w.commits)
}

// Step runs one transaction or read for a client. It fails only if the answer is
// one that no fault excuses.
func (w *Workload) Step(ctx context.Context, db txn.Database, client string) (*history.Txn, error) {
	w.mu.Lock()
	a := w.choose()
	short := a.book == w.model
	if short {
		w.modelling++
	}
	w.mu.Unlock()
	_, err := w.perform(ctx, db, client, a)
	if short {
		w.mu.Lock()
		w.modelling--
		w.mu.Unlock()
	}
	return &a.Txn, err
}

func (w *Workload) choose() *attempt {
	if len(w.model.txns) >= modelTxns || w.model.unknowns >= modelUnknowns {
		w.model = w.newBook("model", 3, history.CheckModel)
	}
	a, next := &attempt{book: w.lists}, w.listStep
	switch n := w.random.IntN(20); {
	case n < 7 && w.modelling < modelClients:
		a.book, next = w.model, w.modelStep
	case n == 7 || n == 8:
		a.book, next = w.leases, w.readStep
	}
	switch n := w.random.IntN(20); {
	case n < 3:
		a.form, a.steps = Get, []step{get(w.key(a.book))}
		w.chooseMoment(a)
	case n < 6 && a.book != w.model:
		a.form, a.steps, a.Promise = Scan, []step{scan(w.part(w.shelf(a.book)))}, history.Fresh
		w.chooseMoment(a)
	case n == 6 && a.book == w.lists:
		a.form, a.steps = NonAtomic, []step{w.appendStep(a.book, w.random.IntN(localWays)), w.appendStep(a.book, 0)}
	case n < 11 && a.book == w.leases:
		a.steps = w.leaseSteps(a.book)
		a.form = w.chooseForm(a.steps)
	default:
		for range 1 + w.random.IntN(4) {
			a.steps = append(a.steps, next(a.book))
		}
		a.form = w.chooseForm(a.steps)
	}
	return a
}

func (w *Workload) chooseForm(steps []step) Form {
	switch n := w.random.IntN(20); {
	case n < 4:
		return Interactive
	case n < 6 && w.options.Procedures:
		return Procedure
	case n < 9 && w.options.Procedures:
		return Costly
	case n == 9:
		return NoQueue
	case slices.ContainsFunc(steps, func(s step) bool { return s.dependent }):
		return Dependent
	}
	return Declared
}

func (w *Workload) chooseMoment(a *attempt) {
	switch n := w.random.IntN(6); {
	case a.book == w.model:
	case n == 0:
		a.Promise, a.moment.Stale = history.Stale, true
	case n == 1 && len(w.commits) > 0:
		a.Promise, a.At = history.Stale, w.commits[max(0, len(w.commits)-1-w.random.IntN(8))]-uint64(w.random.IntN(2))
		a.moment.At = txn.Timestamp(a.At)
	}
}

// perform runs a and enters it in its book. It returns the database's error,
// and one if that or the answer is wrong.
func (w *Workload) perform(ctx context.Context, db txn.Database, client string, a *attempt) (refusal, err error) {
	a.Label = fmt.Sprintf("%s (%s)", client, a.form)
	for _, s := range a.steps {
		a.Ops = append(a.Ops, s.Ops...)
	}
	w.mu.Lock()
	a.Start = w.tick()
	w.mu.Unlock()
	reads, refusal := a.run(ctx, db)
	w.mu.Lock()
	defer w.mu.Unlock()
	var explained bool
	if a.Outcome, explained = a.outcome(refusal, &w.options); !explained {
		return refusal, fmt.Errorf("an error that it gave no cause for: %w: %s", refusal, &a.Txn)
	}
	if a.End = w.tick(); a.Outcome == history.Committed {
		ops, err := fill(a.steps, reads)
		if err != nil {
			return nil, fmt.Errorf("%w: %s", err, &a.Txn)
		}
		a.Ops = ops
	}
	w.enter(a)
	return refusal, nil
}

func (w *Workload) enter(a *attempt) {
	b := a.book
	w.options.Counts[Tally(a.form, a.Outcome)]++
	if a.Outcome == history.Unknown {
		b.unknowns++
	}
	if a.Outcome == history.Committed {
		for _, op := range a.Ops {
			if op.Kind != history.Append && op.Kind != history.Branch {
				b.guesses[op.Key] = op.Value
			}
		}
		if a.Timestamp != 0 && a.Writes() {
			w.commits = append(w.commits, a.Timestamp)
		}
	}
	if a.form != NonAtomic {
		b.txns = append(b.txns, &a.Txn)
		return
	}
	// Each of its operations is held to its promise alone.
	for _, op := range a.Ops {
		part := a.Txn
		part.Ops, part.Timestamp = []history.Op{op}, 0
		b.txns = append(b.txns, &part)
	}
}

// Finish reads every key through the log, and checks all that the clients saw.
// They must have stopped. insist calls a read until it returns nil, or gives up.
func (w *Workload) Finish(ctx context.Context, db txn.Database, insist func(read func() error) error) (err error) {
	shelvesAtOnce := 32
	if w.options.TightLimits {
		shelvesAtOnce = 1
	}
	for _, b := range w.books {
		for shelves := range slices.Chunk(b.shelves, shelvesAtOnce) {
			var steps []step
			for _, s := range shelves {
				steps = append(steps, scan(txn.Range{Prefix: s.prefix}, s.keys))
			}
			refusal := insist(func() (refusal error) {
				if refusal, err = w.perform(ctx, db, "the last client", &attempt{book: b, form: Declared, steps: steps}); err != nil {
					return nil
				}
				return refusal
			})
			if err = cmp.Or(err, refusal); err != nil {
				return err
			}
		}
		if err := b.check(b.txns); err != nil {
			return err
		}
	}
	return nil
}
