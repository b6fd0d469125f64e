package main

import (
	"context"
	"errors"
	"net"
	"testing"
	"time"

	"github.com/ordaindb/ordain/client"
	"github.com/ordaindb/ordain/txn"
)

func TestAClientBuysUntilTheMoneyRunsOut(t *testing.T) {
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	check(err)
	ctx, stop := context.WithTimeout(t.Context(), time.Minute)
	dir, served := t.TempDir(), make(chan error)
	go func() { served <- serve(ctx, dir, listener) }()
	defer func() {
		stop()
		check(<-served)
	}()
	c, err := client.Dial([]string{listener.Addr().String()}, client.Options{})
	check(err)
	defer c.Close()

	_, err = c.Exec(ctx, txn.New().Put("stock/tea", txn.Int(3)).Put("price/tea", txn.Int(4)).Put("balance/alice", txn.Int(7)))
	check(err)
	order := txn.New().Call("buy", 1, []byte("alice tea"))
	if result, err := c.Exec(ctx, order); string(result.Output) != "alice paid 4 for tea" {
		t.Errorf("got %q, %v", result.Output, err)
	}
	if _, err := c.Exec(ctx, order); !errors.Is(err, txn.ErrProcedureFailed) {
		t.Errorf("got %v", err)
	}
	if stock, err := c.Get(ctx, "stock/tea"); string(stock) != "2" {
		t.Errorf("the stock is %q, %v", stock, err)
	}
}
