package connlimit

import (
	"net"
	"sync/atomic"
	"time"
)

// Conn is a connection that a Limiter counts.
type Conn struct {
	net.Conn
	limiter *Limiter
	// active is when bytes last passed, by the limiter's clock.
	active        atomic.Int64
	pins, strikes atomic.Int32
}

// localAddr leads back to its connection: an address is all that gRPC and
// net/http show a handler of one.
type localAddr struct {
	net.Addr
	conn *Conn
}

// Of returns the connection whose LocalAddr is local. It must be a Limiter's.
func Of(local net.Addr) *Conn { return local.(localAddr).conn }

// LocalAddr returns an address that Of takes.
func (c *Conn) LocalAddr() net.Addr { return localAddr{c.Conn.LocalAddr(), c} }

// Admit gives c one of the clients' places, unless it has one. It reports false
// if all are in use. A peer is always admitted.
func (c *Conn) Admit(peer bool) bool {
	displaced, admitted := c.limiter.admit(c, peer)
	displaced.drop()
	return admitted
}

// Pin keeps c from being displaced, however quiet it is, until Unpin.
func (c *Conn) Pin() { c.pins.Add(1) }

// Unpin undoes one Pin.
func (c *Conn) Unpin() {
	c.touch()
	c.pins.Add(-1)
}

// maxStrikes is the number of strikes at which a connection is closed.
const maxStrikes = 16

// Strike notes that c has left memory behind which only its end is sure to free.
func (c *Conn) Strike() {
	if c.strikes.Add(1) >= maxStrikes {
		c.drop()
	}
}

func (c *Conn) Read(p []byte) (int, error) {
	n, err := c.Conn.Read(p)
	c.touch()
	return n, err
}

func (c *Conn) Write(p []byte) (int, error) {
	n, err := c.Conn.Write(p)
	c.touch()
	return n, err
}

// Close closes c and frees its place.
func (c *Conn) Close() error {
	defer c.limiter.remove(c)
	return c.Conn.Close()
}

// drop closes c, unless it is nil. Its server finds out by reading.
func (c *Conn) drop() {
	if c != nil {
		_ = c.Close()
	}
}

func (c *Conn) touch() { c.active.Store(int64(c.limiter.now())) }

func (c *Conn) lastActive() time.Duration { return time.Duration(c.active.Load()) }
