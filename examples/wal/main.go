// Wal uses the write-ahead log without the database: it makes a list in memory
// durable, and rebuilds it after a restart.
package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/ordaindb/ordain/examples/internal/scratch"
	"github.com/ordaindb/ordain/wal"
)

func main() { scratch.Run(run) }

type list struct {
	log   *wal.Log
	items []string
}

func open(dir string) (*list, error) {
	log, err := wal.Open(dir, wal.Options{})
	if err != nil {
		return nil, err
	}
	l := &list{log: log}
	for record, err := range log.Records(0) {
		if err != nil {
			return nil, errors.Join(err, log.Close())
		}
		l.items = append(l.items, string(record.Data))
	}
	return l, nil
}

// add shows an item only once it is durable.
func (l *list) add(ctx context.Context, item string) error {
	if _, err := l.log.Append(ctx, []byte(item)); err != nil {
		return err
	}
	l.items = append(l.items, item)
	return nil
}

func run(ctx context.Context, dir string) error {
	for _, item := range []string{"bread", "milk", "tea"} {
		l, err := open(dir)
		if err != nil {
			return err
		}
		fmt.Println("recovered", l.items)
		if err := errors.Join(l.add(ctx, item), l.log.Close()); err != nil {
			return err
		}
	}
	return nil
}
