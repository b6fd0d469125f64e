package workload

import (
	"context"
	"math/rand/v2"
)

const (
	// OpeningBalance is what every account starts with.
	OpeningBalance = 1_000_000
	largestAmount  = 10
)

// Accounts is a store's side of a Bank. Accounts are numbered from 0.
type Accounts interface {
	// Open gives the accounts from first to before end the OpeningBalance.
	Open(ctx context.Context, first, end int) error
	// Transfer moves amount atomically and durably, unless the payer has too little.
	Transfer(ctx context.Context, client, from, to int, amount int64) (moved bool, err error)
	// Balances passes every balance to visit, in order.
	Balances(ctx context.Context, visit func(balance int64)) error
}

// AccountKeys returns keys that sort as the accounts' numbers.
func AccountKeys(prefix string, count int) []string {
	keys, digits := make([]string, count), digitsFor(count)
	for i := range keys {
		keys[i] = string(appendNumber([]byte(prefix), i, digits))
	}
	return keys
}

// Bank moves money between random accounts.
type Bank struct {
	// Total is the sum of the balances that Verify read.
	Total int64

	store    Accounts
	accounts int
	tellers  []teller
}

type teller struct {
	declined int64
	moved    uint64
	_        padding
}

// NewBank needs at least two accounts.
func NewBank(store Accounts, accounts, clients int) *Bank {
	return &Bank{store: store, accounts: accounts, tellers: make([]teller, clients)}
}

// Setup opens the accounts.
func (b *Bank) Setup(ctx context.Context) error {
	return inSteps(ctx, b.accounts, keysPerStep, b.store.Open)
}

// Do makes one transfer.
func (b *Bank) Do(ctx context.Context, client int) error {
	from := rand.IntN(b.accounts)
	to := (from + 1 + rand.IntN(b.accounts-1)) % b.accounts
	amount := 1 + rand.Int64N(largestAmount)
	switch moved, err := b.store.Transfer(ctx, client, from, to, amount); {
	case err != nil:
		return err
	case moved:
		b.tellers[client].moved += uint64(amount) * (weight(to) - weight(from))
	default:
		b.tellers[client].declined++
	}
	return nil
}

// Declined counts the transfers whose payer had too little.
func (b *Bank) Declined() (count int64) {
	for i := range b.tellers {
		count += b.tellers[i].declined
	}
	return count
}

// Checksum sums amount × (payee's weight − payer's) over the transfers. The
// total shows half a transfer; this also shows one that is lost or repeated.
func (b *Bank) Checksum() (sum uint64) {
	for i := range b.tellers {
		sum += b.tellers[i].moved
	}
	return sum
}

// Verify is Audit for this Bank's own transfers.
func (b *Bank) Verify(ctx context.Context) error { return b.Audit(ctx, b.Checksum()) }

// Audit checks that the balances are those left by transfers with that Checksum.
func (b *Bank) Audit(ctx context.Context, checksum uint64) error {
	var count int
	var lowest int64
	b.Total = 0
	err := b.store.Balances(ctx, func(balance int64) {
		b.Total, lowest = b.Total+balance, min(lowest, balance)
		checksum -= uint64(balance-OpeningBalance) * weight(count)
		count++
	})
	switch want := int64(b.accounts) * OpeningBalance; {
	case err != nil:
		return err
	case count != b.accounts:
		return Wrong("there are %d accounts, not %d", count, b.accounts)
	case lowest < 0:
		return Wrong("an account is overdrawn, at %d", lowest)
	case b.Total != want:
		return Wrong("the accounts add up to %d, not %d", b.Total, want)
	case checksum != 0:
		return Wrong("the accounts show a transfer that was lost or repeated")
	}
	return nil
}
