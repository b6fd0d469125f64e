package main

import (
	"context"
	"time"

	bolt "go.etcd.io/bbolt"

	"github.com/ordaindb/ordain/bench/internal/workload"
)

var bucket = []byte("accounts")

type boltAccounts struct {
	db   *bolt.DB
	keys [][]byte
	// update is Update for a lone client, and otherwise Batch.
	update func(func(*bolt.Tx) error) error
}

func openBolt(_ context.Context, s *site, count, clients int) (workload.Accounts, error) {
	// The free list is rebuilt after a crash, so not syncing it loses nothing.
	db, err := bolt.Open(s.path("data"), 0o600, &bolt.Options{NoFreelistSync: true, FreelistType: bolt.FreelistMapType, InitialMmapSize: memory})
	if err != nil {
		return nil, err
	}
	s.onClose(db.Close)
	// A batch starts as soon as every client has joined it.
	db.MaxBatchSize, db.MaxBatchDelay = clients, time.Millisecond
	b := &boltAccounts{db, accountKeys(count), db.Batch}
	if clients == 1 {
		b.update = db.Update
	}
	return b, nil
}

func (b *boltAccounts) Open(_ context.Context, first, end int) error {
	return b.db.Update(func(tx *bolt.Tx) error {
		accounts, err := tx.CreateBucketIfNotExists(bucket)
		if err != nil {
			return err
		}
		// No key is ever added, so pages need no room to grow.
		accounts.FillPercent = 1
		return openAccounts(b.keys[first:end], accounts.Put)
	})
}

func (b *boltAccounts) Transfer(_ context.Context, _, from, to int, amount int64) (moved bool, err error) {
	err = b.update(func(tx *bolt.Tx) (err error) {
		accounts := tx.Bucket(bucket)
		accounts.FillPercent = 1
		moved, err = move(b.keys[from], b.keys[to], amount, func(key []byte) (int64, error) { return decodeBalance(accounts.Get(key)), nil }, accounts.Put)
		return err
	})
	return moved, err
}

func (b *boltAccounts) Balances(_ context.Context, visit func(int64)) error {
	return b.db.View(func(tx *bolt.Tx) error {
		return tx.Bucket(bucket).ForEach(func(_, value []byte) error {
			visit(decodeBalance(value))
			return nil
		})
	})
}
