package server

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/ordaindb/ordain/internal/node"
	"github.com/ordaindb/ordain/internal/rpc"
	"github.com/ordaindb/ordain/txn"
)

const (
	defaultRoom, leastRoom = 256 << 20, 32 << 20
	// stalledAfter is how long a client may leave a scan unread before the scan
	// has to give way to another stream of its tenant.
	stalledAfter = time.Second
)

var (
	errNoRoom = rpc.EncodeStatus(&txn.Error{Reason: txn.ErrOverloaded,
		Message: "too many long scans and interactive transactions are open"})
	errEvicted = rpc.EncodeStatus(&txn.Error{Reason: txn.ErrOverloaded,
		Message: "the scan was not being read, and was ended to make room for others"})
)

// room is the memory of the streams whose pace a client sets. A tenant never
// holds more than it leaves free, so the next one finds some.
type room struct {
	mu       sync.Mutex
	free     int64
	byTenant map[string]int64
	// waiting has the leases that wait for their client, and since when.
	waiting map[*lease]time.Time
}

func newRoom(size int64) *room {
	return &room{free: max(cmp.Or(size, defaultRoom), leastRoom), byTenant: map[string]int64{}, waiting: map[*lease]time.Time{}}
}

// lease is one stream's part of the room. The room's mutex guards its size.
type lease struct {
	room    *room
	tenant  string
	size    int64
	evicted chan struct{}
}

func (r *room) lease(ctx context.Context) *lease {
	return &lease{room: r, tenant: node.CallerOf(ctx).Tenant, evicted: make(chan struct{})}
}

func (l *lease) growTo(size int64) error {
	r := l.room
	r.mu.Lock()
	defer r.mu.Unlock()
	for more := size - l.size; more > 0 && r.byTenant[l.tenant]+more > r.free-more; {
		if !r.evict(l.tenant) {
			return errNoRoom
		}
	}
	l.resize(size)
	return nil
}

func (l *lease) release() {
	l.room.mu.Lock()
	defer l.room.mu.Unlock()
	l.resize(0)
}

// resize needs the mutex.
func (l *lease) resize(size int64) {
	r := l.room
	r.free -= size - l.size
	if r.byTenant[l.tenant] += size - l.size; r.byTenant[l.tenant] == 0 {
		delete(r.byTenant, l.tenant)
	}
	l.size = size
}

// evict needs the mutex. It ends the tenant's lease that has been stalled longest.
func (r *room) evict(tenant string) bool {
	var victim *lease
	oldest := time.Now().Add(-stalledAfter)
	for l, since := range r.waiting {
		if l.tenant == tenant && since.Before(oldest) {
			victim, oldest = l, since
		}
	}
	if victim != nil {
		delete(r.waiting, victim)
		victim.resize(0)
		close(victim.evicted)
	}
	return victim != nil
}

// await runs send until it returns or the lease is evicted. The handler must
// then return, which is the only way to interrupt a send.
func (l *lease) await(send func() error) (err error) {
	r := l.room
	r.mu.Lock()
	r.waiting[l] = time.Now()
	r.mu.Unlock()
	sent := make(chan error, 1)
	go func() { sent <- send() }()
	select {
	case err = <-sent:
	case <-l.evicted:
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, kept := r.waiting[l]; !kept {
		return errEvicted
	}
	delete(r.waiting, l)
	return err
}
