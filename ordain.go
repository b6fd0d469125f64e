package ordain

import (
	"context"
	"iter"
	"log/slog"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/ordaindb/ordain/internal/engine/caller"
	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/txn"
)

// Options configure a DB. A zero field has its default. All but VShards may
// change from one Open to the next.
type Options struct {
	// VShards is how many vShards a new database gets: 1 by default, and at
	// most 1,024. For one that exists, it must be 0 or the number that it has.
	VShards int
	// Memory is the budget, in bytes, for memtables, caches and queues: 1 GiB
	// by default, and at least 8 MiB.
	Memory int64
	// IO is "uring", "sync", or "auto" (the default), which takes io_uring
	// where the process may use it.
	IO string
	// Epoch is the longest that an epoch stays open behind a slow write: 20 ms
	// by default. Most close far sooner, and a lone caller never waits for it.
	Epoch time.Duration
	// Retention is how long old versions stay readable: 5 minutes by default.
	Retention time.Duration
	// NoPrefetch makes execution read cold keys one by one, for comparison.
	NoPrefetch bool
	// Procedures are the transactions written in Go that Txn.Call can run. Keep
	// a version registered until a Close or a Checkpoint has followed its last call.
	Procedures []txn.Procedure
	// CrossShard is the mode of transactions that choose none: txn.Strict by default.
	CrossShard txn.CrossShard
	// Logger gets notes on failures and on changes of state. By default there
	// are none.
	Logger *slog.Logger
	// Metrics, if not nil, has the database's metrics from Open until Close.
	Metrics prometheus.Registerer
	// ReadOnly opens an existing database without changing any file, so the files
	// and their file system may be read-only. Recovery after a crash happens in
	// memory. Whatever would write fails with txn.ErrNotPermitted.
	ReadOnly bool
}

// Status is the state of a node.
type Status = status.Report

// DB is a database that is open in this process. It is safe for concurrent
// use, and all its errors are of the type *txn.Error.
type DB struct{ handle }

// handle lets the server reach the node, and exports nothing.
type handle = node.Handle

// Open opens the database in dir, recovering it if it was not closed. If there
// is none, it makes one, unless o.ReadOnly is set. Only one DB can have it open.
func Open(dir string, o Options) (*DB, error) {
	n, err := node.Open(dir, node.Options{Settings: node.Settings(o)})
	if err != nil {
		return nil, err
	}
	return node.Wrap(new(DB), n), nil
}

func (db *DB) node() *node.Node { return node.Of(&db.handle) }

func request(t *txn.Txn) node.Request {
	if t == nil {
		return node.Request{}
	}
	return node.Request{Code: t.Encoded(), ID: t.ID(), Mode: t.CrossShard()}
}

// Exec runs t and returns its result once that is durable. If ctx ends after t
// was admitted, Exec returns within milliseconds, with txn.ErrOutcomeUnknown.
func (db *DB) Exec(ctx context.Context, t *txn.Txn) (txn.Result, error) {
	return db.node().Exec(ctx, request(t))
}

// Submit is Exec without the wait. It blocks only while too much is under way,
// and t may be reused as soon as it returns.
//
// done is called exactly once, on another goroutine or before Submit returns.
// It should be quick, since other callbacks wait behind it, and it must not
// call Close. Transactions under way at the same time may run in any order.
func (db *DB) Submit(ctx context.Context, t *txn.Txn, done func(txn.Result, error)) {
	db.node().Submit(ctx, request(t), done)
}

// Get returns the value of key, or txn.ErrNotFound. It sees every transaction
// that was acknowledged before it began, and does not go through the log.
func (db *DB) Get(ctx context.Context, key string) ([]byte, error) {
	item, err := db.Read(ctx, key, txn.ReadOptions{})
	return item.Value, err
}

// Read is Get with a choice of the moment, and with the value's timestamps.
func (db *DB) Read(ctx context.Context, key string, o txn.ReadOptions) (txn.Item, error) {
	return db.node().Read(ctx, key, o)
}

// Put stores value at key, as a transaction of its own.
func (db *DB) Put(ctx context.Context, key string, value []byte) error {
	_, err := db.Exec(ctx, txn.New().Put(key, txn.Bytes(value)))
	return err
}

// Delete removes key, as a transaction of its own. A missing key is no error.
func (db *DB) Delete(ctx context.Context, key string) error {
	_, err := db.Exec(ctx, txn.New().Delete(key))
	return err
}

// Scan yields the items in r in the order of their keys, all as of one
// timestamp, however long it runs. It takes no locks. An error ends it.
func (db *DB) Scan(ctx context.Context, r txn.Range) iter.Seq2[txn.Item, error] {
	return db.node().Scan(ctx, r)
}

// Timestamp returns one at which a read sees every transaction that was
// acknowledged before the call.
func (db *DB) Timestamp(ctx context.Context) (txn.Timestamp, error) { return db.node().Timestamp(ctx) }

// Begin starts an interactive transaction.
func (db *DB) Begin(ctx context.Context, o txn.TxOptions) (*txn.Tx, error) {
	return txn.Begin(ctx, db, o)
}

// Update runs fn in a serializable transaction and commits it, again if there
// is a conflict: see txn.Run.
func (db *DB) Update(ctx context.Context, fn func(tx *txn.Tx) error) error {
	return txn.Run(ctx, db, txn.TxOptions{}, fn)
}

// View runs fn on a snapshot, which takes no locks and blocks no writer.
func (db *DB) View(ctx context.Context, fn func(tx *txn.Tx) error) error {
	return txn.Run(ctx, db, txn.TxOptions{ReadOnly: true}, fn)
}

// Explain says how t would run if it were atomic, without running it.
func (db *DB) Explain(ctx context.Context, t *txn.Txn) (txn.Plan, error) {
	return db.node().Explain(ctx, request(t).Code)
}

// WithTenant returns a context in which a DB's reads and transactions reach
// that tenant's keys, and no others. Without it they are the default tenant's,
// whose name is empty. A client's tenant comes from its credential.
func WithTenant(ctx context.Context, tenant string) context.Context {
	c := caller.Of(ctx)
	c.Tenant = tenant
	return caller.With(ctx, c)
}

// Status reports whether the database serves, and its figures.
func (db *DB) Status(context.Context) (Status, error) { return db.node().Status() }

// Checkpoint stores the effects of every transaction so far, so that no restart
// runs them again. The database does that by itself from time to time, and at Close.
func (db *DB) Checkpoint(ctx context.Context) error {
	return db.node().Checkpoint(ctx)
}

// Finalize ends an upgrade. A database that an older release made keeps its
// format version, so that the older release can still open it. Finalize raises
// that version to the newest, for good. Status says when this is due. In a
// cluster, it is refused while a member is down or runs an older release.
// Repeating it is harmless.
func (db *DB) Finalize(ctx context.Context) error { return db.node().Finalize(ctx) }

// Close lets the transactions under way finish, takes a checkpoint if the disk
// has room, and releases the directory. Later calls fail with txn.ErrClosed.
func (db *DB) Close() error { return db.node().Close() }
