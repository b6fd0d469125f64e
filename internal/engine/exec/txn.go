package exec

import (
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/lsm"
)

// Rules are all that decides a transaction's outcome beside its code and the
// data. They are those of the entry that ordered it, wherever and whenever it runs.
type Rules struct {
	Version format.Version
	Limits
}

// Limits can abort or defer a transaction, so they travel in the log.
type Limits struct {
	// Read and Write bound the bytes that one transaction reads and writes.
	Read, Write int
	// Reply bounds the bytes of its result.
	Reply int
	// Examine bounds the bytes of the rows that it looks at in ranges.
	Examine int
	// Work is how many bytes an entry, or a conflict batch, may read and write
	// before the rest of its transactions are deferred.
	Work int
	// Waiting is how many transactions may wait for locks before one more
	// that would have to is refused as Busy.
	Waiting int
}

// DefaultLimits returns the limits that leaders put in their entries.
func DefaultLimits() Limits {
	return Limits{Read: 16 << 20, Write: 16 << 20, Reply: 4<<20 - 64<<10, Examine: 64 << 20, Work: 32 << 20, Waiting: 8192}
}

// Txn is a checked transaction, with its place in the order and its keys numbered.
type Txn struct {
	Tenant, Code []byte
	// DedupKey, if not empty, names the deduplication entry that makes the
	// transaction run at most once. A higher Sequence takes the entry over.
	DedupKey []byte
	Sequence uint64
	// Route is the hash of the first key, whose vShard is the coordinator.
	Route uint64

	Epoch    uint64
	Position uint32

	// Own, Access and Format are those of its program.Summary.
	Own    int32
	Access program.Access
	Format format.Version
	// Oversize makes it abort, because its remote reads exceed the read limit.
	Oversize bool
	// Behind, if not nil, makes it abort: it asked not to queue, and would have
	// to for this key.
	Behind []byte

	// Slots has the index of a Cell for each mention of a key and, if there is a
	// DedupKey, a last one for that.
	Slots []int32
}

// Mentions calls visit with each slot of t, its key, and what that mention does
// with it. The key of the deduplication entry is nil.
func (t *Txn) Mentions(visit func(key []byte, slot int32, access program.Access)) {
	n := 0
	// The code was checked when its keys were numbered.
	_, _ = program.Walk(t.Code, func(key []byte, access program.Access) {
		visit(key, t.Slots[n], access)
		n++
	})
	if len(t.DedupKey) > 0 {
		visit(nil, t.Slots[n], program.Reads|program.Writes)
	}
}

// Cell is the newest value of one stored key, as execution sees it.
type Cell struct {
	Key    []byte
	Value  lsm.Value
	Loaded bool
	// Fetch is 1 + the key's number in the Storage, or 0 if it has none.
	Fetch int32
	// Written is 0 until the cell's owner has taken note of a change to it.
	Written int32
}

// CellTable has one cell for each stored key. A range delete asks it for the
// cells of rows that the transaction does not name.
type CellTable interface {
	CellOf(stored []byte) *Cell
}

// Source is stored data to read.
type Source interface {
	GetKey(key []byte) (lsm.Value, error)
	// Rows yields the keys in [lower, upper) that are live at a timestamp. What
	// it yields is valid until yield returns.
	Rows(lower, upper []byte, reverse bool, at uint64, yield func(key []byte, v lsm.Value) bool) error
}

// Storage is a Source that has fetched some keys ahead, and numbered them.
type Storage interface {
	Source
	Get(number int) (lsm.Value, error)
}
