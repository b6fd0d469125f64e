package connlimit

import (
	"errors"
	"net"
	"slices"
	"testing"
	"time"
)

// rig is a Limiter on loopback, with a clock that the test moves.
type rig struct {
	*Limiter
	t        *testing.T
	listener net.Listener
	clock    time.Duration
	conns    []*Conn
}

func newRig(t *testing.T, limit int) *rig {
	inner, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	r := &rig{Limiter: New(limit), t: t}
	r.now = func() time.Duration { return r.clock }
	r.listener = r.Listen(inner)
	t.Cleanup(func() {
		r.listener.Close()
		r.CloseAll()
	})
	return r
}

func (r *rig) connect() *Conn {
	r.clock++
	client, err := net.Dial("tcp", r.listener.Addr().String())
	if err != nil {
		r.t.Fatal(err)
	}
	r.t.Cleanup(func() { client.Close() })
	accepted, err := r.listener.Accept()
	if err != nil {
		r.t.Fatal(err)
	}
	c := Of(accepted.LocalAddr())
	r.conns = append(r.conns, c)
	return c
}

// wantOpen takes connections by the order in which they were made.
func (r *rig) wantOpen(want ...int) {
	r.t.Helper()
	var open []int
	for i, c := range r.conns {
		if !errors.Is(c.SetDeadline(time.Time{}), net.ErrClosed) {
			open = append(open, i)
		}
	}
	if !slices.Equal(open, want) {
		r.t.Fatalf("the connections %v are open, want %v", open, want)
	}
}

func TestNewConnectionsDisplaceOnlyEachOther(t *testing.T) {
	r := newRig(t, 4)
	r.connect().Admit(false)
	r.clock += time.Hour
	for range 9 {
		r.connect()
	}
	r.wantOpen(0, 7, 8, 9)
	r.conns[8].Close()
	r.connect()
	r.wantOpen(0, 7, 9, 10)
	r.CloseNew(0)
	r.wantOpen(0)
}

func TestAClientDisplacesOnlyAnIdleClient(t *testing.T) {
	r := newRig(t, 4)
	for range r.Clients() {
		r.connect().Admit(false)
	}
	late := r.connect()
	if late.Admit(false) {
		t.Fatal("a client was admitted past the limit")
	}
	r.conns[0].Pin()
	r.clock += idleAfter
	if _, err := r.conns[1].Write([]byte("busy")); err != nil {
		t.Fatal(err)
	}
	if !late.Admit(false) {
		t.Fatal("an idle client kept another out")
	}
	r.wantOpen(0, 1, 3)
}

func TestAPeerGetsInPastBusyClients(t *testing.T) {
	r := newRig(t, 4)
	for range 8 {
		r.connect().Admit(false)
	}
	if !r.connect().Admit(true) {
		t.Fatal("the peer was refused")
	}
	r.wantOpen(0, 1, 2, 8)
}

func TestStrikesCloseAConnection(t *testing.T) {
	r := newRig(t, 4)
	c := r.connect()
	for range maxStrikes {
		r.wantOpen(0)
		c.Strike()
	}
	r.wantOpen()
}
