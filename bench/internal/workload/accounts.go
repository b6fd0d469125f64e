package workload

import (
	"context"
	"errors"
	"strconv"

	"github.com/ordaindb/ordain/txn"
)

type accounts struct {
	Space
	accounts []account
	txns     []*txn.Txn
}

type account struct {
	key string
	// solvent is built once, since building a condition allocates.
	solvent txn.Cond
}

// Accounts keeps a Bank's accounts in s.
func (s Space) Accounts(count, clients int) Accounts {
	a := &accounts{Space: s, accounts: make([]account, count), txns: newTxns(clients)}
	for i, key := range AccountKeys(s.Prefix, count) {
		a.accounts[i] = account{key, txn.Value(key).Ge(txn.Int(largestAmount))}
	}
	return a
}

func (a *accounts) Open(ctx context.Context, first, end int) error {
	t := txn.New()
	for _, account := range a.accounts[first:end] {
		t.Put(account.key, txn.Int(OpeningBalance))
	}
	return a.write(ctx, t)
}

func (a *accounts) Transfer(ctx context.Context, client, from, to int, amount int64) (bool, error) {
	payer, payee := &a.accounts[from], &a.accounts[to]
	_, err := a.DB.Exec(ctx, a.txns[client].Reset().Require(payer.solvent).Add(payer.key, txn.Int(-amount)).Add(payee.key, txn.Int(amount)))
	if errors.Is(err, txn.ErrRequireFailed) {
		return false, nil
	}
	return err == nil, err
}

func (a *accounts) Balances(ctx context.Context, visit func(int64)) error {
	return a.Each(ctx, "", func(item txn.Item) error {
		balance, err := integer(item)
		visit(balance)
		return err
	})
}

func integer(item txn.Item) (int64, error) {
	n, err := strconv.ParseInt(string(item.Value), 10, 64)
	if err != nil {
		return 0, Wrong("%s holds %.40q, which is no integer", item.Key, item.Value)
	}
	return n, nil
}
