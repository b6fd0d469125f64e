package wal_test

import (
	"context"
	"fmt"
	"os"

	"github.com/ordaindb/ordain/wal"
)

func Example() {
	dir, err := os.MkdirTemp("", "wal")
	if err != nil {
		panic(err)
	}
	defer os.RemoveAll(dir)

	log, err := wal.Open(dir, wal.Options{})
	if err != nil {
		panic(err)
	}
	defer log.Close()

	if _, err := log.AppendAsync([]byte("debit alice"), nil); err != nil {
		panic(err)
	}
	// When Append returns, its record and all before it are durable.
	if _, err := log.Append(context.Background(), []byte("credit bob")); err != nil {
		panic(err)
	}
	for record, err := range log.Records(1) {
		if err != nil {
			panic(err)
		}
		fmt.Printf("%d %s\n", record.Position, record.Data)
	}
	// Output:
	// 1 debit alice
	// 2 credit bob
}
