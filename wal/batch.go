package wal

import (
	"encoding/binary"
	"slices"

	"github.com/ordaindb/ordain/internal/platform/vfs"
)

// maxBatchSize is where a batch stops taking records. One record may be larger.
const maxBatchSize = 1 << 20

// batch is records on their way to the disk. They are copied once, into the
// buffer that is written.
type batch struct {
	first Position
	count int
	// buffer is room for the header, then the payload. Once the batch is in
	// flight, it and header belong to the writer.
	buffer []byte
	header batchHeader
	// cost is the batch's share of the backlog, and bytes the size of its records.
	cost, bytes int
	callbacks   []callback
	// wake, if not nil, has waiters.
	wake    chan struct{}
	waiters int64

	segment *segment
	written bool
	err     error
}

type callback struct {
	position Position
	done     func(Position, error)
}

// recordOverhead is what a record costs the backlog beyond its bytes.
const recordOverhead = 16

func (b *batch) add(record []byte) {
	if size := len(b.buffer) + binary.MaxVarintLen32 + len(record); size > cap(b.buffer) {
		grown := vfs.Aligned(padded(max(size, min(2*cap(b.buffer), maxBatchSize))))
		b.buffer = grown[:copy(grown, b.buffer)]
	}
	b.buffer = append(binary.AppendUvarint(b.buffer, uint64(len(record))), record...)
	b.count++
	b.bytes += len(record)
	b.cost += len(record) + recordOverhead
}

// leastSize is the size of a batch of b's first record alone.
func (b *batch) leastSize() int {
	_, rest, _ := nextRecord(b.buffer[batchHeaderSize:])
	return padded(len(b.buffer) - len(rest))
}

// split moves to the empty batch rest the records that take b past size.
func (b *batch) split(size int, rest *batch) {
	end := batchHeaderSize
	for payload := b.buffer[end:]; len(payload) > 0; {
		var record []byte
		record, payload, _ = nextRecord(payload)
		if through := len(b.buffer) - len(payload); through <= size {
			end = through
		} else {
			rest.add(record)
		}
	}
	b.buffer = b.buffer[:end]
	b.count, b.bytes, b.cost = b.count-rest.count, b.bytes-rest.bytes, b.cost-rest.cost
	rest.first = b.first + Position(b.count)
	if i := slices.IndexFunc(b.callbacks, func(c callback) bool { return c.position >= rest.first }); i >= 0 {
		rest.callbacks = append(rest.callbacks, b.callbacks[i:]...)
		b.callbacks = slices.Delete(b.callbacks, i, len(b.callbacks))
	}
}

func (l *Log) newBatch() *batch {
	last := len(l.free) - 1
	if last < 0 {
		return &batch{buffer: vfs.Aligned(blockSize)[:batchHeaderSize]}
	}
	b := l.free[last]
	l.free = slices.Delete(l.free, last, last+1)
	return b
}

// reuse keeps a batch's memory. After a failure the disk may still be reading it.
func (l *Log) reuse(b *batch) {
	if l.err == nil && cap(b.buffer) <= maxBatchSize && len(l.free) < 2*l.maxInFlight+2 {
		clear(b.callbacks)
		*b = batch{buffer: b.buffer[:batchHeaderSize], callbacks: b.callbacks[:0]}
		l.free = append(l.free, b)
	}
}
