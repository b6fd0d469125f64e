package wal

import (
	"context"
	"encoding/binary"
	"slices"
)

// maxBacklog bounds the bytes that were appended and not yet acknowledged.
const maxBacklog = 64 << 20

// Append adds a copy of record to the log, and returns its position once it is
// durable. It waits while the backlog is at its bound, or the next segment
// waits for disk space or a descriptor.
//
// An error with position 0 means that the record was not taken. With any other
// position, from ctx or from the disk, it may or may not become durable. After
// a failed write or sync, every append fails with that error.
func (l *Log) Append(ctx context.Context, record []byte) (Position, error) {
	if err := ctx.Err(); err != nil {
		return 0, err
	}
	cancel := ctx.Done()
	l.mu.Lock()
	for l.refusal(record) == nil && overflows(l.unwritten, record) {
		if l.drained == nil {
			l.drained = make(chan struct{})
		}
		drained := l.drained
		l.mu.Unlock()
		if !l.runtime.Await(drained, cancel) {
			return 0, ctx.Err()
		}
		l.mu.Lock()
	}
	if err := l.refusal(record); err != nil {
		l.mu.Unlock()
		return 0, err
	}
	alone := l.unwritten == 0 && !l.crowded
	position := l.enqueue(record, nil)
	// Writing here saves two hand-offs, but could not be cancelled.
	if alone && cancel == nil && l.canWrite() {
		l.cutting = true
		l.tasks++
		l.writeBatch()
		l.tasks--
		l.dispatch()
	} else {
		l.dispatchWriter()
	}
	return position, l.await(ctx, position)
}

// AppendAsync adds a copy of record to the log, and returns its position
// without waiting. It fails with ErrBacklog where Append would wait to begin.
//
// Unless AppendAsync fails or done is nil, done is called once: with nil when
// the record is durable, or with the error that leaves that unknown. Callbacks
// run in the order of their positions, one at a time, with no lock held. They
// may append, and may run before AppendAsync has returned.
func (l *Log) AppendAsync(record []byte, done func(Position, error)) (Position, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.refusal(record); err != nil {
		return 0, err
	}
	if overflows(l.unwritten+l.undelivered, record) {
		return 0, ErrBacklog
	}
	position := l.enqueue(record, done)
	l.dispatchWriter()
	return position, nil
}

func overflows(backlog int, record []byte) bool {
	return backlog > 0 && backlog+len(record) > maxBacklog
}

func (l *Log) refusal(record []byte) error {
	switch {
	case len(record) > MaxRecordSize:
		return ErrTooLarge
	case l.err != nil:
		return l.err
	case l.closing:
		return ErrClosed
	}
	return nil
}

func (l *Log) enqueue(record []byte, done func(Position, error)) Position {
	limit := int(min(maxBatchSize, l.segmentSize-blockSize))
	if n := len(l.queued); n == 0 || len(l.queued[n-1].buffer)+binary.MaxVarintLen32+len(record) > limit {
		b := l.newBatch()
		b.first = l.next
		l.queued = append(l.queued, b)
	}
	b, position := l.queued[len(l.queued)-1], l.next
	b.add(record)
	if done != nil {
		b.callbacks = append(b.callbacks, callback{position, done})
	}
	l.unwritten += len(record) + recordOverhead
	l.next++
	return position
}

// await releases mu and waits until position is durable.
func (l *Log) await(ctx context.Context, position Position) error {
	// A waiter whose batch was split is woken with the first part, and waits again.
	for position > l.lastDurable() {
		if err := l.err; err != nil {
			l.mu.Unlock()
			return err
		}
		b := l.batchOf(position)
		if b.wake == nil {
			b.wake = make(chan struct{})
		}
		b.waiters++
		wake := b.wake
		l.mu.Unlock()
		woken := l.runtime.Await(wake, ctx.Done())
		l.waking.Add(-1)
		if position <= l.lastDurable() {
			return nil
		} else if !woken {
			return ctx.Err()
		}
		l.mu.Lock()
	}
	l.mu.Unlock()
	return nil
}

func (l *Log) batchOf(position Position) *batch {
	for _, batches := range [...][]*batch{l.queued, l.inFlight} {
		for _, b := range slices.Backward(batches) {
			if b.first <= position {
				return b
			}
		}
	}
	panic("wal: a pending record is in no batch")
}

// finish passes on the outcome of a batch that has left queued and inFlight,
// except to those who wait on its wake, which the caller closes.
func (l *Log) finish(b *batch, err error) {
	l.unwritten -= b.cost
	l.signalDrained()
	l.waking.Add(b.waiters)
	if len(b.callbacks) == 0 {
		l.reuse(b)
		return
	}
	b.err = err
	l.undelivered += b.cost
	l.finished = append(l.finished, b)
}

func (l *Log) signalDrained() {
	if l.drained != nil {
		close(l.drained)
		l.drained = nil
	}
}

// deliver runs the callbacks that are due. The caller has set delivering.
func (l *Log) deliver() {
	for len(l.finished) > 0 {
		b := l.finished[0]
		l.finished = slices.Delete(l.finished, 0, 1)
		l.undelivered -= b.cost
		l.mu.Unlock()
		for _, c := range b.callbacks {
			c.done(c.position, b.err)
		}
		l.mu.Lock()
		l.reuse(b)
	}
	l.delivering = false
}
