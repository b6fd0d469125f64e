// Procedures is a server with a transaction of its own, written in Go:
//
//	go run ./examples/procedures &
//	ordain txn 'put stock/tea 3; put price/tea 4; put balance/alice 10'
//	ordain txn 'call buy 1 "alice tea"'
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"log"
	"net"
	"os"
	"os/signal"
	"strconv"
	"strings"
	"syscall"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/server"
	"github.com/ordaindb/ordain/txn"
)

// buy takes a customer and a product, and sells one piece. Every replica and
// every recovery runs it again, so a change to it is a new version.
var buy = txn.Procedure{
	Name:    "buy",
	Version: 1,
	Keys: func(_ txn.Reader, args []byte) (txn.Keys, error) {
		customer, product, ok := strings.Cut(string(args), " ")
		if !ok {
			return txn.Keys{}, errors.New("expected a customer and a product")
		}
		return txn.Keys{Reads: []string{"price/" + product}, Writes: []string{"stock/" + product, "balance/" + customer}}, nil
	},
	Run: func(c txn.Call, args []byte) ([]byte, error) {
		customer, product, _ := strings.Cut(string(args), " ")
		price, err := number(c, "price/"+product)
		if err != nil {
			return nil, err
		}
		// An error undoes all that the call has written.
		if err := errors.Join(take(c, "stock/"+product, 1), take(c, "balance/"+customer, price)); err != nil {
			return nil, err
		}
		return fmt.Appendf(nil, "%s paid %d for %s", customer, price, product), nil
	},
}

func number(c txn.Call, key string) (int, error) {
	value, found := c.Get(key)
	if !found {
		return 0, fmt.Errorf("there is no %s", key)
	}
	return strconv.Atoi(string(value))
}

func take(c txn.Call, key string, amount int) error {
	have, err := number(c, key)
	if err != nil {
		return err
	}
	if have < amount {
		return fmt.Errorf("%s is only %d", key, have)
	}
	c.Put(key, []byte(strconv.Itoa(have-amount)))
	return nil
}

// serve runs until ctx ends. For a node of a cluster, server.NewMember takes the
// place of ordain.Open and server.New.
func serve(ctx context.Context, dir string, listener net.Listener) error {
	db, err := ordain.Open(dir, ordain.Options{Procedures: []txn.Procedure{buy}})
	if err != nil {
		return err
	}
	s := server.New(db, server.Options{})
	context.AfterFunc(ctx, s.Stop)
	err = s.Serve(listener)
	s.Stop()
	return errors.Join(err, db.Close())
}

func main() {
	dir := flag.String("dir", "shop-data", "the data directory")
	port := flag.Int("port", 7450, "the port to listen on, on loopback")
	flag.Parse()
	listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", *port))
	if err != nil {
		log.Fatal(err)
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err = serve(ctx, *dir, listener)
	if stop(); err != nil {
		log.Fatal(err)
	}
}
