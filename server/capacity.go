package server

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/txn"
)

const (
	defaultCapacity, leastCapacity = 256 << 20, 32 << 20
	// smallSize is what a call may hold of anything but steps without taking
	// capacity, so that ordinary calls go on when none is left.
	smallSize = 32 << 10
	// stalledAfter is how long a client may leave a call waiting before the call
	// has to give way to another of its tenant.
	stalledAfter = time.Second
)

var (
	errNoCapacity = rpc.EncodeStatus(&txn.Error{Reason: txn.ErrOverloaded,
		Message: "large requests, long scans and interactive transactions fill the server's memory for them; try again later"})
	errEvicted = rpc.EncodeStatus(&txn.Error{Reason: txn.ErrOverloaded,
		Message: "the call was waiting for its client, and was ended to make room for others; begin it again"})
)

// capacity bounds the memory that calls hold outside the engine. A tenant always leaves
// some free, so the next one finds some.
type capacity struct {
	size int64

	mu       sync.Mutex
	free     int64
	byTenant map[string]int64
	waits    map[*wait]struct{}
}

// wait is a time during which a call waits for its client.
type wait struct {
	lease       *lease
	evictableAt time.Time
}

func newCapacity(size int64) *capacity {
	size = max(cmp.Or(size, defaultCapacity), leastCapacity)
	return &capacity{size: size, free: size, byTenant: map[string]int64{}, waits: map[*wait]struct{}{}}
}

// use is what a call holds memory for.
type use int

const (
	forRequest use = iota
	forReplies
	// forSteps is an interactive transaction's, and forRows a long scan's or a backup's.
	forSteps
	forRows
	uses
)

// share is how many times what it leaves free a tenant may hold. Requests and
// replies pass quickly, and get further, so that its streams do not keep them out.
func (u use) share() int64 {
	if u == forRequest || u == forReplies {
		return 3
	}
	return 1
}

// lease is one call's part of the capacity. The capacity's mutex guards it.
type lease struct {
	capacity *capacity
	tenant   string
	sizes    [uses]int64
	// ended is closed once cause is set. The lease then holds nothing, for good.
	ended chan struct{}
	cause error
}

func (r *capacity) lease(tenant string) *lease {
	return &lease{capacity: r, tenant: tenant, ended: make(chan struct{})}
}

type leaseKey struct{}

// leaseOf returns the lease that the gate gave a call.
func leaseOf(ctx context.Context) *lease { return ctx.Value(leaseKey{}).(*lease) }

// hold sets the size that l has for u. The error is a status.
func (l *lease) hold(u use, size int64) error {
	r := l.capacity
	if size <= smallSize && u != forSteps {
		size = 0
	}
	if most := r.size / (u.share() + 1) * u.share(); size > most {
		return rpc.EncodeStatus(&txn.Error{Reason: txn.ErrTxnTooLarge, Message: fmt.Sprintf(
			"the request would take %d MiB to decode, and this server's memory allows %d MiB; split it, or send it encoded", size>>20, most>>20)})
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	more := size - l.sizes[u]
	for l.cause == nil && more > 0 && r.byTenant[l.tenant]+more > u.share()*(r.free-more) {
		if !r.evictFor(l) {
			return errNoCapacity
		}
	}
	if l.cause == nil {
		l.resize(u, size)
	}
	return l.cause
}

// shrink is hold for a size that is no larger, and so cannot fail.
func (l *lease) shrink(u use, size int64) {
	l.capacity.mu.Lock()
	defer l.capacity.mu.Unlock()
	l.resize(u, min(size, l.sizes[u]))
}

func (l *lease) holds(u use) bool {
	l.capacity.mu.Lock()
	defer l.capacity.mu.Unlock()
	return l.sizes[u] > 0
}

// resize needs the mutex.
func (l *lease) resize(u use, size int64) {
	r := l.capacity
	more := size - l.sizes[u]
	if more == 0 {
		return
	}
	l.sizes[u] = size
	r.free -= more
	r.byTenant[l.tenant] += more
	if r.byTenant[l.tenant] == 0 {
		delete(r.byTenant, l.tenant)
	}
}

// end frees all that l holds, and interrupts await with cause. The first cause stays.
func (l *lease) end(cause error) {
	l.capacity.mu.Lock()
	defer l.capacity.mu.Unlock()
	l.endLocked(cause)
}

func (l *lease) endLocked(cause error) {
	if l.cause != nil {
		return
	}
	for u := range uses {
		l.resize(u, 0)
	}
	l.cause = cause
	close(l.ended)
}

// evictFor needs the mutex. It ends the other lease of l's tenant that has been
// evictable longest, and reports whether there was one.
func (r *capacity) evictFor(l *lease) bool {
	var victim *lease
	oldest := time.Now()
	for w := range r.waits {
		frees := w.lease != l && w.lease.tenant == l.tenant && w.lease.sizes != [uses]int64{}
		if frees && w.evictableAt.Before(oldest) {
			victim, oldest = w.lease, w.evictableAt
		}
	}
	if victim != nil {
		victim.endLocked(errEvicted)
	}
	return victim != nil
}

// evicted reports whether l has had to give way.
func (l *lease) evicted() bool {
	select {
	case <-l.ended:
		return errors.Is(l.cause, errEvicted)
	default:
		return false
	}
}

// waitFor runs exchange, which waits for the client. After patience, l may be evicted.
func (l *lease) waitFor(patience time.Duration, exchange func() error) error {
	r, w := l.capacity, &wait{l, time.Now().Add(patience)}
	r.mu.Lock()
	r.waits[w] = struct{}{}
	r.mu.Unlock()
	defer func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		delete(r.waits, w)
	}()
	return exchange()
}

// await is waitFor, but returns as soon as l ends. The handler must then return,
// which is the only way to interrupt a send or a receive.
func (l *lease) await(patience time.Duration, exchange func() error) error {
	select {
	case <-l.ended:
		return l.cause
	default:
	}
	done := make(chan error, 1)
	go func() { done <- l.waitFor(patience, exchange) }()
	select {
	case err := <-done:
		return err
	case <-l.ended:
		return l.cause
	}
}
