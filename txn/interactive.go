package txn

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/ordaindb/ordain/internal/platform/escape"
)

// Database is what the embedded database and the client have in common, and
// all that an interactive transaction needs.
type Database interface {
	Exec(ctx context.Context, t *Txn) (Result, error)
	Read(ctx context.Context, key string, o ReadOptions) (Item, error)
	Scan(ctx context.Context, r Range) iter.Seq2[Item, error]
	// Timestamp returns one at which a read sees every transaction that was
	// acknowledged before the call.
	Timestamp(ctx context.Context) (Timestamp, error)
}

const (
	defaultLifetime = time.Minute
	// snapshotLag is how far behind the present a new snapshot usually is, at most.
	snapshotLag = time.Second

	// Update's retries.
	maxAttempts, maxExpiries = 100, 3
	minBackoff, maxBackoff   = time.Millisecond, 250 * time.Millisecond
)

// TxOptions configure an interactive transaction. The zero value makes a
// serializable one that may write.
type TxOptions struct {
	// ReadOnly makes it a snapshot, which lasts as long as the retention.
	ReadOnly bool
	// At, if not 0, is the timestamp to read at: the Timestamp of another Tx,
	// on any node, or any other within the retention.
	At Timestamp
	// ReadCommitted makes each read see the present, and validates nothing.
	// Its writes still commit together, but updates can be lost.
	ReadCommitted bool
	// Lifetime is how long one that may write has until it commits: a minute
	// by default.
	Lifetime time.Duration
}

// Tx is an interactive transaction. It reads a snapshot and its own writes,
// and keeps those to itself until Commit. It holds no lock and nothing on the
// server, so one that is dropped does no harm. It is for one goroutine at a time.
type Tx struct {
	ctx     context.Context
	db      Database
	options TxOptions
	at      Timestamp
	began   time.Time
	ended   bool

	// keys says whether each key that was read was found.
	keys   map[string]bool
	ranges []*rangeRead
	writes map[string]change
	// lastKey is the one to name if the lifetime passes.
	lastKey string
}

// Begin starts an interactive transaction, all of whose calls use ctx.
func Begin(ctx context.Context, db Database, o TxOptions) (*Tx, error) {
	switch {
	case o.Lifetime < 0:
		return nil, invalid("the lifetime is negative")
	case o.ReadCommitted && o.At != 0:
		return nil, invalid("the options ReadCommitted and At cannot be combined: one reads the latest values, the other those at a timestamp")
	}
	o.Lifetime = cmp.Or(o.Lifetime, defaultLifetime)
	tx := &Tx{ctx: ctx, db: db, options: o, at: o.At, began: time.Now(), keys: map[string]bool{}, writes: map[string]change{}}
	if o.At == 0 && !o.ReadCommitted {
		var err error
		if tx.at, err = db.Timestamp(ctx); err != nil {
			return nil, err
		}
	}
	return tx, nil
}

// Run runs fn in a transaction and commits it, unless fn returns an error.
//
// After ErrConflict it runs fn again, up to 100 times, waiting a random time
// below a bound that doubles from 1 ms to 250 ms. ErrTxnExpired gets three
// attempts. So fn should have no effect outside tx.
func Run(ctx context.Context, db Database, o TxOptions, fn func(tx *Tx) error) error {
	backoff, expiries := minBackoff, 0
	for attempt := 1; ; attempt++ {
		err := runOnce(ctx, db, o, fn)
		if errors.Is(err, ErrTxnExpired) {
			expiries++
		} else if !errors.Is(err, ErrConflict) {
			return err
		}
		if o.At != 0 || attempt == maxAttempts || expiries == maxExpiries {
			return err
		}
		select {
		case <-time.After(rand.N(backoff)):
			backoff = min(2*backoff, maxBackoff)
		case <-ctx.Done():
			return err
		}
	}
}

func runOnce(ctx context.Context, db Database, o TxOptions, fn func(tx *Tx) error) error {
	tx, err := Begin(ctx, db, o)
	if err != nil {
		return err
	}
	defer tx.Rollback()
	if err := fn(tx); err != nil || tx.ended {
		return err
	}
	_, err = tx.Commit()
	return err
}

// Timestamp returns the timestamp that it reads at, which is the id of its
// snapshot. It is 0 for ReadCommitted.
func (tx *Tx) Timestamp() Timestamp { return tx.at }

// Rollback ends the transaction without effect. After Commit it does nothing.
func (tx *Tx) Rollback() { tx.ended = true }

// Commit makes the writes take effect together, if all that was read is still
// as it was, and otherwise fails with ErrConflict. Either way the Tx has ended.
func (tx *Tx) Commit() (Result, error) {
	err := tx.usable(tx.lastKey)
	if tx.ended = true; err != nil {
		return Result{}, err
	}
	if len(tx.writes) == 0 {
		return Result{Timestamp: tx.at}, nil
	}
	result, err := tx.submit()
	if err != nil {
		return result, tx.explain(err)
	}
	return result, nil
}

// submit runs the commit, with a deadline on the database's clock.
//
// The deadline counts from the snapshot, which is nearly always recent. But a
// node that cannot write cannot move its clock, so its snapshot is as old as its
// last write; and a clock can jump. The commit then aborts with lifetime to
// spare. It has had no effect but to bring the clock up to date, so it is sent
// once more, with a deadline that counts from there.
func (tx *Tx) submit() (Result, error) {
	result, err := tx.db.Exec(tx.ctx, tx.declared(tx.at, tx.options.Lifetime))
	if !errors.Is(err, ErrTxnExpired) || tx.timeLeft() < 0 {
		return result, err
	}
	now, err := tx.db.Timestamp(tx.ctx)
	if err != nil {
		return Result{}, err
	}
	left := tx.timeLeft()
	if left < 0 {
		return Result{}, tx.expired(tx.lastKey)
	}
	return tx.db.Exec(tx.ctx, tx.declared(now, left))
}

// explain rewords an abort, since the caller never saw the operations that its
// message is about.
func (tx *Tx) explain(err error) error {
	failure, ok := errors.AsType[*Error](err)
	switch {
	case !ok:
		return err
	case failure.Reason == ErrConflict:
		return &Error{Reason: ErrConflict, Key: failure.Key,
			Message: "the key " + escape.String(failure.Key) + ", or a range that starts there, has changed since the transaction read it: " +
				"run the transaction again"}
	case failure.Reason != ErrTxnExpired:
		return err
	case tx.timeLeft() < 0:
		return tx.expired(tx.lastKey)
	}
	return &Error{Reason: ErrTxnExpired, Key: tx.lastKey,
		Message: "the database's clock jumped past the transaction's deadline twice during the commit: begin again, and check the clocks of the nodes"}
}

// declared returns the transaction that validates the reads and makes the
// writes, no later than lifetime after start.
func (tx *Tx) declared(start Timestamp, lifetime time.Duration) *Txn {
	t := New().WithCrossShard(Strict)
	if tx.at != 0 && tx.options.At == 0 {
		t.Deadline(start + Timestamp(snapshotLag) + Timestamp(lifetime))
	}
	for _, key := range slices.Sorted(maps.Keys(tx.keys)) {
		t.Unchanged(key, tx.at, tx.keys[key])
	}
	for _, r := range tx.ranges {
		t.RangeUnchanged(r.Range, tx.at, r.rows)
	}
	for _, key := range slices.Sorted(maps.Keys(tx.writes)) {
		tx.writes[key].appendTo(t, key)
	}
	return t
}

// validates reports whether what it reads has to be remembered.
func (tx *Tx) validates() bool { return !tx.options.ReadOnly && !tx.options.ReadCommitted }

func (tx *Tx) usable(key string) error {
	switch tx.lastKey = key; {
	case tx.ended:
		return invalid("the transaction has ended with a commit or a rollback: begin a new one")
	case !tx.options.ReadOnly && tx.timeLeft() < 0:
		return tx.expired(key)
	}
	return nil
}

func (tx *Tx) timeLeft() time.Duration { return tx.options.Lifetime - time.Since(tx.began) }

func (tx *Tx) expired(key string) error {
	return &Error{Reason: ErrTxnExpired, Key: key,
		Message: fmt.Sprintf("the transaction's lifetime of %v has passed (the last key that it used was %s): "+
			"begin again, with a longer lifetime if it needs one", tx.options.Lifetime, escape.String(key))}
}

func invalid(message string) error { return &Error{Reason: ErrInvalidArgument, Message: message} }
