package gateway

import (
	"slices"
	"sync"
	"sync/atomic"
)

// resuming counts the blocked callers that have their outcome and have not run
// yet. Most will call again at once, so an epoch does well to wait for them.
type resuming struct {
	// The count changes with every call, so it has a cache line to itself.
	_     [64]byte
	count atomic.Int64
	_     [64]byte

	mu sync.Mutex
	// groups are woken when the count has fallen to 0.
	groups []uint16
}

// Resuming returns the count. Unless that is 0, the group is woken once it is.
func (g *Gateway) Resuming(group uint16) int {
	r := &g.resuming
	if r.count.Load() == 0 {
		return 0
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if !slices.Contains(r.groups, group) {
		r.groups = append(r.groups, group)
	}
	return int(r.count.Load())
}

// resumed is called by each caller that was counted, as soon as it runs.
func (g *Gateway) resumed() {
	r := &g.resuming
	if r.count.Add(-1) > 0 {
		return
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, group := range r.groups {
		if replica := g.state.Layout().Replica(group); replica != nil {
			replica.Wake()
		}
	}
	r.groups = r.groups[:0]
}
