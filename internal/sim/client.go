package sim

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"time"

	"github.com/ordaindb/ordain/internal/history"
	"github.com/ordaindb/ordain/internal/node"
	"github.com/ordaindb/ordain/txn"
)

// client runs one thing at a time, each attempt on a node of its choice.
type client struct {
	*Workload
	name    string
	book    *book
	session node.Session
	credit  int
	wait    func()
}

func (c *client) run() {
	for !c.stopped && (c.book != &c.model || len(c.model.txns) < modelTxns) {
		if c.credit == 0 {
			c.idle()
		} else {
			c.credit--
		}
		switch n := c.world.random.IntN(10); {
		case n < 2:
			c.get()
		case c.book == &c.model:
			c.transact(c.model.ModelOps(func(key string) string { return c.guesses[key] }))
		case n < 4:
			c.scan()
		default:
			c.transact(c.lists.ListOps())
		}
	}
}

func (c *client) target() *Machine { return c.Targets[c.world.random.IntN(len(c.Targets))] }

// timeout is now and then so short that it ends in the midst of a commit.
func (c *client) timeout() time.Duration {
	if c.world.chance(0.05) {
		return c.world.between(0, 4*time.Millisecond)
	}
	return c.world.between(200*time.Millisecond, 3*time.Second)
}

func (c *client) begin(form string, ops []history.Op) *history.Txn {
	t := &history.Txn{Label: fmt.Sprintf("%s (%s at %v)", c.name, form, c.world.now), Ops: ops, Start: c.tick()}
	c.book.txns = append(c.book.txns, t)
	return t
}

// end records how t ended, and with a commit what it read.
func (c *client) end(t *history.Txn, outcome history.Outcome, reads []txn.Read) {
	t.Outcome, t.End = outcome, c.tick()
	c.world.Counts[[...]string{"unknown", "committed", "aborted", "refused"}[outcome]+" transaction"]++
	if outcome == history.Committed {
		c.world.Must(t.Saw(reads))
		for _, op := range t.Ops {
			if op.Kind != history.Append {
				c.guesses[op.Key] = op.Value
			}
		}
	}
	if c.world.note(uint64(outcome)); c.world.Trace != nil {
		c.world.Logf("%s", t)
	}
}

// expect fails the simulation on an error that the workload gives no cause for.
func (c *client) expect(err error, reasons ...txn.Reason) {
	class := txn.ClassOf(err)
	if err != nil && class < txn.NotApplied && !slices.ContainsFunc(reasons, func(r txn.Reason) bool { return errors.Is(err, r) }) {
		c.world.Failf("%s gets an error that it should not: %w", c.name, err)
	}
}

// transact runs ops, with a session, an idempotency key or neither.
func (c *client) transact(ops []history.Op) {
	w, t := c.world, c.begin("declared", ops)
	request := node.Request{Code: t.Declared().Encoded()}
	mayGiveUp := c.book != &c.model || c.model.unknowns < modelUnknowns
	switch n := w.random.IntN(8); {
	case n == 0 && mayGiveUp:
	case n < 3:
		request.ID = fmt.Sprint("id ", t.Start)
	default:
		c.session.Sequence++
		request.Session = c.session
	}
	repeatable := request.ID != "" || request.Session != node.Session{}
	result, err := c.exec(request)
	outcome := history.OutcomeOf(err)
	for outcome == history.Unknown && repeatable && !(mayGiveUp && w.chance(0.05)) {
		w.Counts["retry of an unknown outcome"]++
		w.Sleep(w.between(0, 200*time.Millisecond))
		if result, err = c.exec(request); history.OutcomeOf(err) != history.Refused {
			outcome = history.OutcomeOf(err)
		}
	}
	if t.Timestamp = uint64(result.Timestamp); outcome == history.Unknown {
		c.book.unknowns++
	}
	c.end(t, outcome, result.Reads)
	if outcome != history.Committed || !t.Writes() {
		return
	}
	c.commits = append(c.commits, t.Timestamp)
	if repeatable && w.chance(0.1) {
		if again, err := c.exec(request); history.OutcomeOf(err) == history.Aborted || err == nil && !reflect.DeepEqual(again, result) {
			w.Failf("a retry gets %+v (%v) after %+v: %s", again, err, result, t)
		}
	}
}

func (c *client) exec(request node.Request) (txn.Result, error) {
	result, err := c.target().Exec(c.timeout(), request)
	c.expect(err, txn.ErrRequireFailed)
	return result, err
}

// moment chooses what a read sees, and tells t.
func (c *client) moment(t *history.Txn) (o txn.ReadOptions) {
	switch n := c.world.random.IntN(6); {
	case c.book == &c.model:
	case n == 0:
		t.Promise, o.Stale = history.Stale, true
	case n == 1 && len(c.commits) > 0:
		t.Promise, t.At = history.Stale, c.commits[max(0, len(c.commits)-1-c.world.random.IntN(8))]-uint64(c.world.random.IntN(2))
		o.At = txn.Timestamp(t.At)
	}
	return o
}

func (c *client) endRead(t *history.Txn, reads []txn.Read, err error) {
	if err == nil {
		c.end(t, history.Committed, reads)
		return
	}
	if t.Promise == history.Stale {
		// A node whose clock is off takes a timestamp for too old or too new.
		c.expect(err, txn.ErrSnapshotTooOld, txn.ErrInvalidArgument)
	} else {
		c.expect(err, txn.ErrSnapshotTooOld)
	}
	c.end(t, history.Refused, nil)
}

func (c *client) get() {
	key := c.book.Key()
	t := c.begin("get", []history.Op{{Kind: history.Read, Key: key}})
	value, err := c.target().Get(c.timeout(), key, c.moment(t))
	c.endRead(t, []txn.Read{{Key: key, Value: []byte(value)}}, err)
}

func (c *client) scan() {
	shelf := c.book.Shelf()
	t := c.begin("scan", shelf.Reads())
	t.Promise = history.Fresh
	r := txn.Range{Prefix: shelf.Prefix, Reverse: c.world.chance(0.5), ReadOptions: c.moment(t)}
	reads, err := c.target().Scan(c.timeout(), r)
	if r.Reverse {
		slices.Reverse(reads)
	}
	c.endRead(t, reads, err)
}

// readLast reads a shelf through the log.
func (c *client) readLast(shelf *history.Shelf) error {
	t := c.begin("declared", shelf.Reads())
	result, err := c.target().Exec(patience, node.Request{Code: t.Declared().Encoded()})
	c.endRead(t, result.Reads, err)
	return err
}

// Exec runs a transaction through the machine.
func (m *Machine) Exec(timeout time.Duration, request node.Request) (txn.Result, error) {
	return Ask(m, timeout, func(ctx context.Context, n *node.Node) (txn.Result, error) { return n.Exec(ctx, request) })
}

// Get reads a key through the machine. A missing one has the value "".
func (m *Machine) Get(timeout time.Duration, key string, o txn.ReadOptions) (string, error) {
	item, err := Ask(m, timeout, func(ctx context.Context, n *node.Node) (txn.Item, error) { return n.Read(ctx, key, o) })
	if errors.Is(err, txn.ErrNotFound) {
		return "", nil
	}
	return string(item.Value), err
}

// Scan reads a range through the machine.
func (m *Machine) Scan(timeout time.Duration, r txn.Range) ([]txn.Read, error) {
	return Ask(m, timeout, func(ctx context.Context, n *node.Node) (reads []txn.Read, err error) {
		for item, err := range n.Scan(ctx, r) {
			if err != nil {
				return nil, err
			}
			reads = append(reads, txn.Read{Key: item.Key, Value: item.Value, Found: true})
		}
		return reads, nil
	})
}
