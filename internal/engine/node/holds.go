package node

import (
	"cmp"
	"errors"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/txn"
)

// The holders.
const (
	scanHolder   = "scan"
	backupHolder = "backup"
	verifyHolder = "verify"
)

// A hold lapses past these limits, or past the retention if that is longer.
const (
	maxHoldIdle   = 30 * time.Second
	maxScanHold   = time.Hour
	maxBackupHold = 24 * time.Hour
)

// maxHoldsListed is how many a status has.
const maxHoldsListed = 10

// holds keeps the versions that open scans read at from being dropped.
type holds struct {
	mu   sync.Mutex
	open map[*hold]struct{}
}

// hold is one reader's. The mutex of the holds guards it, but for used.
type hold struct {
	holder string
	tenant []byte
	// at is the oldest timestamp that it keeps.
	at uint64
	// used is set when its reader takes a row, and cleared at each tick.
	used      atomic.Bool
	age, idle time.Duration
	// lapsed is true while it keeps nothing. Its reader goes on for as long as the
	// versions happen to be there. overstayed stays true from then on.
	lapsed, overstayed bool
}

func (h *hold) use() {
	if !h.used.Load() {
		h.used.Store(true)
	}
}

// take makes h keep all versions that there still are.
func (hs *holds) take(h *hold) {
	hs.mu.Lock()
	defer hs.mu.Unlock()
	if hs.open == nil {
		hs.open = map[*hold]struct{}{}
	}
	hs.open[h] = struct{}{}
}

// narrow makes h keep only what is visible at a timestamp or later.
func (hs *holds) narrow(h *hold, at uint64) {
	hs.mu.Lock()
	defer hs.mu.Unlock()
	h.at = at
}

func (hs *holds) release(h *hold) {
	hs.mu.Lock()
	defer hs.mu.Unlock()
	delete(hs.open, h)
}

func (hs *holds) oldest() uint64 {
	hs.mu.Lock()
	defer hs.mu.Unlock()
	oldest := uint64(math.MaxUint64)
	for h := range hs.open {
		if !h.lapsed {
			oldest = min(oldest, h.at)
		}
	}
	return oldest
}

// holdLimits returns how long h may take no row, and how long it may last.
func (n *Node) holdLimits(h *hold) (idle, age time.Duration) {
	if age = maxBackupHold; h.holder == scanHolder {
		age = maxScanHold
	}
	return max(maxHoldIdle, n.options.Retention), max(age, n.options.Retention)
}

func (n *Node) tickHolds() {
	n.holds.mu.Lock()
	defer n.holds.mu.Unlock()
	for h := range n.holds.open {
		h.age += raftlog.TickInterval
		h.idle += raftlog.TickInterval
		if h.used.Swap(false) {
			h.idle = 0
		}
		maxIdle, maxAge := n.holdLimits(h)
		h.lapsed = h.idle > maxIdle || h.age > maxAge
		if h.lapsed && !h.overstayed {
			h.overstayed = true
			n.options.Logger.Warn("a reader is past its limit, and no longer keeps old versions",
				"holder", h.holder, "tenant", string(h.tenant), "age", h.age, "idle", h.idle)
		}
	}
}

// explainLapse names the limit, if err is due to h having passed it.
func (n *Node) explainLapse(h *hold, err error) error {
	n.holds.mu.Lock()
	defer n.holds.mu.Unlock()
	if !h.overstayed || !errors.Is(err, txn.ErrSnapshotTooOld) {
		return err
	}
	idle, age := n.holdLimits(h)
	return failf(txn.ErrSnapshotTooOld, "the %s took no row for %v, or has been open for %v, and the versions that it reads are gone. "+
		"Next: start again after the last key, or raise the retention", h.holder, idle, age)
}

// describeHolds lists the oldest, here and on the peers. It runs on the control actor.
func (n *Node) describeHolds(l *layout) (all []status.Hold) {
	for id, p := range n.control.peers {
		if p.up() && p.hold != math.MaxUint64 {
			age := time.Duration(n.control.ticks-p.heldSince) * raftlog.TickInterval
			all = append(all, status.Hold{Holder: "peer " + l.address(id), Timestamp: p.hold, AgeSeconds: age.Seconds()})
		}
	}
	n.holds.mu.Lock()
	for h := range n.holds.open {
		if !h.lapsed {
			all = append(all, status.Hold{Holder: h.holder, Tenant: string(h.tenant), Timestamp: h.at,
				AgeSeconds: h.age.Seconds(), IdleSeconds: h.idle.Seconds()})
		}
	}
	n.holds.mu.Unlock()
	slices.SortFunc(all, func(a, b status.Hold) int {
		return cmp.Or(cmp.Compare(b.AgeSeconds, a.AgeSeconds), cmp.Compare(a.Timestamp, b.Timestamp), cmp.Compare(a.Holder, b.Holder))
	})
	return all[:min(len(all), maxHoldsListed)]
}
