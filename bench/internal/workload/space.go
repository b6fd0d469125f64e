package workload

import (
	"context"
	"iter"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/ordaindb/ordain/txn"
)

const (
	// keysPerStep is how many keys are made, checked or removed at once, and
	// bytesPerStep about how many bytes.
	keysPerStep  = 4096
	bytesPerStep = 512 << 10
	// stepsInFlight lets a load's next step be logged while one is applied.
	stepsInFlight = 4
)

// Database is an ordain.DB or a client.Client.
type Database interface {
	Exec(context.Context, *txn.Txn) (txn.Result, error)
	Read(context.Context, string, txn.ReadOptions) (txn.Item, error)
	Scan(context.Context, txn.Range) iter.Seq2[txn.Item, error]
}

// Space is the keys under a prefix of an Ordain database.
type Space struct {
	DB     Database
	Prefix string
	// Timeout bounds each step of loading, checking and removing.
	Timeout time.Duration
}

// inSteps calls step for consecutive parts of [0, count), several at once.
func inSteps(ctx context.Context, count, size int, step func(ctx context.Context, first, end int) error) error {
	group, steps := errgroup.WithContext(ctx)
	group.SetLimit(stepsInFlight)
	for first := 0; first < count && steps.Err() == nil; first += size {
		// A step is not cut short by another's failure: it might then commit
		// after the keys have been removed.
		group.Go(func() error { return step(ctx, first, min(first+size, count)) })
	}
	if err := group.Wait(); err != nil {
		return err
	}
	if err := context.Cause(ctx); err != nil {
		return &txn.Error{Reason: txn.ErrUnavailable, Message: "loading was interrupted", Cause: err}
	}
	return nil
}

// stepFor returns how many rows of about that size make a step.
func stepFor(rowSize int) int { return min(keysPerStep, bytesPerStep/rowSize+1) }

// write runs one step of loading or removing.
func (s Space) write(ctx context.Context, t *txn.Txn) error {
	ctx, cancel := context.WithTimeout(ctx, s.Timeout)
	defer cancel()
	_, err := s.DB.Exec(ctx, t)
	return err
}

// fill has add write each of count rows of about rowSize bytes.
func (s Space) fill(ctx context.Context, count, rowSize int, add func(t *txn.Txn, row int)) error {
	return inSteps(ctx, count, stepFor(rowSize), func(ctx context.Context, first, end int) error {
		t := txn.New()
		for row := first; row < end; row++ {
			add(t, row)
		}
		return s.write(ctx, t)
	})
}

// pages passes the items under a further prefix to visit, a step at a time.
func (s Space) pages(ctx context.Context, under string, visit func([]txn.Item) error) error {
	var page []txn.Item
	for r := (txn.Range{Prefix: s.Prefix + under, Limit: keysPerStep}); ; r.From = page[len(page)-1].Key + "\x00" {
		var err error
		if page, err = s.appendItems(ctx, page[:0], r); err != nil || len(page) == 0 {
			return err
		}
		if err := visit(page); err != nil {
			return err
		}
	}
}

func (s Space) appendItems(ctx context.Context, items []txn.Item, r txn.Range) ([]txn.Item, error) {
	ctx, cancel := context.WithTimeout(ctx, s.Timeout)
	defer cancel()
	for item, err := range s.DB.Scan(ctx, r) {
		if err != nil {
			return nil, err
		}
		items = append(items, item)
	}
	return items, nil
}

// Each passes the items under a further prefix to visit, in order.
func (s Space) Each(ctx context.Context, under string, visit func(txn.Item) error) error {
	return s.pages(ctx, under, func(page []txn.Item) error {
		for _, item := range page {
			if err := visit(item); err != nil {
				return err
			}
		}
		return nil
	})
}

// Clear removes every key.
func (s Space) Clear(ctx context.Context) error {
	return s.pages(ctx, "", func(page []txn.Item) error {
		t := txn.New()
		for _, item := range page {
			t.Delete(item.Key)
		}
		return s.write(ctx, t)
	})
}

// newTxns returns a transaction for each client to reuse.
func newTxns(clients int) []*txn.Txn {
	txns := make([]*txn.Txn, clients)
	for i := range txns {
		txns[i] = txn.New()
	}
	return txns
}
