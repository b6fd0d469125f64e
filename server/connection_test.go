package server

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc"

	"github.com/ordaindb/ordain"
	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/client"
	"github.com/ordaindb/ordain/internal/frontend/connlimit"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/txn"
)

// countingConn counts what a client writes.
type countingConn struct {
	net.Conn
	written atomic.Int64
}

func (c *countingConn) dial(_ context.Context, addr string) (_ net.Conn, err error) {
	c.Conn, err = net.Dial("tcp", addr)
	return c, err
}

func (c *countingConn) Write(p []byte) (int, error) {
	c.written.Add(int64(len(p)))
	return c.Conn.Write(p)
}

// readListener calls reading whenever a server reads one of its connections.
type readListener struct {
	net.Listener
	reading func()
}

type readConn struct {
	net.Conn
	reading func()
}

func (l readListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return readConn{conn, l.reading}, err
}

func (c readConn) Read(p []byte) (int, error) {
	c.reading()
	return c.Conn.Read(p)
}

func minute(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return ctx
}

func newDB(t *testing.T) *ordain.DB {
	db := must(ordain.Open(t.TempDir(), ordain.Options{}))
	t.Cleanup(func() { db.Close() })
	return db
}

func serveOn(t *testing.T, s *Server, listener net.Listener) {
	go func() { must(0, s.Serve(listener)) }()
	t.Cleanup(s.Stop)
}

func dialClient(t *testing.T, addrs ...string) *client.Client {
	c := must(client.Dial(addrs, client.Options{}))
	t.Cleanup(func() { c.Close() })
	return c
}

func TestIdleConnectionsKeepNobodyOut(t *testing.T) {
	t.Parallel()
	const limit = 4
	s, listener, ctx := New(newDB(t), Options{}), loopback(), minute(t)
	s.gate.conns = connlimit.New(limit)
	serveOn(t, s, listener)
	addr := listener.Addr().String()

	closed := make(chan struct{}, 5*limit)
	for range cap(closed) {
		silent := must(net.Dial("tcp", addr))
		defer silent.Close()
		go func() {
			_, _ = io.Copy(io.Discard, silent)
			closed <- struct{}{}
		}()
	}
	for range cap(closed) - limit {
		select {
		case <-closed:
		case <-ctx.Done():
			t.Fatal("connections past the limit stay open")
		}
	}
	// Each of these leaves a pipeline open.
	var clients []*client.Client
	for range limit + 1 {
		c := dialClient(t, addr)
		must(0, c.Put(ctx, "k", nil))
		clients = append(clients, c)
	}
	must(0, clients[0].Put(ctx, "k", nil))
}

func TestStopDoesNotWaitForAHandshake(t *testing.T) {
	for name, c := range map[string]struct {
		config *tls.Config
		sent   string
	}{
		"nothing":         {nil, ""},
		"half a preface":  {nil, "PRI * HTTP/2"},
		"half a greeting": {&tls.Config{MinVersion: tls.VersionTLS13}, "\x16\x03\x01\x02\x00\x01"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := New(newDB(t), Options{TLS: c.config, StopTimeout: time.Hour})
			reading := make(chan struct{})
			listener := readListener{loopback(), sync.OnceFunc(func() { close(reading) })}
			serveOn(t, s, listener)
			conn := must(net.Dial("tcp", listener.Addr().String()))
			defer conn.Close()
			must(io.WriteString(conn, c.sent))
			<-reading
			go s.Stop()
			must(0, conn.SetDeadline(time.Now().Add(handshakeTimeout-time.Second)))
			if _, err := io.Copy(io.Discard, conn); errors.Is(err, os.ErrDeadlineExceeded) {
				t.Errorf("the stop left the connection open: %v", err)
			}
		})
	}
}

func TestStopLeavesAStuckCallBehind(t *testing.T) {
	entered, release := make(chan struct{}), make(chan struct{})
	stuck := txn.Procedure{Name: "stuck", Version: 1,
		Keys: func(txn.Reader, []byte) (txn.Keys, error) {
			close(entered)
			<-release
			return txn.Keys{}, nil
		},
		Run: func(txn.Call, []byte) ([]byte, error) { return nil, nil },
	}
	f := startOn(t, ordain.Options{Procedures: []txn.Procedure{stuck}}, Options{StopTimeout: 50 * time.Millisecond})
	defer close(release)
	stream := must(f.conn.NewStream(f.ctx, &grpc.StreamDesc{}, pb.OrdainService_Explain_FullMethodName))
	must(0, stream.SendMsg(&pb.ExplainRequest{Transaction: &pb.Transaction{Encoded: txn.New().Call("stuck", 1, nil).Encoded()}}))
	<-entered
	var stopped atomic.Bool
	go func() {
		f.server.Stop()
		stopped.Store(true)
	}()
	f.eventually(t, stopped.Load)
}

func TestANodeThatHangsIsReportedAsNotServing(t *testing.T) {
	var asked atomic.Int32
	r := newReporter(func(context.Context) (ordain.Status, error) {
		asked.Add(1)
		<-t.Context().Done()
		return ordain.Status{Serving: true}, nil
	})
	for range 3 {
		ctx, cancel := context.WithTimeout(t.Context(), 10*time.Millisecond)
		if report := must(r.report(ctx)); report.Serving || report.Problem == "" {
			t.Errorf("got %+v", report)
		}
		cancel()
	}
	if asked.Load() > 1 {
		t.Errorf("%d goroutines are stuck", asked.Load())
	}
}

func TestABusyServerNamesItsLimit(t *testing.T) {
	s, listener := New(newDB(t), Options{}), loopback()
	s.gate.conns = connlimit.New(4)
	serveOn(t, s, listener)
	other := s.gate.conns.Listen(loopback())
	defer other.Close()
	for range s.gate.conns.Clients() {
		defer must(net.Dial("tcp", other.Addr().String())).Close()
		busy := connlimit.Of(must(other.Accept()).LocalAddr())
		defer busy.Close()
		busy.Admit(false)
		busy.Pin()
	}
	conn := must(grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(rpc.Credentials(nil))))
	defer conn.Close()
	_, err := pb.NewOrdainServiceClient(conn).Status(minute(t), &pb.StatusRequest{})
	wantReason(t, err, txn.ErrUnavailable)
}
