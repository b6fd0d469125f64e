// Package nodestate holds the facts that all parts of a node read: the cluster
// map, the replicas that are open here, who leads each group, the time, and
// whether the node can work. The parts share this, and know nothing else of the node.
//
// # Ownership
//
// Everything is read without a lock, from any goroutine. Each fact has one
// writer: the node publishes the Layout and sets Failure and Closing, membership
// sets the leaders, the clocks and the responsive peers, and health sets Full
// and Stalled.
package nodestate

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/txn"
)

// PollInterval is how often a part looks at something that it waits for.
const PollInterval = 20 * time.Millisecond

// State is the facts about one node.
type State struct {
	Runtime sched.Runtime
	Logger  *slog.Logger
	// Boot is random, and names this run of the node.
	Boot uint64

	// Failure is set once storage has failed, for good.
	Failure atomic.Pointer[txn.Error]
	// Full and Stalled are true while the disk is full, and while it hangs or is
	// too slow. Closing is true once the node takes no more calls.
	Full, Stalled, Closing atomic.Bool
	// NewestClock is the highest clock of any vShard in the cluster.
	NewestClock atomic.Uint64
	Clock       Clock
	// Changes is notified when any of this may have changed, and at every tick.
	Changes Notifier

	layout     atomic.Pointer[Layout]
	responsive atomic.Pointer[[]uint16]
}

// New returns the State of a node that has no database yet.
func New(runtime sched.Runtime, logger *slog.Logger) *State {
	s := &State{Runtime: runtime, Logger: logger, Boot: runtime.Random()}
	s.layout.Store(&Layout{})
	s.SetResponsive(nil)
	return s
}

// Layout returns the current one.
func (s *State) Layout() *Layout { return s.layout.Load() }

// Responsive returns the peers that are up, and whose disks answer.
func (s *State) Responsive() []uint16 { return *s.responsive.Load() }

// SetResponsive replaces what Responsive returns.
func (s *State) SetResponsive(peers []uint16) { s.responsive.Store(&peers) }

// NewID returns a random number that is not 0.
func (s *State) NewID() uint64 { return s.Runtime.Random() | 1 }

// Sleep reports whether d passed before ctx ended.
func (s *State) Sleep(ctx context.Context, d time.Duration) bool {
	return sched.Sleep(s.Runtime, d, ctx.Done())
}

// Notifier lets tasks wait for the next change of something.
type Notifier struct {
	mu      sync.Mutex
	waiting chan struct{}
}

// Next returns a channel that is closed at the next change. Take it before
// looking at the state.
func (n *Notifier) Next() <-chan struct{} {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.waiting == nil {
		n.waiting = make(chan struct{})
	}
	return n.waiting
}

// Notify wakes those that wait.
func (n *Notifier) Notify() {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.waiting != nil {
		close(n.waiting)
		n.waiting = nil
	}
}
