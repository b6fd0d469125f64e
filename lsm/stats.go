package lsm

import "sync/atomic"

// Stats describes a store. The counts start at Open.
type Stats struct {
	// Full says that the last flush or compaction ran out of disk space. It is
	// retried on a timer.
	Full bool

	// MemtableBytes includes the frozen memtables.
	MemtableBytes int64
	// TableBytes and Tables are those of the last durable manifest.
	TableBytes int64
	Tables     int
	Levels     [levels]LevelStats
	// CompactionDebt is how far the levels are over their sizes, before compression.
	CompactionDebt int64

	Flushes, Compactions         int64
	FlushedBytes, CompactedBytes int64
	// WriteAmplification is all the bytes of tables written over those flushed.
	WriteAmplification float64
	// SpaceAmplification is TableBytes over an estimate of the current data:
	// the newest versions in the largest run.
	SpaceAmplification float64

	// CacheBytes is that of the whole Budget.
	CacheBytes             int64
	CacheHits, CacheMisses int64
	// PrefetchedKeys were loaded by Prefetch.Load, in PrefetchBatches batches
	// of reads. UnprefetchedReads counts the calls of Prefetch.Get that had to
	// go to the tables.
	PrefetchedKeys, PrefetchBatches, UnprefetchedReads int64
}

// LevelStats describes one level. Only level 0 can have more than one run.
type LevelStats struct {
	Runs, Tables int
	Bytes        int64
}

type counts struct {
	// flushes and compactions are guarded by Store.mu.
	flushes, compactions                               jobCounts
	hits, misses                                       atomic.Int64
	prefetchedKeys, prefetchBatches, unprefetchedReads atomic.Int64
}

type jobCounts struct{ done, bytes int64 }

func (c *jobCounts) add(written run) {
	c.done++
	for _, t := range written {
		c.bytes += t.size
	}
}

func (c *counts) addLookups(hits, misses int64) {
	if hits > 0 {
		c.hits.Add(hits)
	}
	if misses > 0 {
		c.misses.Add(misses)
	}
}

// Stats returns the store's figures. Its cost grows with the number of tables.
func (s *Store) Stats() Stats {
	c := &s.counts
	s.mu.Lock()
	v := s.view.Load()
	stats := Stats{
		Full:    s.flush.noSpace != nil || s.compaction.noSpace != nil,
		Flushes: c.flushes.done, FlushedBytes: c.flushes.bytes,
		Compactions: c.compactions.done, CompactedBytes: c.compactions.bytes,
	}
	s.mu.Unlock()
	stats.MemtableBytes, stats.CompactionDebt = v.active.size.Load()+v.frozenBytes, v.tree.debt
	stats.CacheBytes, stats.CacheHits, stats.CacheMisses = s.budget.cache.bytes(), c.hits.Load(), c.misses.Load()
	stats.PrefetchedKeys, stats.PrefetchBatches = c.prefetchedKeys.Load(), c.prefetchBatches.Load()
	stats.UnprefetchedReads = c.unprefetchedReads.Load()

	largest := 0.0
	for _, r := range v.tree.runs {
		level, current := &stats.Levels[r.level], 0.0
		level.Runs++
		level.Tables += len(r.tables)
		stats.Tables += len(r.tables)
		for _, t := range r.tables {
			level.Bytes += t.size
			stats.TableBytes += t.size
			current += float64(t.size) * float64(t.raw-t.history) / float64(t.raw)
		}
		largest = max(largest, current)
	}
	if largest > 0 {
		stats.SpaceAmplification = float64(stats.TableBytes) / largest
	}
	if stats.FlushedBytes > 0 {
		stats.WriteAmplification = 1 + float64(stats.CompactedBytes)/float64(stats.FlushedBytes)
	}
	return stats
}
