package server_test

import (
	"context"
	"fmt"
	"log"
	"net"
	"os"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/client"
	"github.com/ordaindb/ordain/server"
)

func Example() {
	dir, err := os.MkdirTemp("", "ordain-example-")
	if err != nil {
		log.Fatal(err)
	}
	defer os.RemoveAll(dir)
	db, err := ordain.Open(dir, ordain.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer db.Close()

	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		log.Fatal(err)
	}
	s := server.New(db, server.Options{})
	defer s.Stop()
	go func() {
		if err := s.Serve(listener); err != nil {
			log.Print(err)
		}
	}()

	c, err := client.Dial([]string{listener.Addr().String()}, client.Options{})
	if err != nil {
		log.Fatal(err)
	}
	defer c.Close()
	status, err := c.Status(context.Background())
	fmt.Println(status.Serving, err)
	// Output: true <nil>
}
