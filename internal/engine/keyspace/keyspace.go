// Package keyspace maps users' keys to stored keys. The mapping is part of the
// data format.
package keyspace

// MaxTenantSize is the longest name of a tenant. The default tenant's is empty.
const MaxTenantSize = 254

// dedupMark starts the stored key of a deduplication entry. It is no
// tenant's length.
const dedupMark = 0xFF

// The kinds of deduplication entry, which start its name.
const (
	// IDDedup is followed by a caller's idempotency key.
	IDDedup = 'i'
	// SessionDedup is followed by a session and a slot in it.
	SessionDedup = 's'
)

// AppendKey appends the stored form of a tenant's key. Stored keys of one
// tenant are contiguous and sort as the keys do.
func AppendKey[K ~string | ~[]byte](b, tenant []byte, key K) []byte {
	b = append(b, byte(len(tenant)))
	b = append(b, tenant...)
	return append(b, key...)
}

// AppendDedupKey appends the stored key of the deduplication entry that makes a
// transaction run at most once.
func AppendDedupKey(b, tenant, name []byte) []byte {
	return AppendKey(append(b, dedupMark), tenant, name)
}

// Split takes a stored key apart. For a deduplication entry, key is its name.
func Split(stored []byte) (tenant, key []byte, isDedup, ok bool) {
	isDedup = len(stored) > 0 && stored[0] == dedupMark
	if isDedup {
		stored = stored[1:]
	}
	if len(stored) == 0 || len(stored) <= int(stored[0]) {
		return nil, nil, false, false
	}
	end := 1 + int(stored[0])
	return stored[1:end], stored[end:], isDedup, true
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
	upper = string(PrefixEnd([]byte(prefix)))
	if upper == "" || (to != "" && to < upper) {
		upper = to
	}
	return max(prefix, from), upper
}

// StoredBounds returns the stored form of a tenant's bounds. Neither is nil.
func StoredBounds[K ~string | ~[]byte](tenant []byte, lower, upper K) (storedLower, storedUpper []byte) {
	storedLower = AppendKey(nil, tenant, lower)
	if len(upper) == 0 {
		return storedLower, PrefixEnd(storedLower[:1+len(tenant)])
	}
	return storedLower, AppendKey(nil, tenant, upper)
}
