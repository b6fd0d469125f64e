package client_test

import (
	"context"
	"errors"
	"log"
	"net"
	"os"
	"testing"
	"time"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/client"
	"github.com/ordaindb/ordain/server"
)

func must[T any](v T, err error) T {
	if err != nil {
		log.Panic(err)
	}
	return v
}

func serve(db *ordain.DB) (addr string, stop func()) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	s := server.New(db, server.Options{})
	go func() { must(0, s.Serve(listener)) }()
	return listener.Addr().String(), s.Stop
}

func startExampleServer() (addr string, stop func()) {
	dir := must(os.MkdirTemp("", "ordain-example-"))
	db := must(ordain.Open(dir, ordain.Options{}))
	addr, stopServer := serve(db)
	return addr, func() {
		stopServer()
		must(0, errors.Join(db.Close(), os.RemoveAll(dir)))
	}
}

func openDB(t testing.TB) *ordain.DB {
	db := must(ordain.Open(t.TempDir(), ordain.Options{}))
	t.Cleanup(func() { db.Close() })
	return db
}

func startServer(t testing.TB, db *ordain.DB) string {
	addr, stop := serve(db)
	t.Cleanup(stop)
	return addr
}

func dial(t testing.TB, addrs ...string) *client.Client {
	c := must(client.Dial(addrs, client.Options{}))
	t.Cleanup(func() { c.Close() })
	return c
}

// within returns a context that ends after d.
func within(t testing.TB, d time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), d)
	t.Cleanup(cancel)
	return ctx
}

// patient returns a context that only a hang would exhaust.
func patient(t testing.TB) context.Context { return within(t, time.Minute) }

func wantError(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func wantValue(t testing.TB, db database, key, want string) {
	t.Helper()
	if got, err := db.Get(patient(t), key); err != nil || string(got) != want {
		t.Fatalf("%.40q is %.40q, %v; want %.40q", key, got, err, want)
	}
}
