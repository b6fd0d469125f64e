package wal

import (
	"errors"
	"time"

	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/vfs"
)

// A batch may have to queue behind the writes that fill a new segment. They are
// of fillSize in a hurry, and otherwise of gentleFillSize with a rest between.
const (
	fillSize       = 1 << 20
	gentleFillSize = 256 << 10
	fillRest       = time.Millisecond
	// Less capacity than leastRestCapacity could be gone after one rest.
	leastRestCapacity = 512 << 10
)

// fill writes out the file of the next segment, so that a batch will need no
// change to the file system's metadata.
func (l *Log) fill(size int64) (vfs.File, error) {
	path := segmentPath(l.dir, l.control.nextSegment)
	file, err := l.fs.Open(path, vfs.Create|overwrite)
	if err != nil {
		return nil, err
	}
	chunk := vfs.Aligned(int(min(size, fillSize)))
	copy(chunk, l.nextHeader(size))
	firstCapacity := l.Stats().Room
	for offset, step := int64(0), int64(gentleFillSize); offset < size && err == nil; offset += step {
		if offset > 0 {
			step = l.paceFill(float64(offset+step)/float64(size), firstCapacity)
		}
		if err = l.interruption(); err == nil {
			_, err = file.WriteAt(chunk[:min(step, size-offset)], offset)
		}
		clear(chunk[:blockSize])
	}
	if err == nil {
		err = file.Sync()
	}
	if err == nil {
		return file, nil
	}
	_ = file.Close() // Its contents are given up.
	l.mu.Lock()
	discard := l.err == nil && (fault.IsFull(err) || errors.Is(err, errInterrupted))
	l.mu.Unlock()
	if discard {
		if err := l.fs.Remove(path); err != nil {
			return nil, err
		}
	}
	return nil, err
}

func (l *Log) interruption() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err != nil || l.closing && len(l.queued) == 0 {
		return errInterrupted
	}
	return nil
}

// paceFill returns the size of the next write, given about the share of the
// segment that it completes and the capacity that the log had at the start. It rests
// first if the fill is set to end with a quarter of that capacity to spare.
func (l *Log) paceFill(filled float64, firstCapacity int64) int64 {
	l.mu.Lock()
	capacity, wanted := l.capacity(), l.needed > 0
	l.mu.Unlock()
	if wanted || capacity < leastRestCapacity || float64(firstCapacity-capacity) >= 0.75*filled*float64(firstCapacity) {
		return fillSize
	}
	sched.Sleep(l.runtime, fillRest, nil)
	return gentleFillSize
}
