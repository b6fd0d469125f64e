package relay

import (
	"context"
	"io"
	"net"
	"sync"
	"sync/atomic"
	"testing"
)

// Relay forwards connections from Addr to a server.
type Relay struct {
	// Addr is where clients connect.
	Addr string
	// Cuts is how many of the next replies are lost along with their connection.
	Cuts atomic.Int64
	// Silent loses every reply and leaves the connection open.
	Silent atomic.Bool

	server atomic.Pointer[string]
}

// Start relays to server until the test ends.
func Start(t testing.TB, server string) *Relay {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	r := &Relay{Addr: listener.Addr().String()}
	r.Redirect(server)
	ctx, cancel := context.WithCancel(context.Background())
	var goroutines sync.WaitGroup
	goroutines.Go(func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			goroutines.Go(func() { r.forward(ctx, client) })
		}
	})
	t.Cleanup(func() {
		cancel()
		listener.Close()
		goroutines.Wait()
	})
	return r
}

// Redirect sends later connections to server. With "", they are closed at once.
func (r *Relay) Redirect(server string) { r.server.Store(&server) }

func (r *Relay) forward(ctx context.Context, client net.Conn) {
	defer client.Close()
	server, err := net.Dial("tcp", *r.server.Load())
	if err != nil {
		return
	}
	hangUp := func() {
		client.Close()
		server.Close()
	}
	defer context.AfterFunc(ctx, hangUp)()
	var requests sync.WaitGroup
	requests.Go(func() {
		// However the copy ends, the connection is over.
		_, _ = io.Copy(server, client)
		hangUp()
	})
	r.forwardReplies(client, server)
	hangUp()
	requests.Wait()
}

// forwardReplies follows the HTTP/2 frames, so as to let the handshake pass.
func (r *Relay) forwardReplies(client io.Writer, server io.Reader) {
	const headerSize, dataFrame = 9, 0
	for {
		frame := make([]byte, headerSize)
		if _, err := io.ReadFull(server, frame); err != nil {
			return
		}
		frame = append(frame, make([]byte, int(frame[0])<<16|int(frame[1])<<8|int(frame[2]))...)
		if _, err := io.ReadFull(server, frame[headerSize:]); err != nil {
			return
		}
		if frame[3] == dataFrame && r.Silent.Load() {
			continue
		}
		if frame[3] == dataFrame && r.Cuts.Load() > 0 {
			r.Cuts.Add(-1)
			return
		}
		if _, err := client.Write(frame); err != nil {
			return
		}
	}
}
