package txn

import "github.com/ordaindb/ordain/internal/engine/keyspace"

// Item is a stored key and its value.
type Item struct {
	Key   string
	Value []byte
	// Timestamp is when the value was committed.
	Timestamp Timestamp
	// Expires is when it disappears, or 0 for never.
	Expires Timestamp
}

// ReadOptions chooses the moment that a read sees. By default it sees every
// transaction acknowledged before it began.
type ReadOptions struct {
	// Stale reads what this node has applied, without asking any other.
	Stale bool
	// At, if not 0, reads as of that timestamp. It must be within the
	// retention window, and cannot be combined with Stale.
	At Timestamp
}

// Range selects the keys of a scan. The zero Range is every key, ascending.
// All of a scan is read at one timestamp.
type Range struct {
	// Prefix keeps only keys that start with it.
	Prefix string
	// From is the lowest key included, whatever the direction.
	From string
	// To, if not empty, is the lowest key excluded, whatever the direction.
	To string
	// Limit, if not 0, is the most items returned.
	Limit int
	// Reverse starts at the highest key.
	Reverse bool

	// ReadOptions have no effect inside a transaction.
	ReadOptions
}

// bounds returns r as lower <= key < upper, where an empty upper is no bound.
func (r Range) bounds() (lower, upper string) { return keyspace.Bounds(r.Prefix, r.From, r.To) }
