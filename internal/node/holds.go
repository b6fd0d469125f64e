package node

import (
	"math"
	"sync"
)

// holds keeps the versions that open scans read at from being dropped.
type holds struct {
	mu   sync.Mutex
	last uint64
	at   map[uint64]uint64
}

// take returns a hold on all versions that there still are.
func (h *holds) take() (id uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.at == nil {
		h.at = map[uint64]uint64{}
	}
	h.last++
	h.at[h.last] = 0
	return h.last
}

// narrow makes a hold keep only what is visible at a timestamp or later.
func (h *holds) narrow(id, at uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.at[id] = at
}

func (h *holds) release(id uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()
	delete(h.at, id)
}

func (h *holds) oldest() uint64 {
	h.mu.Lock()
	defer h.mu.Unlock()
	oldest := uint64(math.MaxUint64)
	for _, at := range h.at {
		oldest = min(oldest, at)
	}
	return oldest
}
