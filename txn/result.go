package txn

import (
	"fmt"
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
	// Reads has one entry for each Get that ran and each row of a Scan, in order.
	Reads []Read
	// Output is what a procedure returned.
	Output []byte
	// Timestamp is shared by the transactions that executed together.
	Timestamp Timestamp
	// Epoch is the index of the log entry that ordered the transaction: in its
	// vShard's log, or in the sequencer's if it spans several vShards.
	Epoch uint64
	// Position is its place in that epoch, from 0.
	Position uint32
	// Parts has an entry for each vShard of a BestEffortNonAtomic transaction
	// that spans several. Timestamp is then the latest of theirs, Epoch and
	// Position are 0, and Reads are in the order of the parts.
	Parts []Part
}

// Version returns the timestamp and the position as text of a fixed width. Of
// two transactions that conflict, the later has the higher version.
func (r Result) Version() string { return fmt.Sprintf("%019d-%04d", r.Timestamp, r.Position) }

// Part is the outcome on one vShard of a BestEffortNonAtomic transaction.
type Part struct {
	VShard int
	// Timestamp is when it committed, if Err is nil.
	Timestamp Timestamp
	Err       *Error
}

// Read is what a Get saw, or a row of a Scan.
type Read struct {
	Key   string
	Value []byte
	// Found tells an empty value from a missing key.
	Found bool
	// Scan counts the Scan that the row belongs to among those that ran, from
	// 1. It is 0 for a Get.
	Scan int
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
	// ReadRanges and WriteRanges are the ranges that it locks, by From and To.
	ReadRanges, WriteRanges []Range
	// Predicted is true if keys came from reading the database, and so may be
	// others when it runs. Class then names its shape, as the metrics do.
	Predicted bool
	Class     string
}
