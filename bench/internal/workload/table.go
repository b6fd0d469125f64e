package workload

import (
	"context"
	"errors"

	"github.com/ordaindb/ordain/txn"
)

type table struct {
	Space
	txns []*txn.Txn
}

// Table keeps YCSB's records in s. Their Shape must have its Prefix.
func (s Space) Table(clients int) Table { return &table{s, newTxns(clients)} }

func (t *table) Load(ctx context.Context, rows []Row) error {
	x := txn.New()
	for _, row := range rows {
		x.Put(string(row.Key), txn.Bytes(row.Value))
	}
	return t.write(ctx, x)
}

func (t *table) Get(ctx context.Context, key []byte, visit func([]byte) error) error {
	item, err := t.DB.Read(ctx, string(key), txn.ReadOptions{})
	if err != nil && !errors.Is(err, txn.ErrNotFound) {
		return err
	}
	return visit(item.Value)
}

func (t *table) Put(ctx context.Context, client int, key, value []byte) error {
	_, err := t.DB.Exec(ctx, t.txns[client].Reset().Put(string(key), txn.Bytes(value)))
	return err
}

func (t *table) Scan(ctx context.Context, from []byte, limit int, visit func([]byte) error) error {
	for item, err := range t.DB.Scan(ctx, txn.Range{Prefix: t.Prefix, From: string(from), Limit: limit}) {
		if err == nil {
			err = visit(item.Value)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (t *table) All(ctx context.Context, visit func(Row) error) error {
	return t.Each(ctx, "", func(item txn.Item) error { return visit(Row{[]byte(item.Key), item.Value}) })
}
