package txn

import (
	"iter"
	"math/rand/v2"
	"time"
)

// Procedure is a transaction written in Go. Register it in the options of
// every node, and run it with Txn.Call.
//
// The log holds only its name, version and arguments, and every replica and
// every recovery runs it again. So both functions must be deterministic: no
// clock, randomness, I/O, map order or shared state, other than what they are
// handed. They must end, and may be called from several goroutines at once. A
// change of behaviour is a new Version, registered beside the old one.
type Procedure struct {
	Name    string
	Version uint32
	// Keys says what Run may touch. If it reads through r, that is
	// reconnaissance and the call is a dependent transaction: Keys runs again
	// under the locks, and the call is retried if it then needs other keys.
	Keys func(r Reader, args []byte) (Keys, error)
	// Run is the transaction. An error or a panic aborts it with
	// ErrProcedureFailed, and an access beyond its Keys with ErrUndeclaredKey.
	Run func(c Call, args []byte) (output []byte, err error)
	// Costly lets calls that do not conflict run on several cores, with the
	// same result. That pays from some tens of microseconds a call.
	Costly bool
}

// Keys is what a procedure may touch.
type Keys struct {
	// Reads may be read. Writes may be read, written and deleted.
	Reads, Writes []string
	// Ranges may be scanned: any part of one that has no Limit, or else just
	// as it is given.
	Ranges []Range
}

// Reader is the database as a procedure reads it. Its methods do not fail:
// whatever goes wrong ends the procedure. It is valid until that returns, on
// that goroutine alone. Values are the caller's.
type Reader interface {
	Get(key string) (value []byte, found bool)
	Scan(r Range) iter.Seq2[string, []byte]
}

// Call is a running procedure's transaction. It reads its own writes.
type Call interface {
	Reader
	Put(key string, value []byte)
	PutTTL(key string, value []byte, ttl time.Duration)
	Delete(key string)
	// Now returns the commit timestamp.
	Now() Timestamp
	// Rand returns a source that gives every replica the same numbers. They
	// are predictable, so keep secrets away from it.
	Rand() *rand.Rand
}
