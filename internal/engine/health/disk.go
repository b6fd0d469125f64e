package health

import (
	"math/bits"
	"sync/atomic"

	"github.com/ordaindb/ordain/vshard"
	"github.com/ordaindb/ordain/wal"
)

const (
	// stallTicks is how long one write or sync may hold the log up. A leader that
	// is silent for as long is replaced too.
	stallTicks = 10
	// An operation is slow once it has lasted slowTicks. A disk crawls if slow
	// ones took crawlTicks of the last 32. One that is only busy does many quick ones.
	slowTicks  = 3
	crawlTicks = 15
	// recoveryTicks is how long a disk must keep up before it counts as well again.
	recoveryTicks = 20
	// spaceTicks is how often an idle node looks at the free space.
	spaceTicks = 10
)

type disk struct {
	// slow has a bit for each of the last ticks, the latest lowest.
	slow uint32
	// stalledUntil is the tick up to which the disk counts as stalled.
	stalledUntil uint64
	// durable is where the log stood at the last look at the free space.
	durable wal.Position
	// probing is true while a task takes that look.
	probing atomic.Bool
}

// watchDisk decides whether the disk is stalled. A record may wait for many
// operations in a row, as when the log needs a new segment. So such a wait gets
// more time than a single write.
func (m *Monitor) watchDisk() {
	d, reads, writes := &m.disk, m.config.Files.Reads(), m.config.Files.Writes()
	reads.Tick()
	writes.Tick()
	recordAge := m.config.Log.Tick()
	// A long write that holds no record up, as of a table, does no harm. But a
	// stalled node may get no records, and then only its other writes tell.
	writeAge := writes.Age()
	if !m.isStalled() {
		writeAge = min(writeAge, recordAge)
	}
	age := max(writeAge, reads.Age())
	d.slow <<= 1
	if age >= slowTicks {
		d.slow |= 1<<min(age, 31) - 1
	}
	hangs := writeAge >= stallTicks || max(recordAge, reads.Age()) >= vshard.StuckTicks
	// A node that has nobody to leave its work to had better crawl than say that it is out.
	crawls := age >= slowTicks && bits.OnesCount32(d.slow) >= crawlTicks && len(m.state.Responsive()) > 0
	hasOtherCause := m.config.Log.Stats().Full || m.config.Files.Shortage() != nil
	if (hangs || crawls) && !hasOtherCause {
		d.stalledUntil = m.ticks + recoveryTicks
	}
	m.state.Stalled.Store(hangs || m.isStalled())
}

func (m *Monitor) isStalled() bool { return m.ticks < m.disk.stalledUntil }

// watchSpace has the free space looked at whenever it may have changed.
func (m *Monitor) watchSpace() {
	d, log := &m.disk, m.config.Log.Stats()
	isDue := m.ticks%spaceTicks == 1 || log.Durable != d.durable || m.state.Full.Load()
	if !isDue || m.state.Failure.Load() != nil || d.probing.Swap(true) {
		return
	}
	d.durable = log.Durable
	m.state.Runtime.Go(func() {
		defer d.probing.Store(false)
		if full := log.Full || m.lacksSpace(); m.state.Full.Swap(full) != full {
			m.config.Peers.Refresh()
		}
	})
}

// lacksSpace reports whether the disk is full. It is, early enough that the
// memtables can still be flushed and a compaction can still give space back.
func (m *Monitor) lacksSpace() bool {
	var memtables, tables int64
	for _, h := range m.state.Layout().Hosted {
		stats := h.StoreStats()
		if stats.Full {
			return true
		}
		memtables += stats.MemtableBytes
		tables += stats.TableBytes
	}
	// If the question fails, a write that meets a full disk still says so.
	free, err := m.config.Files.Free(m.config.Dir)
	return err == nil && free < m.config.Headroom+memtables+min(tables/8, 1<<30)
}
