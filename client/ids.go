package client

import "github.com/cespare/xxhash/v2"

// keptIDs is the least number of idempotency keys that a client remembers.
const keptIDs = 1 << 16

// recentIDs is a set of idempotency keys that forgets the oldest. It keeps their
// hashes: a collision only turns a refusal into a doubt.
type recentIDs struct{ newer, older map[uint64]bool }

func (r *recentIDs) add(id string) {
	if id == "" {
		return
	}
	if r.newer == nil || len(r.newer) >= keptIDs {
		r.newer, r.older = map[uint64]bool{}, r.newer
	}
	r.newer[xxhash.Sum64String(id)] = true
}

func (r *recentIDs) has(id string) bool {
	if id == "" {
		return false
	}
	hash := xxhash.Sum64String(id)
	return r.newer[hash] || r.older[hash]
}
