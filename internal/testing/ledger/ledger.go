package ledger

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ordaindb/ordain/client"
	"github.com/ordaindb/ordain/txn"
)

// Ledger is a set of accounts and the transfers between them.
type Ledger struct {
	db       *client.Client
	tellers  sync.WaitGroup
	stopping atomic.Bool

	mu           sync.Mutex
	random       *rand.Rand
	begun        int
	acknowledged int
	transfers    []transfer
}

// Open makes the accounts.
func Open(ctx context.Context, db *client.Client, seed uint64) (*Ledger, error) {
	opening := txn.New()
	for i := range accounts {
		opening.Put(accountKey(i), txn.Int(openingBalance))
	}
	_, err := db.Exec(ctx, opening)
	return &Ledger{db: db, random: rand.New(rand.NewPCG(seed, 0))}, err
}

// Start keeps that many transfers in flight until Stop. If ctx ends first, those
// under way are given up.
func (l *Ledger) Start(ctx context.Context, tellers int) {
	l.stopping.Store(false)
	for range tellers {
		l.tellers.Go(func() {
			for ctx.Err() == nil && !l.stopping.Load() {
				x := l.next()
				_, err := l.db.Exec(ctx, x.txn())
				x.class = txn.ClassOf(err)
				l.record(x)
			}
		})
	}
}

func (l *Ledger) next() transfer {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.begun++
	return transfer{
		receipt: fmt.Sprint(prefix, "receipt/", l.begun), amount: 1 + l.random.Int64N(60),
		from: accountKey(l.random.IntN(accounts)), to: accountKey(l.random.IntN(accounts)),
	}
}

func (l *Ledger) record(x transfer) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.transfers = append(l.transfers, x); x.class == 0 {
		l.acknowledged++
	}
}

// Stop waits for the transfers under way.
func (l *Ledger) Stop() {
	l.stopping.Store(true)
	l.tellers.Wait()
}

// AwaitProgress waits until from least to twice as many further transfers have
// been acknowledged.
func (l *Ledger) AwaitProgress(ctx context.Context, least int) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	for goal := l.acknowledged + least + l.random.IntN(least); l.acknowledged < goal; {
		if ctx.Err() != nil {
			return fmt.Errorf("the transfers have stalled: %w", ctx.Err())
		}
		l.mu.Unlock()
		time.Sleep(time.Millisecond)
		l.mu.Lock()
	}
	return nil
}

// Outcomes counts the ended transfers by the class of their error, with 0 for none.
func (l *Ledger) Outcomes() map[txn.Class]int {
	l.mu.Lock()
	defer l.mu.Unlock()
	classes := map[txn.Class]int{}
	for _, x := range l.transfers {
		classes[x.class]++
	}
	return classes
}

// Check returns an error unless the ledger holds. It must follow Stop.
func (l *Ledger) Check(ctx context.Context) error {
	stored := map[string]int64{}
	for item, err := range l.db.Scan(ctx, txn.Range{Prefix: prefix}) {
		if err != nil {
			return err
		}
		if stored[item.Key], err = strconv.ParseInt(string(item.Value), 10, 64); err != nil {
			return err
		}
	}
	return check(l.transfers, stored)
}
