package sim

import (
	"context"
	"fmt"
	"iter"
	"reflect"
	"time"

	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/testing/history"
	"github.com/ordaindb/ordain/txn"
)

// client runs one thing at a time. It is the txn.Database of its transactions,
// and sends each attempt to a node of its choice, with a timeout of its own.
type client struct {
	*load
	name    string
	session node.Session
	credit  int
	wait    func()
	// last is the last transaction that it sent, and named has the earlier ones
	// that wrote under an idempotency key.
	last  exchange
	named []exchange
}

type exchange struct {
	request node.Request
	result  txn.Result
}

func (e *exchange) isRepeatable() bool {
	return e.request.ID != "" || e.request.Session != node.Session{}
}

func (c *client) run() {
	for w := c.world; !c.stopped; {
		if c.credit == 0 {
			c.idle()
		} else {
			c.credit--
		}
		t, err := c.Step(context.Background(), c, fmt.Sprint(c.name, " at ", w.now))
		w.Must(err)
		if w.note(uint64(t.Outcome)); w.Trace != nil {
			w.Logf("%s", t)
		}
		if t.Outcome != history.Committed || t.Promise != history.Strict || !t.Writes() || !c.last.isRepeatable() {
			continue
		}
		if c.last.request.ID != "" {
			c.named = append(c.named, c.last)
		}
		if w.chance(0.05) {
			c.repeat(c.last)
		} else if len(c.named) > 0 && w.chance(0.15) {
			c.repeat(pick(w, c.named...))
		}
	}
}

// repeat sends again what has committed, and wants the first result.
func (c *client) repeat(first exchange) {
	c.world.Counts["repeat of a commit"]++
	again, err := c.send(first.request)
	if txn.ClassOf(err) == txn.Aborted || txn.ClassOf(err) == txn.Invalid || err == nil && !reflect.DeepEqual(again, first.result) {
		c.world.Failf("a retry by %s of %q gets %+v (%v) after %+v", c.name, first.request.Code, again, err, first.result)
	}
}

func (c *client) target() *Machine { return pick(c.world, c.targets...) }

// timeout is now and then so short that it ends in the midst of a commit.
func (c *client) timeout() time.Duration {
	if c.world.chance(0.05) {
		return c.world.between(0, 4*time.Millisecond)
	}
	return c.world.between(200*time.Millisecond, 3*time.Second)
}

// send makes one attempt, as an embedding program or as the server would.
func (c *client) send(request node.Request) (txn.Result, error) {
	if c.world.chance(0.5) {
		return c.target().Exec(c.timeout(), request)
	}
	return c.target().submit(c.timeout(), request)
}

// Exec runs t with a session, an idempotency key or neither. With either, it
// mostly asks again until it knows the outcome.
func (c *client) Exec(_ context.Context, t *txn.Txn) (txn.Result, error) {
	w := c.world
	c.session.Sequence++
	c.last.request = node.Request{Code: t.Encoded(), Mode: t.CrossShard()}
	switch n := w.random.IntN(8); {
	case n == 0:
	case n < 3:
		c.last.request.ID = fmt.Sprint(c.name, "/", c.session.Sequence)
	default:
		c.last.request.Session = c.session
	}
	result, err := c.send(c.last.request)
	for txn.ClassOf(err) >= txn.Unknown && c.last.isRepeatable() && !w.chance(0.05) {
		w.Counts["retry of an unknown outcome"]++
		w.Sleep(w.between(0, 200*time.Millisecond))
		if again, failure := c.send(c.last.request); txn.ClassOf(failure) != txn.NotApplied {
			result, err = again, failure
		}
	}
	c.last.result = result
	return result, err
}

func (c *client) Read(_ context.Context, key string, o txn.ReadOptions) (txn.Item, error) {
	return c.target().read(c.timeout(), key, o)
}

// tornScan is what a node logs of the one scan that need not be a snapshot. The
// history gets it as refused.
const tornScan = "a stale scan is not of one moment: a vShard is further behind than the retention"

func (c *client) Scan(_ context.Context, r txn.Range) iter.Seq2[txn.Item, error] {
	return func(yield func(txn.Item, error) bool) {
		tornBefore := c.world.Counts[tornScan]
		rows, err := c.target().Scan(c.timeout(), r)
		if r.Stale && err == nil && c.world.Counts[tornScan] > tornBefore {
			rows, err = nil, &txn.Error{Reason: txn.ErrUnavailable, Message: tornScan}
		}
		if err != nil {
			yield(txn.Item{}, err)
		}
		for _, row := range rows {
			if !yield(txn.Item{Key: row.Key, Value: row.Value}, nil) {
				return
			}
		}
	}
}

func (c *client) Timestamp(context.Context) (txn.Timestamp, error) {
	return use(c.target(), c.timeout(), func(ctx context.Context, n *node.Node) (txn.Timestamp, error) { return n.Timestamp(ctx) })
}
