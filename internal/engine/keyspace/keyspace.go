// Package keyspace maps users' keys to stored keys and to vShards. Both
// mappings are part of the data format.
package keyspace

// MaxTenantSize is the longest name of a tenant. The default tenant's is empty.
const MaxTenantSize = 254

// recordMark starts the stored key of a transaction's record. It is no
// tenant's length.
const recordMark = 0xFF

// The kinds of record, which start its name.
const (
	// IDDedup is followed by a caller's idempotency key.
	IDDedup = 'i'
	// SessionDedup is followed by a session and a slot in it.
	SessionDedup = 's'
)

// AppendKey appends the stored form of a tenant's key. Stored keys of one
// tenant are contiguous and sort as the keys do.
func AppendKey[K ~string | ~[]byte](b, tenant []byte, key K) []byte {
	return append(append(append(b, byte(len(tenant))), tenant...), key...)
}

// AppendDedupKey appends the stored key of the record that makes a transaction
// run at most once.
func AppendDedupKey(b, tenant, name []byte) []byte {
	return AppendKey(append(b, recordMark), tenant, name)
}

// Split takes a stored key apart. For a record, key is its name.
func Split(stored []byte) (tenant, key []byte, record, ok bool) {
	if record = len(stored) > 0 && stored[0] == recordMark; record {
		stored = stored[1:]
	}
	if len(stored) == 0 || len(stored) <= int(stored[0]) {
		return nil, nil, false, false
	}
	end := 1 + int(stored[0])
	return stored[1:end], stored[end:], record, true
}

// PrefixEnd returns the lowest key above all that start with prefix, or nil if
// there is none.
func PrefixEnd(prefix []byte) []byte {
	for i := len(prefix) - 1; i >= 0; i-- {
		if prefix[i] != 0xFF {
			return append(prefix[:i:i], prefix[i]+1)
		}
	}
	return nil
}

// Bounds returns the user's keys that start with prefix and lie in [from, to)
// as lower <= key < upper. An empty to or upper is no bound.
func Bounds(prefix, from, to string) (lower, upper string) {
	if upper = string(PrefixEnd([]byte(prefix))); upper == "" || to != "" && to < upper {
		upper = to
	}
	return max(prefix, from), upper
}

// StoredBounds returns the stored form of a tenant's bounds. Neither is nil.
func StoredBounds[K ~string | ~[]byte](tenant []byte, lower, upper K) (storedLower, storedUpper []byte) {
	if storedLower = AppendKey(nil, tenant, lower); len(upper) == 0 {
		return storedLower, PrefixEnd(storedLower[:1+len(tenant)])
	}
	return storedLower, AppendKey(nil, tenant, upper)
}
