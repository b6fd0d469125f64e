package connlimit

import (
	"net"
	"sync"
	"time"
)

const (
	usualDescriptorLimit = 1024
	// maxNew bounds the memory that callers can take without a credential.
	maxNew = 1024
	// idleAfter is how long an admitted connection has to be quiet before it
	// gives way to another.
	idleAfter = 2 * time.Second
)

// ServiceLimit is the limit for a database's gRPC service: almost half of the
// process's descriptors. Tables take a quarter, and the rest is for the log,
// files being written, links to peers and metrics.
func ServiceLimit() int { return min(max(descriptorLimit()/2-16, 8), 16384) }

// MetricsLimit is the limit for the metrics listener beside that service.
func MetricsLimit() int { return min(max(descriptorLimit()/32, 4), 64) }

// Limiter bounds the connections of its listeners together.
type Limiter struct {
	limit int
	// now is the time since the Limiter was made.
	now func() time.Duration

	mu              sync.Mutex
	fresh, admitted map[*Conn]struct{}
}

// New returns a Limiter that keeps up to limit connections open.
func New(limit int) *Limiter {
	start := time.Now()
	return &Limiter{
		limit: limit, now: func() time.Duration { return time.Since(start) },
		fresh: map[*Conn]struct{}{}, admitted: map[*Conn]struct{}{},
	}
}

// Clients is the number of connections that Admit lets in.
func (l *Limiter) Clients() int { return l.limit - l.limit/4 }

// Listen returns a listener whose connections count against the limit.
func (l *Limiter) Listen(inner net.Listener) net.Listener { return listener{inner, l} }

type listener struct {
	net.Listener
	limiter *Limiter
}

func (l listener) Accept() (net.Conn, error) {
	for {
		inner, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		c := &Conn{Conn: inner, limiter: l.limiter}
		c.touch()
		displaced := l.limiter.add(c)
		displaced.drop()
		if displaced != c {
			return c, nil
		}
	}
}

// add returns the connection that has to go, if any. That may be c.
func (l *Limiter) add(c *Conn) (displaced *Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if len(l.fresh)+len(l.admitted) >= l.limit || len(l.fresh) >= maxNew {
		displaced = l.takeQuietest(l.fresh, 0)
		if displaced == nil {
			return c
		}
	}
	l.fresh[c] = struct{}{}
	return displaced
}

// admit also returns the connection that has to go for c, if any.
func (l *Limiter) admit(c *Conn, peer bool) (displaced *Conn, admitted bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if _, isNew := l.fresh[c]; !isNew {
		return nil, true
	}
	if len(l.admitted) >= l.Clients() {
		displaced = l.takeQuietest(l.admitted, idleAfter)
		if displaced == nil && !peer {
			return nil, false
		}
	}
	delete(l.fresh, c)
	l.admitted[c] = struct{}{}
	return displaced, true
}

// takeQuietest needs the mutex. It removes and returns the connection that has
// been quiet longest, if that is at least quietFor.
func (l *Limiter) takeQuietest(set map[*Conn]struct{}, quietFor time.Duration) (quietest *Conn) {
	latest := l.now() - quietFor
	for c := range set {
		if active := c.lastActive(); active <= latest && c.pins.Load() == 0 {
			quietest, latest = c, active
		}
	}
	delete(set, quietest)
	return quietest
}

func (l *Limiter) remove(c *Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.fresh, c)
	delete(l.admitted, c)
}

// CloseNew closes the connections that were never admitted, and have been quiet
// for that long.
func (l *Limiter) CloseNew(quietFor time.Duration) {
	latest := l.now() - quietFor
	for _, c := range l.list(l.fresh) {
		if c.lastActive() <= latest {
			c.drop()
		}
	}
}

// CloseAll closes every connection.
func (l *Limiter) CloseAll() {
	for _, c := range l.list(l.fresh, l.admitted) {
		c.drop()
	}
}

func (l *Limiter) list(sets ...map[*Conn]struct{}) (conns []*Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, set := range sets {
		for c := range set {
			conns = append(conns, c)
		}
	}
	return conns
}
