// Package routing says which vShard holds a key.
//
// A key's hash places it, and a Table divides the hashes into ranges. Keys with
// the same tag, the part inside their first {…}, have the same hash. The node,
// the planner, the client and the recovery tools all route by a Table.
package routing

import (
	"bytes"
	"math/bits"
	"slices"

	"github.com/cespare/xxhash/v2"

	"github.com/ordaindb/ordain/internal/engine/keyspace"
)

// Table maps ranges of hashes to vShards. It never changes: another division
// of the hashes is another Table, with a higher version.
type Table struct {
	version uint64
	// vShard i holds the hashes from starts[i] up to the next start.
	starts []uint64
}

// Even returns the first Table of a database: that many vShards, at least one,
// with equal ranges.
func Even(vShards int) *Table {
	t := &Table{version: 1, starts: make([]uint64, vShards)}
	for i := range t.starts {
		// The start is i * 2^64 / vShards, rounded up. Stored data depends on that.
		start, remainder := bits.Div64(uint64(i), 0, uint64(vShards))
		if remainder != 0 {
			start++
		}
		t.starts[i] = start
	}
	return t
}

// Version tells the Tables of one database apart.
func (t *Table) Version() uint64 { return t.version }

// VShards returns how many there are. They are numbered from 0.
func (t *Table) VShards() int { return len(t.starts) }

// Owner returns the vShard that holds a hash.
func (t *Table) Owner(hash uint64) uint16 {
	i, isStart := slices.BinarySearch(t.starts, hash)
	if !isStart {
		i--
	}
	return uint16(i)
}

// OwnerOf returns the vShard that holds a user's key.
func (t *Table) OwnerOf(key []byte) uint16 {
	if len(t.starts) == 1 {
		return 0
	}
	return t.Owner(Hash(key))
}

// All returns every vShard, in order.
func (t *Table) All() []uint16 { return t.AddOwners(nil, nil, nil) }

// AddOwners adds to a sorted set the vShards that may hold user's keys in
// [lower, upper). An empty upper is no bound.
func (t *Table) AddOwners(set []uint16, lower, upper []byte) []uint16 {
	if ShareTag(lower, upper) {
		return Include(set, t.OwnerOf(lower))
	}
	if len(set) < len(t.starts) {
		set = set[:0]
		for vShard := range t.starts {
			set = append(set, uint16(vShard))
		}
	}
	return set
}

// Include adds a vShard to a sorted set.
func Include(set []uint16, vShard uint16) []uint16 {
	if at, found := slices.BinarySearch(set, vShard); !found {
		return slices.Insert(set, at, vShard)
	}
	return set
}

// Hash returns the hash that places a user's key.
func Hash(key []byte) uint64 {
	if tag, ok := tagOf(key); ok {
		key = tag
	}
	return xxhash.Sum64(key)
}

// ShareTag reports whether all keys in [lower, upper) have the tag of lower,
// and so its vShard. An empty upper is no bound.
func ShareTag(lower, upper []byte) bool {
	tag, tagged := tagOf(lower)
	if !tagged || len(upper) == 0 {
		return false
	}
	throughTag := lower[:bytes.IndexByte(lower, '{')+len("{}")+len(tag)]
	return bytes.Compare(upper, keyspace.PrefixEnd(throughTag)) <= 0
}

// tagOf returns the part of key inside its first {…}, if it has one.
func tagOf(key []byte) ([]byte, bool) {
	_, rest, opened := bytes.Cut(key, []byte{'{'})
	if !opened {
		return nil, false
	}
	tag, _, closed := bytes.Cut(rest, []byte{'}'})
	return tag, closed
}
