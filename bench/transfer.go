package bench

import (
	"context"
	crand "crypto/rand"
	"errors"
	"fmt"
	"iter"
	"math/rand/v2"
	"slices"
	"strconv"

	"github.com/ordaindb/ordain/txn"
)

const (
	openingBalance = 1_000_000
	largestAmount  = 10
	maxAccounts    = 100_000_000
	// accountsPerStep is how many accounts are made, checked or removed at once.
	accountsPerStep = 4096
)

// Database is what a workload needs of an ordain.DB or a client.Client.
type Database interface {
	Exec(context.Context, *txn.Txn) (txn.Result, error)
	Scan(context.Context, txn.Range) iter.Seq2[txn.Item, error]
}

// TransferOptions configures Transfer.
type TransferOptions struct {
	Load
	// Accounts is at least 2. The fewer there are, the more transfers conflict.
	Accounts int
}

// TransferReport is the result of Transfer.
type TransferReport struct {
	Measurement
	Accounts int `json:"accounts"`
	// Declined counts the operations whose payer had too little.
	Declined int64 `json:"declined"`
	// Total is the sum of the balances, read at the end.
	Total int64 `json:"total"`
}

// Transfer moves money between random accounts. Each transfer is one durable
// transaction that checks the payer's balance and changes both.
//
// The accounts live under a random prefix in "bench/" that held nothing before,
// and are removed at the end. They stay if they fail the check, as evidence.
func Transfer(ctx context.Context, db Database, o TransferOptions) (TransferReport, error) {
	if err := o.check(); err != nil {
		return TransferReport{}, err
	}
	if o.Accounts < 2 || o.Accounts > maxAccounts {
		return TransferReport{}, invalid("the number of accounts must be from 2 to %d", maxAccounts)
	}
	b := newBank(db, o)
	if err := b.checkUnused(ctx); err != nil {
		return TransferReport{}, err
	}
	report, err := b.run(ctx)
	if errors.Is(err, txn.ErrCorruption) {
		return TransferReport{}, err
	}
	if failure := b.forAll(context.WithoutCancel(ctx), (*txn.Txn).Delete); failure != nil {
		err = errors.Join(err, fmt.Errorf("keys may be left under %s: %w", b.prefix, failure))
	}
	return report, err
}

type bank struct {
	db Database
	TransferOptions
	prefix   string
	accounts []account
	tellers  []teller
}

type account struct {
	key string
	// solvent is built once, since building a condition allocates.
	solvent txn.Cond
}

// teller is one client's state.
type teller struct {
	txn      *txn.Txn
	declined int64
	// moved sums amount × (payee's weight − payer's) over its transfers. The
	// total shows half a transfer; this also shows one that is lost or repeated.
	moved uint64
	_     [40]byte // Keeps tellers on different cache lines.
}

// weight is a hash of the account's number, so that errors do not cancel out.
func weight(account int) uint64 {
	w := uint64(account+1) * 0x9e3779b97f4a7c15
	return (w ^ w>>32) * 0xd6e8feb86659fd93
}

func newBank(db Database, o TransferOptions) *bank {
	b := &bank{
		db: db, TransferOptions: o, prefix: "bench/" + crand.Text()[:8] + "/",
		accounts: make([]account, o.Accounts), tellers: make([]teller, o.Clients),
	}
	digits := len(strconv.Itoa(o.Accounts - 1))
	for i := range b.accounts {
		key := fmt.Sprintf("%s%0*d", b.prefix, digits, i)
		b.accounts[i] = account{key, txn.Value(key).Ge(txn.Int(largestAmount))}
	}
	for i := range b.tellers {
		b.tellers[i].txn = txn.New()
	}
	return b
}

func (b *bank) checkUnused(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, b.timeout())
	defer cancel()
	for _, err := range b.db.Scan(ctx, txn.Range{Prefix: b.prefix, Limit: 1}) {
		if err != nil {
			return err
		}
		return invalid("there are keys under %s already: run again for another prefix", b.prefix)
	}
	return nil
}

func (b *bank) run(ctx context.Context) (TransferReport, error) {
	err := b.forAll(ctx, func(t *txn.Txn, key string) *txn.Txn { return t.Put(key, txn.Int(openingBalance)) })
	if err != nil {
		return TransferReport{}, err
	}
	report := TransferReport{Accounts: b.Accounts}
	if report.Measurement, err = b.Load.run(ctx, b.transfer); err != nil {
		return TransferReport{}, err
	}
	var moved uint64
	for _, t := range b.tellers {
		report.Declined += t.declined
		moved += t.moved
	}
	if report.Total, err = b.audit(ctx, moved); err != nil {
		return TransferReport{}, err
	}
	return report, nil
}

func (b *bank) transfer(ctx context.Context, client int) error {
	t := &b.tellers[client]
	from := rand.IntN(b.Accounts)
	to := (from + 1 + rand.IntN(b.Accounts-1)) % b.Accounts
	amount := 1 + rand.Int64N(largestAmount)
	payer, payee := &b.accounts[from], &b.accounts[to]
	_, err := b.db.Exec(ctx, t.txn.Reset().Require(payer.solvent).Add(payer.key, txn.Int(-amount)).Add(payee.key, txn.Int(amount)))
	switch {
	case err == nil:
		t.moved += uint64(amount) * (weight(to) - weight(from))
	case errors.Is(err, txn.ErrRequireFailed):
		t.declined++
	default:
		return err
	}
	return nil
}

// audit returns the total, if the balances are those that the transfers leave.
func (b *bank) audit(ctx context.Context, moved uint64) (total int64, err error) {
	index := 0
	err = b.inSteps(ctx, (*txn.Txn).Get, func(read txn.Read) error {
		balance, err := read.Int()
		if err != nil || !read.Found || balance < 0 {
			return wrongResult("account %s holds %q", read.Key, read.Value)
		}
		total += balance
		moved -= uint64(balance-openingBalance) * weight(index)
		index++
		return nil
	})
	switch want := int64(b.Accounts) * openingBalance; {
	case err != nil:
		return 0, err
	case total != want:
		return 0, wrongResult("the accounts under %s add up to %d, not %d", b.prefix, total, want)
	case moved != 0:
		return 0, wrongResult("the accounts under %s show a transfer that was lost or repeated", b.prefix)
	}
	return total, nil
}

func (b *bank) forAll(ctx context.Context, operation func(*txn.Txn, string) *txn.Txn) error {
	return b.inSteps(ctx, operation, nil)
}

// inSteps applies operation to every account, and passes what it reads to visit.
func (b *bank) inSteps(ctx context.Context, operation func(*txn.Txn, string) *txn.Txn, visit func(txn.Read) error) error {
	for accounts := range slices.Chunk(b.accounts, accountsPerStep) {
		t := txn.New()
		for _, a := range accounts {
			operation(t, a.key)
		}
		step, cancel := context.WithTimeout(ctx, b.timeout())
		result, err := b.db.Exec(step, t)
		cancel()
		if err != nil {
			return err
		}
		for _, read := range result.Reads {
			if err := visit(read); err != nil {
				return err
			}
		}
	}
	return nil
}
