package client_test

import (
	"context"
	"errors"
	"fmt"
	"log"
	"time"

	"github.com/ordaindb/ordain/client"
	"github.com/ordaindb/ordain/txn"
)

func Example() {
	addr, stop := startExampleServer()
	defer stop()

	c, err := client.Dial([]string{addr}, client.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()
	ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
	defer cancel()

	if err := c.Put(ctx, "alice", []byte("15")); err != nil {
		log.Fatal(err)
	}
	transfer := txn.New().
		Require(txn.Value("alice").Ge(txn.Int(10))).
		Add("alice", txn.Int(-10)).
		Add("bob", txn.Int(10)).
		Get("alice")
	for range 2 {
		switch result, err := c.Exec(ctx, transfer); {
		case errors.Is(err, txn.ErrRequireFailed):
			fmt.Println("declined")
		case err != nil:
			log.Fatal(err)
		default:
			fmt.Printf("alice has %s\n", result.Reads[0].Value)
		}
	}
	// Output:
	// alice has 5
	// declined
}
