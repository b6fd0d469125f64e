package txn

import (
	"time"

	"github.com/ordaindb/ordain/internal/engine/opcode"
	"github.com/ordaindb/ordain/internal/platform/wire"
)

// Limits on what a transaction may hold and do.
const (
	// MaxKeySize is the longest key, in bytes.
	MaxKeySize = 8 << 10
	// MaxValueSize is the longest value, in bytes.
	MaxValueSize = 1 << 20
	// MaxSize is the largest encoded transaction, in bytes.
	MaxSize = 4 << 20
	// MaxDepth is the deepest nesting of an expression.
	MaxDepth = 64
	// MaxIDSize is the longest idempotency key, in bytes.
	MaxIDSize = 256
)

// Txn is a declared transaction. Its methods append an operation and return
// the receiver. The zero Txn is empty and ready to use. A Txn may be run any
// number of times, also concurrently, while nobody changes it.
type Txn struct {
	code []byte
	id   string
	mode CrossShard
	// inline holds a small transaction, which then costs one allocation.
	inline [87]byte
}

// New returns an empty transaction.
func New() *Txn {
	t := &Txn{}
	t.code = t.inline[:0]
	return t
}

// Get adds the key's value at this point to the result.
func (t *Txn) Get(key string) *Txn {
	return t.keyed(opcode.Get, key)
}

// Put stores value at key, with no expiry.
func (t *Txn) Put(key string, value Expr) *Txn {
	return t.put(key, value, 0)
}

// PutTTL stores value at key until ttl after the commit timestamp. With a ttl
// that is not positive, the value has expired by the time anybody reads it.
func (t *Txn) PutTTL(key string, value Expr, ttl time.Duration) *Txn {
	if ttl <= 0 {
		return t.Put(key, value).Delete(key)
	}
	return t.put(key, value, uint64(ttl))
}

func (t *Txn) put(key string, value Expr, ttl uint64) *Txn {
	return t.keyed(opcode.Put, key).number(ttl).operand(value)
}

// Delete removes key. A missing key is no error.
func (t *Txn) Delete(key string) *Txn {
	return t.keyed(opcode.Delete, key)
}

// Add adds delta to the integer at key, which keeps its expiry. A missing key
// counts as 0.
func (t *Txn) Add(key string, delta Expr) *Txn {
	return t.keyed(opcode.Add, key).operand(delta)
}

// CompareAndSet stores value at key if the key holds exactly the bytes of
// expected, and aborts with ErrCompareFailed if not. Expect Missing to store
// only if the key is absent.
func (t *Txn) CompareAndSet(key string, expected, value Expr) *Txn {
	return t.keyed(opcode.CompareAndSet, key).operand(expected).operand(value)
}

// Require aborts with ErrRequireFailed unless c holds at this point.
func (t *Txn) Require(c Cond) *Txn {
	return t.begin(opcode.Require).condition(c)
}

// Append adds the bytes of suffix to the end of the value at key, which keeps
// its expiry. A missing key counts as empty.
func (t *Txn) Append(key string, suffix Expr) *Txn {
	return t.keyed(opcode.Append, key).operand(suffix)
}

// Min stores the integer n at key, unless the key holds a smaller one. The key
// keeps its expiry.
func (t *Txn) Min(key string, n Expr) *Txn { return t.keyed(opcode.Min, key).operand(n) }

// Max stores the integer n at key, unless the key holds a larger one. The key
// keeps its expiry.
func (t *Txn) Max(key string, n Expr) *Txn { return t.keyed(opcode.Max, key).operand(n) }

// If runs the operations of then if c holds at this point, and otherwise those
// of otherwise. Either may be nil. The keys of both are locked. A failure in a
// branch is reported as one of this operation.
func (t *Txn) If(c Cond, then, otherwise *Txn) *Txn {
	t.begin(opcode.If).condition(c)
	for _, branch := range [...]*Txn{then, otherwise} {
		var code []byte
		if branch != nil {
			code = branch.code
		}
		t.code = wire.Bytes(t.code, code)
	}
	return t
}

// Unchanged aborts with ErrConflict unless key is still as a read at the
// timestamp saw it, which either found it or did not.
func (t *Txn) Unchanged(key string, at Timestamp, found bool) *Txn {
	t.keyed(opcode.Unchanged, key).number(uint64(at))
	t.code = wire.Bool(t.code, found)
	return t
}

// Deadline aborts with ErrTxnExpired if the commit timestamp is after last.
func (t *Txn) Deadline(last Timestamp) *Txn {
	return t.begin(opcode.Deadline).number(uint64(last))
}

// NoQueue aborts with ErrSequencerConflict if an earlier transaction of the
// same epoch may write a key that this one names. Without it, this one runs
// after the other.
func (t *Txn) NoQueue() *Txn {
	return t.begin(opcode.NoQueue)
}

// Call runs a registered Procedure, whose return value is the result's Output.
// A transaction that has a Call has no other operation on keys.
func (t *Txn) Call(name string, version uint32, args []byte) *Txn {
	t.begin(opcode.Call)
	t.code = wire.Bytes(t.code, name)
	t.code = wire.Uint(t.code, version)
	t.code = wire.Bytes(t.code, args)
	return t
}

// CrossShard says what becomes of a transaction that spans several vShards.
// The zero value takes the default of the database or client, which is Strict
// unless its options say otherwise.
type CrossShard uint8

const (
	// Strict runs it as one, through the sequencer.
	Strict CrossShard = 1 + iota
	// BestEffortNonAtomic lets each vShard commit its operations alone, which
	// suits a bulk load. No operation may span vShards or have a dependent key.
	// If some parts commit and others do not, the error is ErrPartlyApplied.
	BestEffortNonAtomic
)

// WithCrossShard chooses the mode for this transaction.
func (t *Txn) WithCrossShard(mode CrossShard) *Txn {
	t.mode = mode
	return t
}

// CrossShard returns what WithCrossShard chose.
func (t *Txn) CrossShard() CrossShard { return t.mode }

// WithID gives the transaction an idempotency key. For 24 hours after it has
// run, running it again has no effect and returns the first outcome, whichever
// process asks.
func (t *Txn) WithID(id string) *Txn {
	t.id = id
	return t
}

// ID returns the idempotency key, or "" if there is none.
func (t *Txn) ID() string { return t.id }

// Encoded returns the operations in the compact form that the log holds. The
// bytes belong to t.
func (t *Txn) Encoded() []byte { return t.code }

// Reset empties the transaction and keeps its memory.
func (t *Txn) Reset() *Txn {
	t.code, t.id, t.mode = t.code[:0], "", 0
	return t
}

func (t *Txn) begin(op opcode.Code) *Txn {
	t.code = append(t.code, byte(op))
	return t
}

func (t *Txn) number(n uint64) *Txn {
	t.code = wire.Uint(t.code, n)
	return t
}

func (t *Txn) condition(c Cond) *Txn {
	t.code = append(t.code, c.code...)
	return t
}

func (t *Txn) keyed(op opcode.Code, key string) *Txn {
	t.begin(op)
	t.code = wire.Bytes(t.code, key)
	return t
}

func (t *Txn) operand(e Expr) *Txn {
	t.code = e.appendTo(t.code)
	return t
}
