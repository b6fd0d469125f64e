package txn

import (
	"encoding/binary"
	"time"

	"github.com/ordaindb/ordain/internal/opcode"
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
	// inline holds a small transaction, which then costs one allocation.
	inline [88]byte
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
	t.keyed(opcode.Put, key)
	t.code = value.appendTo(binary.AppendUvarint(t.code, ttl))
	return t
}

// Delete removes key. A missing key is no error.
func (t *Txn) Delete(key string) *Txn {
	return t.keyed(opcode.Delete, key)
}

// Add adds delta to the integer at key, which keeps its expiry. A missing key
// counts as 0.
func (t *Txn) Add(key string, delta Expr) *Txn {
	t.keyed(opcode.Add, key)
	t.code = delta.appendTo(t.code)
	return t
}

// CompareAndSet stores value at key if the key holds exactly the bytes of
// expected, and aborts with ErrCompareFailed if not. Expect Missing to store
// only if the key is absent.
func (t *Txn) CompareAndSet(key string, expected, value Expr) *Txn {
	t.keyed(opcode.CompareAndSet, key)
	t.code = value.appendTo(expected.appendTo(t.code))
	return t
}

// Require aborts with ErrRequireFailed unless c holds at this point.
func (t *Txn) Require(c Cond) *Txn {
	t.code = append(append(t.code, byte(opcode.Require)), c.code...)
	return t
}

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
	t.code, t.id = t.code[:0], ""
	return t
}

func (t *Txn) keyed(op opcode.Code, key string) *Txn {
	t.code = appendText(append(t.code, byte(op)), key)
	return t
}

func appendText(b []byte, s string) []byte {
	return append(binary.AppendUvarint(b, uint64(len(s))), s...)
}
