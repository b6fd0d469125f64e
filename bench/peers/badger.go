package main

import (
	"context"
	"errors"

	"github.com/dgraph-io/badger/v4"

	"github.com/ordaindb/ordain/bench/internal/workload"
)

type badgerAccounts struct {
	db   *badger.DB
	keys [][]byte
}

func openBadger(_ context.Context, s *site, count, _ int) (workload.Accounts, error) {
	o := badger.DefaultOptions(s.path("data")).WithSyncWrites(true).WithMetricsEnabled(false).WithLoggingLevel(badger.ERROR)
	db, err := badger.Open(o.WithBlockCacheSize(memory - int64(o.NumMemtables)*o.MemTableSize))
	if err != nil {
		return nil, err
	}
	s.onClose(db.Close)
	return &badgerAccounts{db, accountKeys(count)}, nil
}

func (b *badgerAccounts) Open(_ context.Context, first, end int) error {
	batch := b.db.NewWriteBatch()
	defer batch.Cancel()
	if err := openAccounts(b.keys[first:end], batch.Set); err != nil {
		return err
	}
	return batch.Flush()
}

func badgerBalance(item *badger.Item) (balance int64, err error) {
	err = item.Value(func(value []byte) error {
		balance = decodeBalance(value)
		return nil
	})
	return balance, err
}

func (b *badgerAccounts) Transfer(ctx context.Context, _, from, to int, amount int64) (moved bool, err error) {
	for {
		err = b.db.Update(func(tx *badger.Txn) (err error) {
			moved, err = move(b.keys[from], b.keys[to], amount, func(key []byte) (int64, error) {
				item, err := tx.Get(key)
				if err != nil {
					return 0, err
				}
				return badgerBalance(item)
			}, tx.Set)
			return err
		})
		if !errors.Is(err, badger.ErrConflict) || ctx.Err() != nil {
			return moved, err
		}
	}
}

func (b *badgerAccounts) Balances(_ context.Context, visit func(int64)) error {
	return b.db.View(func(tx *badger.Txn) error {
		it := tx.NewIterator(badger.IteratorOptions{})
		defer it.Close()
		for it.Rewind(); it.Valid(); it.Next() {
			balance, err := badgerBalance(it.Item())
			if err != nil {
				return err
			}
			visit(balance)
		}
		return nil
	})
}
