package wal

import (
	"errors"
	"fmt"
	"io/fs"
	"iter"
	"sort"
)

// Records returns the records from a position on, or with 0 from the oldest,
// up to the last one that is durable when the iteration begins. Data is valid
// until the next step.
//
// Appends and truncation may go on meanwhile. An error ends the iteration: it
// is ErrTruncated if the next record is no longer held, ErrClosed, a
// *CorruptionError or a failed read.
func (l *Log) Records(from Position) iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		l.mu.Lock()
		r := reader{log: l, next: from, last: l.lastDurable(), yield: yield}
		if from == 0 {
			r.next = l.start.next
		}
		err := l.unreadable(r.next)
		l.mu.Unlock()
		defer r.window.close()
		for err == nil && r.next <= r.last {
			err = r.readSegment()
		}
		if err == nil {
			return
		}
		// Bytes that recycling changed under the reader are not damage.
		l.mu.Lock()
		if reason := l.unreadable(r.next); reason != nil {
			err = reason
		}
		l.mu.Unlock()
		yield(Record{}, err)
	}
}

func (l *Log) unreadable(p Position) error {
	if l.stopped {
		return ErrClosed
	}
	if p < l.start.next {
		return fmt.Errorf("%w: position %d was asked for, and the oldest record is at %d", ErrTruncated, p, l.start.next)
	}
	return nil
}

// locate finds the segment that holds the durable position p, and the part of
// it from a batch not after p's to the last that is durable.
func (l *Log) locate(p Position) (number uint64, from indexEntry, end int64, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if err := l.unreadable(p); err != nil {
		return 0, from, 0, err
	}
	seg := l.segments[sort.Search(l.active, func(i int) bool { return l.segments[i].after.next > p })]
	return seg.number, seg.seek(p), seg.end(), nil
}

// reader has a descriptor of its own and holds nothing back from truncation.
// A batch's checksum includes the segment's number, so a file that is recycled
// under the reader can only fail to verify.
type reader struct {
	log        *Log
	next, last Position
	yield      func(Record, error) bool
	window     window
	unpacker   unpacker
}

func (r *reader) readSegment() error {
	l, w := r.log, &r.window
	number, at, end, err := l.locate(r.next)
	if err != nil {
		return err
	}
	if err := w.open(l.fs, l.dir, l.salt, number, end); errors.Is(err, fs.ErrNotExist) {
		return w.damage(0, "the segment is missing")
	} else if err != nil {
		return err
	}
	for at.offset < end && r.next <= r.last {
		h, ok, err := w.header(at.offset)
		if err != nil {
			return err
		}
		if !ok || h.from.next != at.first {
			return w.damage(at.offset, fmt.Sprintf("the batch of record %d has a bad header", at.first))
		}
		if h.last() >= r.next {
			if err := r.readBatch(at.offset, &h); err != nil {
				return err
			}
		}
		at = indexEntry{h.last() + 1, at.offset + int64(h.size())}
	}
	return nil
}

func (r *reader) readBatch(offset int64, h *batchHeader) error {
	bytes, err := r.window.batch(offset, h)
	if err != nil {
		return err
	}
	var payload []byte
	ok := bytes != nil
	if ok {
		payload, ok = r.unpacker.payload(h, bytes)
	}
	if !ok {
		return r.window.damage(offset, fmt.Sprintf("the batch of records %d to %d has a bad body", h.from.next, h.last()))
	}
	for p := h.from.next; p <= h.last(); p++ {
		var data []byte
		if data, payload, _ = nextRecord(payload); p < r.next {
			continue
		}
		r.next++
		if !r.yield(Record{p, data}, nil) {
			r.last = 0
			break
		}
	}
	return nil
}
