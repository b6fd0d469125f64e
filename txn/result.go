package txn

import (
	"strconv"
	"time"
)

// Timestamp is a commit time: nanoseconds since the Unix epoch on a hybrid
// logical clock, which follows the wall clock and never goes back.
type Timestamp uint64

// Time returns the wall-clock time that t stands for.
func (t Timestamp) Time() time.Time { return time.Unix(0, int64(t)) }

// Result describes a committed transaction.
type Result struct {
	// Reads has one entry for each Get, in order.
	Reads []Read
	// Timestamp is shared by the transactions that executed together.
	Timestamp Timestamp
	// Epoch is the index of the log entry that ordered the transaction: in its
	// vShard's log, or in the sequencer's if it spans several vShards.
	Epoch uint64
	// Position is its place in that epoch, from 0.
	Position uint32
}

// Read is what a Get saw.
type Read struct {
	Key   string
	Value []byte
	// Found tells an empty value from a missing key.
	Found bool
}

// Int returns the value as an integer. A missing key counts as 0.
func (r Read) Int() (int64, error) {
	if !r.Found {
		return 0, nil
	}
	return strconv.ParseInt(string(r.Value), 10, 64)
}

// Plan says how a transaction would run.
type Plan struct {
	// VShards lists the vShards that take part, in ascending order. With more
	// than one, the transaction goes through the sequencer.
	VShards []int
	// Reads and Writes are the keys that it may read and write, sorted.
	Reads, Writes []string
}
