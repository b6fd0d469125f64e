package wal

import (
	"runtime"
	"slices"

	"github.com/cespare/xxhash/v2"
)

const (
	// maxYields bounds how often a writer lets woken appenders go first.
	maxYields = 4
	// Fewer than manyWaiters gain from having their writes in flight together.
	manyWaiters = 8
)

func (l *Log) canWrite() bool {
	return !l.cutting && len(l.queued) > 0 && len(l.inFlight) < l.maxInFlight && l.needed == 0 && !l.isGathering()
}

// isGathering reports whether the queue should wait for the write in flight.
// Where many callers block on small records, the cost is in each write and not
// in its bytes, and overlapping ones would split the callers into ever more groups.
func (l *Log) isGathering() bool {
	next := l.queued[0]
	return len(l.inFlight) > 0 && l.inFlight[0].waiters >= manyWaiters && len(l.queued) == 1 &&
		len(next.callbacks) == 0 && len(next.buffer) < minCompressed
}

func (l *Log) dispatchWriter() {
	if l.canWrite() {
		l.spawn(&l.cutting, l.writeTask)
	}
}

// write is the writer's task.
func (l *Log) write() {
	// Those whom the last batch woke are about to append again.
	for i := 0; i < maxYields && l.waking.Load() > 0 && len(l.queued) == 1; i++ {
		l.mu.Unlock()
		runtime.Gosched()
		l.mu.Lock()
	}
	l.writeBatch()
	// Delivering here saves a hand-off. The next write must not wait for it.
	if !l.delivering && len(l.finished) > 0 {
		l.delivering = true
		l.dispatch()
		l.deliver()
	}
}

// writeBatch takes one batch from the queue to the disk. The caller has set
// cutting, which is cleared once the batch has its place in the chain.
func (l *Log) writeBatch() {
	b := l.cut()
	if b != nil {
		l.mu.Unlock()
		b.pack(&l.compressor)
		l.mu.Lock()
	}
	l.cutting = false
	if l.err != nil || b == nil {
		return
	}
	file, offset := b.segment.file, l.chain(b)
	l.dispatch()
	l.mu.Unlock()
	err := file.WriteSyncAt(b.buffer, offset)
	l.mu.Lock()
	if err != nil {
		l.fail(err)
		return
	}
	b.written = true
	l.acknowledge()
}

// cut puts in flight as much of the first queued batch as fits the active
// segment. It returns nil if the queue must wait for another segment.
func (l *Log) cut() *batch {
	if len(l.queued) == 0 {
		return nil
	}
	b := l.queued[0]
	least := int64(b.leastSize())
	for l.active < len(l.segments) && l.segments[l.active].size-l.offset < least {
		l.leaveSegment()
	}
	if l.active == len(l.segments) {
		l.needed = blockSize + least
		return nil
	}
	b.segment = l.segments[l.active]
	if capacity := b.segment.size - l.offset; int64(len(b.buffer)) > capacity {
		l.queued[0] = l.newBatch()
		b.split(int(capacity), l.queued[0])
	} else {
		l.queued = slices.Delete(l.queued, 0, 1)
	}
	l.inFlight = append(l.inFlight, b)
	return b
}

func (l *Log) leaveSegment() {
	l.segments[l.active].after = l.tail
	l.active++
	l.offset = blockSize
}

// pack does the work that grows with a batch's size, and so runs without mu.
func (b *batch) pack(c *compressor) {
	payload := b.buffer[batchHeaderSize:]
	stored, codec := c.compress(payload)
	b.header = batchHeader{codec: codec, count: uint32(b.count), storedSize: uint32(stored), rawSize: uint32(len(payload))}
	b.buffer = b.buffer[:b.header.size()]
	clear(b.buffer[batchHeaderSize+stored:])
	b.header.bodyHash = xxhash.Sum64(b.buffer[batchHeaderSize:])
}

// chain makes b the log's last batch, and returns its offset.
func (l *Log) chain(b *batch) int64 {
	h, offset := &b.header, l.offset
	h.run, h.from, h.durable, h.previousSegment = l.run, l.tail, l.lastDurable(), l.tailSegment
	h.encode(b.buffer, place{l.salt, b.segment.number, offset})
	l.tail, l.tailSegment = h.after(), b.segment.number
	l.offset += int64(len(b.buffer))
	return offset
}

// acknowledge finishes the written batches that no unwritten one precedes.
func (l *Log) acknowledge() {
	wakes := make([]chan struct{}, 0, defaultMaxInFlight)
	for len(l.inFlight) > 0 && l.inFlight[0].written {
		b := l.inFlight[0]
		l.inFlight = slices.Delete(l.inFlight, 0, 1)
		b.segment.add(&b.header)
		l.durable.Store(uint64(b.header.last()))
		l.durableSegment, l.crowded = b.segment.number, b.count > 1
		l.stats.Size += int64(len(b.buffer))
		l.stats.Records += uint64(b.count)
		l.stats.Batches++
		l.stats.Bytes += uint64(b.bytes)
		l.stats.WrittenBytes += uint64(len(b.buffer))
		if b.wake != nil {
			wakes = append(wakes, b.wake)
		}
		l.finish(b, nil)
	}
	if len(wakes) > 0 {
		// The first to wake append again before the last are woken.
		l.mu.Unlock()
		for _, wake := range wakes {
			close(wake)
		}
		l.mu.Lock()
	}
}

// fail ends appending for good, and fails whatever is pending.
func (l *Log) fail(err error) {
	if l.err != nil {
		return
	}
	l.err = err
	for _, b := range slices.Concat(l.inFlight, l.queued) {
		if b.wake != nil {
			close(b.wake)
		}
		l.finish(b, err)
	}
	l.inFlight, l.queued = nil, nil
}
