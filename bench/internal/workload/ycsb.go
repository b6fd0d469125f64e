package workload

import (
	"bytes"
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
)

const longestScan = 100

// Row is a key and its value.
type Row struct{ Key, Value []byte }

// Table is a store's side of YCSB. What it passes to visit is valid only until
// that returns, and it keeps none of its arguments.
type Table interface {
	// Load stores rows. They must be durable once a later Put is.
	Load(ctx context.Context, rows []Row) error
	// Get passes nil to visit for a missing key.
	Get(ctx context.Context, key []byte, visit func(value []byte) error) error
	// Put returns once value is durable.
	Put(ctx context.Context, client int, key, value []byte) error
	// Scan visits up to limit values, in order from a key on.
	Scan(ctx context.Context, from []byte, limit int, visit func(value []byte) error) error
	// All visits every row, in order.
	All(ctx context.Context, visit func(Row) error) error
}

// Mix gives the operations of a workload in percent. The rest are reads.
type Mix struct {
	Update, Insert, Scan, ReadModifyWrite int
	// Records are picked by a Zipfian distribution over the loaded ones, unless
	// it is over the Latest, or the choice is Uniform.
	Latest, Uniform bool
}

// Mixes are YCSB's core workloads.
var Mixes = map[string]Mix{
	"a": {Update: 50},
	"b": {Update: 5},
	"c": {},
	"d": {Insert: 5, Latest: true},
	"e": {Insert: 5, Scan: 95},
	"f": {ReadModifyWrite: 50},
}

// YCSB reads, writes and scans single records.
type YCSB struct {
	// Mix may change between runs.
	Mix Mix

	shape    Shape
	table    Table
	zipf     zipf
	versions []versions
	users    []user

	// Inserts are numbered by next, and all below present are acknowledged.
	next, present atomic.Int64
	mu            sync.Mutex
	early         map[int64]bool
}

// user is a client's state. Its visitors are made once, to spare allocations.
type user struct {
	key, value []byte
	// record is being read, and must be of the oldest version or later. In a
	// scan it is the next loaded one.
	record, rows        int
	oldest              uint32
	checkRead, checkRow func([]byte) error
	_                   padding
}

// NewYCSB needs at least two keys.
func NewYCSB(table Table, mix Mix, shape Shape, clients int) *YCSB {
	y := &YCSB{Mix: mix, shape: shape, table: table, zipf: newZipf(shape.Keys),
		versions: make([]versions, shape.Keys), users: make([]user, clients), early: map[int64]bool{}}
	y.next.Store(int64(shape.Keys))
	y.present.Store(int64(shape.Keys))
	for i := range y.users {
		u := &y.users[i]
		u.checkRead = func(value []byte) error { return y.checkRead(u, value) }
		u.checkRow = func(value []byte) error { return y.checkRow(u, value) }
	}
	return y
}

// Setup loads the records, in scattered order.
func (y *YCSB) Setup(ctx context.Context) error {
	rowSize := int(y.shape.Bytes() / int64(y.shape.Keys))
	return inSteps(ctx, y.shape.Keys, stepFor(rowSize), func(ctx context.Context, first, end int) error {
		rows := make([]Row, end-first)
		b := make([]byte, 0, len(rows)*rowSize+8)
		for i := range rows {
			record := y.shape.scatter(first + i)
			b = y.shape.appendValue(y.shape.appendKey(b[len(b):], record), record, 0)
			rows[i] = Row{b[:rowSize-y.shape.ValueSize], b[rowSize-y.shape.ValueSize:]}
		}
		return y.table.Load(ctx, rows)
	})
}

// Do performs one operation of the Mix.
func (y *YCSB) Do(ctx context.Context, client int) error {
	switch m, dice := &y.Mix, rand.IntN(100); {
	case dice < m.Update:
		return y.update(ctx, client, y.pick())
	case dice < m.Update+m.Insert:
		return y.insert(ctx, client)
	case dice < m.Update+m.Insert+m.Scan:
		return y.scan(ctx, &y.users[client], y.pick())
	case dice < m.Update+m.Insert+m.Scan+m.ReadModifyWrite:
		record := y.pick()
		if err := y.read(ctx, &y.users[client], record); err != nil {
			return err
		}
		return y.update(ctx, client, record)
	default:
		return y.read(ctx, &y.users[client], y.pick())
	}
}

func (y *YCSB) pick() int {
	switch {
	case y.Mix.Uniform:
		return rand.IntN(y.shape.Keys)
	case y.Mix.Latest:
		return int(y.present.Load()) - 1 - y.zipf.rank(rand.Float64())
	default:
		return y.shape.scatter(y.zipf.rank(rand.Float64()) + 1)
	}
}

func (y *YCSB) put(ctx context.Context, client, record int, version uint32) error {
	u := &y.users[client]
	u.key, u.value = y.shape.appendKey(u.key[:0], record), y.shape.appendValue(u.value[:0], record, version)
	return y.table.Put(ctx, client, u.key, u.value)
}

func (y *YCSB) update(ctx context.Context, client, record int) error {
	version, alone := y.versions[record].begin()
	if err := y.put(ctx, client, record, version); err != nil {
		return err
	}
	y.versions[record].acknowledge(version, alone)
	return nil
}

func (y *YCSB) insert(ctx context.Context, client int) error {
	record := y.next.Add(1) - 1
	if err := y.put(ctx, client, int(record), 0); err != nil {
		return err
	}
	y.mu.Lock()
	defer y.mu.Unlock()
	for y.early[record] = true; y.early[y.present.Load()]; {
		delete(y.early, y.present.Add(1)-1)
	}
	return nil
}

// Inserted counts the records that were added to the loaded ones.
func (y *YCSB) Inserted() int { return int(y.present.Load()) - y.shape.Keys }

// expect prepares u for checkRead.
func (y *YCSB) expect(u *user, record int) {
	u.key, u.record, u.oldest = y.shape.appendKey(u.key[:0], record), record, 0
	if record < y.shape.Keys {
		u.oldest = y.versions[record].oldest.Load()
	}
}

func (y *YCSB) read(ctx context.Context, u *user, record int) error {
	y.expect(u, record)
	return y.table.Get(ctx, u.key, u.checkRead)
}

func (y *YCSB) checkRead(u *user, value []byte) error {
	var newest uint32
	if u.record < y.shape.Keys {
		newest = y.versions[u.record].newest()
	}
	switch version, whole := y.shape.versionOf(value, u.record, &u.value); {
	case !whole || version > newest:
		return Wrong("%s holds %d bytes that were never written to it", u.key, len(value))
	case version < u.oldest:
		return Wrong("%s is stale: it is at version %d, and %d was acknowledged", u.key, version, u.oldest)
	}
	return nil
}

func (y *YCSB) scan(ctx context.Context, u *user, first int) error {
	limit := 1 + rand.IntN(longestScan)
	u.key, u.record, u.rows = y.shape.appendKey(u.key[:0], first), first, 0
	if err := y.table.Scan(ctx, u.key, limit, u.checkRow); err != nil {
		return err
	}
	if u.rows > limit || u.rows < limit && u.record < y.shape.Keys {
		return Wrong("a scan from %s returned %d rows, not %d", u.key, u.rows, limit)
	}
	return nil
}

// checkRow looks at the number alone, or the check would cost as much as the scan.
func (y *YCSB) checkRow(u *user, value []byte) error {
	u.rows++
	switch record := y.shape.recordOf(value); {
	case record >= y.shape.Keys:
	case record == u.record:
		u.record++
	default:
		return Wrong("a scan from %s returned record %d in place of %d", u.key, record, u.record)
	}
	return nil
}

// Verify reads every record.
func (y *YCSB) Verify(ctx context.Context) error {
	var u user
	count, want := 0, int(y.present.Load())
	err := y.table.All(ctx, func(row Row) error {
		count++
		record := y.shape.recordOf(row.Value)
		if y.expect(&u, max(record, 0)); record < 0 || record >= want || !bytes.Equal(row.Key, u.key) {
			return Wrong("%s holds a value that is not its own", row.Key)
		}
		return y.checkRead(&u, row.Value)
	})
	if err == nil && count != want {
		return Wrong("there are %d records under %s, not %d", count, y.shape.Prefix, want)
	}
	return err
}
