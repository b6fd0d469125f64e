package reader

import (
	"errors"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ordaindb/ordain/internal/engine/errs"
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

// Protected returns the oldest timestamp that a read here needs, or the highest there is.
func (rd *Reader) Protected() uint64 {
	hs := &rd.holds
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
func (rd *Reader) holdLimits(h *hold) (idle, age time.Duration) {
	if age = maxBackupHold; h.holder == scanHolder {
		age = maxScanHold
	}
	return max(maxHoldIdle, rd.config.Retention), max(age, rd.config.Retention)
}

func (rd *Reader) tickHolds() {
	rd.holds.mu.Lock()
	defer rd.holds.mu.Unlock()
	for h := range rd.holds.open {
		h.age += raftlog.TickInterval
		h.idle += raftlog.TickInterval
		if h.used.Swap(false) {
			h.idle = 0
		}
		maxIdle, maxAge := rd.holdLimits(h)
		h.lapsed = h.idle > maxIdle || h.age > maxAge
		if h.lapsed && !h.overstayed {
			h.overstayed = true
			rd.state.Logger.Warn("a scan or backup was idle or open for too long, so its old versions may be dropped",
				"holder", h.holder, "tenant", string(h.tenant), "age", h.age, "idle", h.idle)
		}
	}
}

// explainLapse names the limit, if err is due to h having passed it.
func (rd *Reader) explainLapse(h *hold, err error) error {
	rd.holds.mu.Lock()
	defer rd.holds.mu.Unlock()
	if !h.overstayed || !errors.Is(err, txn.ErrSnapshotTooOld) {
		return err
	}
	idle, age := rd.holdLimits(h)
	return errs.Newf(txn.ErrSnapshotTooOld, "the %s took no row for %v, or has been open for %v, and the versions that it reads are gone. "+
		"Next: start again after the last key, or raise the retention", h.holder, idle, age)
}

// Holds describes those that keep versions now, in no particular order.
func (rd *Reader) Holds() (all []status.Hold) {
	rd.holds.mu.Lock()
	for h := range rd.holds.open {
		if !h.lapsed {
			all = append(all, status.Hold{Holder: h.holder, Tenant: string(h.tenant), Timestamp: h.at,
				AgeSeconds: h.age.Seconds(), IdleSeconds: h.idle.Seconds()})
		}
	}
	rd.holds.mu.Unlock()
	return all
}
