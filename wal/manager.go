package wal

import (
	"errors"
	"slices"
	"time"

	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/vfs"
)

const (
	// Segments double in size from firstSegmentSize. On a disk that is nearly
	// full they shrink to leastSegmentSize.
	firstSegmentSize = 256 << 10
	leastSegmentSize = 16 << 10
	// maxSpares bounds the empty segments that recycling keeps.
	maxSpares  = 4
	retryDelay = 250 * time.Millisecond
)

// errInterrupted ends a job that Close or a failure has made pointless.
var errInterrupted = errors.New("wal: interrupted")

// manageSegments is the segment manager's task. Its jobs run without mu, and
// one that fails fails the log, unless it only met a shortage.
func (l *Log) manageSegments() {
	for job := l.nextJob(); job != nil; job = l.nextJob() {
		l.mu.Unlock()
		err := job(l)
		l.mu.Lock()
		if fault.IsShortage(err) {
			l.postpone(err) // What the job leaves behind is what a crash would.
		} else if err != nil && !errors.Is(err, errInterrupted) {
			l.fail(err)
		}
		l.dispatch()
	}
	l.managing = false
}

func (l *Log) nextJob() func(*Log) error {
	switch {
	case l.err != nil:
		return nil
	case l.isComplete(l.firstOpen):
		return (*Log).closeSegment
	case l.isTruncated(0) || l.canSpareActive():
		return (*Log).retire
	case len(l.retired) > 0:
		return (*Log).dispose
	case l.wantsCapacity() && l.postponed == nil:
		return (*Log).create
	}
	return nil
}

// isComplete reports whether segment i will see no more writes.
func (l *Log) isComplete(i int) bool {
	return i < l.active && l.segments[i].after.next <= l.lastDurable()+1
}

func (l *Log) isTruncated(i int) bool {
	return i < l.firstOpen && l.segments[i].after.next <= l.truncated
}

// canSpareActive reports whether the only way to more capacity is to give up what
// is left of the active segment, and recycle it.
func (l *Log) canSpareActive() bool {
	return l.stats.Full && l.active < len(l.segments) && l.offset > blockSize &&
		len(l.inFlight) == 0 && l.tail.next <= l.truncated
}

func (l *Log) wantsCapacity() bool {
	return l.needed > 0 || !l.closing && l.capacity() <= max(0, l.grown-blockSize)/2
}

func (l *Log) closeSegment() error {
	l.mu.Lock()
	seg := l.segments[l.firstOpen]
	file := seg.file
	seg.file = nil
	l.firstOpen++
	l.mu.Unlock()
	return file.Close()
}

// retire takes the truncated segments out of the log.
func (l *Log) retire() error {
	l.mu.Lock()
	if l.canSpareActive() {
		l.leaveSegment()
	}
	n := 0
	for ; l.isTruncated(n); n++ {
		l.start = l.segments[n].after
		l.stats.Size -= l.segments[n].used
	}
	l.retired = append(l.retired, l.segments[:n]...)
	l.segments = slices.Delete(l.segments, 0, n)
	l.active, l.firstOpen = l.active-n, l.firstOpen-n
	l.control.firstSegment += uint64(n)
	l.mu.Unlock()
	if n == 0 {
		return nil
	}
	return l.saveControl(0)
}

// saveControl writes the control file, with the log's start and progress as they are now.
func (l *Log) saveControl(firstCopy int64) error {
	l.mu.Lock()
	l.control.generation++
	l.control.start, l.control.durable, l.control.durableSegment = l.start, l.lastDurable(), l.durableSegment
	failed := l.err != nil && !l.abandoned
	l.mu.Unlock()
	if failed {
		return errInterrupted
	}
	return writeControl(l.controlFile, &l.control, firstCopy)
}

// dispose recycles or removes one retired segment.
func (l *Log) dispose() error {
	l.mu.Lock()
	old := l.retired[0]
	l.retired = slices.Delete(l.retired, 0, 1)
	rightSize := old.size >= l.grown && old.size <= l.segmentSize
	recycle := len(l.segments)-l.active <= maxSpares && old.size >= l.needed &&
		(rightSize || l.stats.Full || l.needed > l.segmentSize)
	l.allowRetry()
	l.mu.Unlock()

	oldPath, path := segmentPath(l.dir, old.number), segmentPath(l.dir, l.control.nextSegment)
	if !recycle {
		return l.fs.Remove(oldPath)
	}
	if err := l.fs.Rename(oldPath, path); fault.IsFull(err) {
		return l.fs.Remove(oldPath)
	} else if err != nil {
		return err
	}
	file, err := l.fs.Open(path, overwrite)
	if err != nil {
		return err
	}
	if err := file.WriteSyncAt(l.nextHeader(old.size), 0); fault.IsFull(err) {
		_ = file.Close() // A snapshot shares its blocks. It holds nothing that is needed.
		return l.fs.Remove(path)
	} else if err != nil {
		return errors.Join(err, file.Close())
	}
	return l.enlist(file, old.size, false)
}

func (l *Log) nextHeader(size int64) []byte {
	return segmentHeader{l.salt, l.control.nextSegment, uint64(size)}.encode()
}

// create adds a new segment, as large as is due and the disk allows.
func (l *Log) create() error {
	l.mu.Lock()
	least := max(l.needed, min(leastSegmentSize, l.segmentSize))
	size := max(least, min(max(2*l.grown, firstSegmentSize), l.segmentSize))
	l.mu.Unlock()
	// Filling the disk to find its size would fail the writes of others.
	free, err := l.fs.Free(l.dir)
	if err != nil {
		free = size
	}
	for ; ; size = max(least, size/2&^(blockSize-1)) {
		if size > free && size > least {
			continue
		}
		file, err := l.fill(size)
		if err == nil {
			return l.enlist(file, size, true)
		} else if !fault.IsFull(err) {
			return err
		} else if size == least {
			l.waitForSpace(err)
			return nil
		}
	}
}

// enlist makes a prepared file the log's last segment.
func (l *Log) enlist(file vfs.File, size int64, created bool) error {
	seg := &segment{number: l.control.nextSegment, size: size, file: file}
	err := l.fs.SyncDir(l.dir)
	if err == nil {
		l.control.nextSegment++
		err = l.saveControl(0)
	}
	if err != nil {
		return errors.Join(err, file.Close())
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.segments = append(l.segments, seg)
	if created {
		l.grown = min(size, l.segmentSize)
		l.stats.PreparedBytes += uint64(size)
	}
	l.needed = 0
	l.stats.Full = l.stats.Full && l.wantsCapacity()
	return nil
}

func (l *Log) waitForSpace(cause error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.stats.Full = true
	l.postpone(cause)
}

// postpone puts off the next segment for retryDelay.
func (l *Log) postpone(cause error) {
	l.allowRetry()
	l.postponed = cause
	if l.closing {
		return
	}
	l.stopRetry = l.runtime.After(retryDelay, func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		if !l.closing {
			l.allowRetry()
			l.dispatch()
		}
	})
}

func (l *Log) allowRetry() {
	if l.stopRetry != nil {
		l.stopRetry()
	}
	l.postponed, l.stopRetry = nil, nil
}
