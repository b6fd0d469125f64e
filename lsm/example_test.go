package lsm_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/ordaindb/ordain/lsm"
)

func Example() {
	dir, err := os.MkdirTemp("", "lsm")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	store, err := lsm.Open(dir, lsm.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer store.Close()

	store.Put([]byte("alice"), lsm.Value{Data: []byte("100"), Timestamp: 1})
	store.Put([]byte("alice"), lsm.Value{Data: []byte("90"), Timestamp: 2})
	store.Put([]byte("bob"), lsm.Value{Data: []byte("10"), Timestamp: 2})
	store.Checkpoint([]byte("log position 2"), 1)
	if err := store.Wait(context.Background()); err != nil {
		log.Fatal(err)
	}
	fmt.Printf("durable up to %s\n", store.State())

	before, err := store.Get([]byte("alice"), 1)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("alice had %s\n", before.Data)

	it, err := store.NewIterator(lsm.IterOptions{At: lsm.Latest})
	if err != nil {
		log.Fatal(err)
	}
	for it.Next() {
		fmt.Printf("%s has %s\n", it.Key(), it.Value().Data)
	}
	if err := it.Close(); err != nil {
		log.Fatal(err)
	}
	// Output:
	// durable up to log position 2
	// alice had 100
	// alice has 90
	// bob has 10
}
