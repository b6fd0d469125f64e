package client

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/txn"
)

const (
	windowBytes = 64 << 20
	// sweepEvery is how soon the end of a call's context is noticed. One timer
	// for all costs far less than a select for each.
	sweepEvery = 5 * time.Millisecond
)

// call is a transaction from Submit until its outcome. Whoever removes it from
// Client.calls completes it, so that happens once.
type call struct {
	// id is the request id on every stream, and the sequence number in the slot.
	id          uint64
	code        []byte
	key         string
	writes      bool
	mode        txn.CrossShard
	slot        uint32
	destination destination
	ctx         context.Context
	done        func(txn.Result, error)

	// The rest is guarded by Client.mu.

	// node is where it is queued or has been sent, or nil between two attempts.
	node *node
	// stream is where an attempt awaits its reply, if one does.
	stream *stream
	sentAt time.Time
	// inDoubt says that an earlier attempt may have been applied.
	inDoubt  bool
	failures int
	// detours counts the nodes that it has left for a failure of their storage.
	detours int
	trouble error
}

// needsSlot is false where a second run is harmless or the key prevents it.
func (k *call) needsSlot() bool { return k.writes && k.key == "" }

// outOfTime needs Client.mu. It reports whether another attempt like the last
// would be under way at the deadline, and so turn a sure refusal into a doubt.
// A node waits some seconds for a leader before it refuses.
func (k *call) outOfTime() bool {
	took := time.Since(k.sentAt)
	deadline, has := k.ctx.Deadline()
	return has && took > longestPause && time.Until(deadline) < took+took/8+longestPause
}

// slots hands out the slot that was freed last, so that the database has as
// few to remember as were ever in flight at once.
type slots struct {
	free []uint32
	used uint32
}

func (s *slots) take() uint32 {
	if last := len(s.free) - 1; last >= 0 {
		slot := s.free[last]
		s.free = s.free[:last]
		return slot
	}
	s.used++
	return s.used - 1
}

// Submit starts t and returns, blocking only while Options.MaxInFlight
// transactions are unfinished. The caller may then reuse t. done is called
// once, on another goroutine or before Submit returns. It should be quick, and
// must not wait for another transaction or for Close.
func (c *Client) Submit(ctx context.Context, t *txn.Txn, done func(txn.Result, error)) {
	if err := c.start(ctx, t, done); err != nil {
		done(txn.Result{}, err)
	}
}

// waiter carries an outcome to a blocked Exec. Waiters are pooled.
type waiter struct {
	result txn.Result
	ready  chan error
	done   func(txn.Result, error)
}

var waiters = sync.Pool{New: func() any {
	w := &waiter{ready: make(chan error, 1)}
	w.done = func(result txn.Result, err error) {
		w.result = result
		w.ready <- err
	}
	return w
}}

// Exec runs t and waits for its outcome.
func (c *Client) Exec(ctx context.Context, t *txn.Txn) (txn.Result, error) {
	w := waiters.Get().(*waiter)
	defer func() {
		w.result = txn.Result{}
		waiters.Put(w)
	}()
	c.Submit(ctx, t, w.done)
	err := <-w.ready
	return w.result, err
}

// Put stores value at key.
func (c *Client) Put(ctx context.Context, key string, value []byte) error {
	_, err := c.Exec(ctx, txn.New().Put(key, txn.Bytes(value)))
	return err
}

// Delete removes key. A missing key is no error.
func (c *Client) Delete(ctx context.Context, key string) error {
	_, err := c.Exec(ctx, txn.New().Delete(key))
	return err
}

// start queues t.
func (c *Client) start(ctx context.Context, t *txn.Txn, done func(txn.Result, error)) error {
	if t == nil {
		t = txn.New()
	}
	// A message too large for the server would break the stream for every call.
	d, access, err := destinationOf(t.Encoded())
	if err = cmp.Or(err, checkMode(t.CrossShard())); err != nil {
		return err
	}
	if len(t.ID()) > txn.MaxIDSize {
		return newError(txn.ErrInvalidArgument, nil, "the idempotency key has %d bytes, and the limit is %d", len(t.ID()), txn.MaxIDSize)
	}
	weight := c.weight(t.Encoded())
	if err := c.window.Acquire(ctx, weight); err != nil {
		return c.gaveUp(txn.ErrUnavailable, err, nil)
	}
	k := &call{code: bytes.Clone(t.Encoded()), key: t.ID(), mode: cmp.Or(t.CrossShard(), c.mode),
		writes: access&(program.Writes|program.Calls) != 0, destination: d, ctx: ctx, done: done}

	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		c.window.Release(weight)
		return c.gaveUp(txn.ErrClosed, errClosed, nil)
	}
	k.id = c.nextID()
	k.inDoubt = k.writes && c.usedIDs.has(k.key)
	if k.needsSlot() {
		k.slot = c.slots.take()
	}
	if !c.sweeping && ctx.Done() != nil {
		c.sweeping = true
		time.AfterFunc(sweepEvery, c.sweep)
	}
	c.calls[k.id] = k
	c.enqueue(k)
	return nil
}

// sweep abandons the calls whose context has ended.
func (c *Client) sweep() {
	var ended []*call
	c.mu.Lock()
	for _, k := range c.calls {
		if k.ctx.Err() != nil {
			ended = append(ended, k)
		}
	}
	if c.sweeping = len(c.calls) > 0; c.sweeping {
		time.AfterFunc(sweepEvery, c.sweep)
	}
	c.mu.Unlock()
	for _, k := range ended {
		c.abandon(k, txn.ErrUnavailable, k.ctx.Err())
	}
}

func (c *Client) weight(code []byte) int64 { return max(c.minWeight, int64(len(code))) }

// enqueue needs c.mu. It gives up on the attempt under way, if there is one.
func (c *Client) enqueue(k *call) {
	n := c.route(k.destination)
	// While nothing can be sent, the ids of calls that have left would pile up.
	if len(n.queue) > 2*rpc.MaxInFlight {
		slices.Sort(n.queue)
		n.queue = slices.DeleteFunc(slices.Compact(n.queue), func(id uint64) bool { return !c.calls[id].waitsAt(n) })
	}
	k.node, k.stream = n, nil
	n.queue = append(n.queue, k.id)
	n.wake.Signal()
}

// waitsAt needs Client.mu. It is false for nil.
func (k *call) waitsAt(n *node) bool { return k != nil && k.node == n && k.stream == nil }

// remove needs c.mu.
func (c *Client) remove(k *call) {
	delete(c.calls, k.id)
	if k.needsSlot() {
		c.slots.free = append(c.slots.free, k.slot)
	}
}

// complete follows remove, without c.mu.
func (c *Client) complete(k *call, result txn.Result, err error) {
	c.window.Release(c.weight(k.code))
	k.done(result, err)
}

// abandon ends k, unless it has finished. It reports notApplied only if that
// is certain.
func (c *Client) abandon(k *call, notApplied txn.Reason, cause error) {
	c.mu.Lock()
	if c.calls[k.id] == nil {
		c.mu.Unlock()
		return
	}
	reason := notApplied
	if k.writes && (k.inDoubt || k.stream != nil) {
		reason = txn.ErrOutcomeUnknown
		c.usedIDs.add(k.key)
		// Its slot is not used again. The attempt may hold the slot's lock while it
		// waits for a vShard that is down, and the next call would wait behind it.
		delete(c.calls, k.id)
	} else {
		c.remove(k)
	}
	trouble := cmp.Or(k.trouble, c.trouble)
	c.mu.Unlock()
	c.complete(k, txn.Result{}, c.gaveUp(reason, cause, trouble))
}
