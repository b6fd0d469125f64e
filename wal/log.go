package wal

import (
	"errors"
	"sync"
	"sync/atomic"

	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/vfs"
)

// MaxRecordSize is the size of the largest record.
const MaxRecordSize = 64 << 20

// Position is a record's number. Positions begin at 1 and have no gaps.
type Position uint64

// Record is a record that was read back.
type Record struct {
	Position Position
	Data     []byte
}

// CorruptionError names the file and offset of damage to the log.
type CorruptionError = fault.Corruption

// NewerFormatError names a file that a later release wrote.
type NewerFormatError = fault.NewerFormat

var (
	// ErrLocked reports that another Log has the directory open.
	ErrLocked = vfs.ErrLocked
	// ErrClosed reports that Close has been called.
	ErrClosed = errors.New("wal: the log is closed")
	// ErrBacklog reports that too much is waiting to be written. The record was not taken.
	ErrBacklog = errors.New("wal: too many bytes are waiting to be written")
	// ErrTooLarge reports a record of more than MaxRecordSize.
	ErrTooLarge = errors.New("wal: the record is larger than 64 MiB")
	// ErrTruncated reports that the log no longer holds a position.
	ErrTruncated = errors.New("wal: the position has been truncated")
)

// Stats describes a Log at one instant.
type Stats struct {
	// The log holds the records from First to Durable: none, if Durable is less.
	First, Durable Position
	// Size is the bytes that their batches take in the segments.
	Size int64
	// Room is the bytes that are prepared and not yet written.
	Room int64
	// Full reports that the disk had no space for the next segment.
	Full bool

	// Backend is "io_uring" or "sync". Fallback says why "auto" chose the latter.
	Backend, Fallback string
	// Direct reports that writes bypass the page cache, and DirectFallback why they do not.
	Direct         bool
	DirectFallback string

	// Records, Batches and Bytes count what was acknowledged since Open.
	Records, Batches, Bytes uint64
	// WrittenBytes is what those batches took on disk.
	WrittenBytes uint64
	// PreparedBytes is the size of the segments that were created, not recycled.
	PreparedBytes uint64
}

// Log is an open write-ahead log. It is safe for concurrent use.
type Log struct {
	// Fixed once Open has returned.
	environment
	dir                    string
	segmentSize            int64
	maxInFlight            int
	salt                   uint64
	run                    uint32
	writeTask, deliverTask func()

	// Owned by the segment manager, and before and after it by Open and Close.
	control     control
	controlFile vfs.File
	// Owned by the writer that has set cutting.
	compressor compressor

	// durable changes only under mu. A woken Append reads it without.
	durable atomic.Uint64
	// waking counts the Appends that have been woken and have not run yet.
	waking atomic.Int64

	mu sync.Mutex

	// A batch moves through these four in turn.
	queued, inFlight, finished, free []*batch
	next                             Position
	// unwritten is the bytes in queued and inFlight, and undelivered those in finished.
	unwritten, undelivered int
	// drained, if not nil, is closed when unwritten falls.
	drained chan struct{}
	// crowded says that the last batch held more than one record.
	crowded bool

	// The next batch continues from tail, at offset in segments[active]. Those
	// after it are spares. active may be len(segments).
	segments                    []*segment
	active                      int
	offset                      int64
	start, tail                 link
	tailSegment, durableSegment uint64
	// firstOpen is the index of the first segment whose file is open.
	firstOpen int
	// retired have left the log, and wait to be recycled or removed.
	retired []*segment
	// truncated is the oldest position that must be kept.
	truncated Position
	// needed, if not 0, is the size of segment that the queue waits for.
	needed int64
	// grown is the size that new segments have reached.
	grown int64
	// postponed is why the segment manager creates no segment until stopRetry's timer fires.
	postponed error
	stopRetry func() bool

	cutting, delivering, managing bool
	tasks                         int
	// err ends all appending. abandoned says that it came from no failed write.
	err       error
	abandoned bool
	// Close sets closing, and stopped is set once all work has ended.
	closing, stopped bool
	idle, released   chan struct{}
	closeErr         error
	stats            Stats
}

// task wraps work that begins and ends with mu held.
func (l *Log) task(work func()) func() {
	return func() {
		l.mu.Lock()
		work()
		l.tasks--
		l.dispatch()
		l.mu.Unlock()
	}
}

// spawn starts a task, and sets the flag that keeps a second of its kind from starting.
func (l *Log) spawn(flag *bool, task func()) {
	*flag = true
	l.tasks++
	l.runtime.Go(task)
}

// dispatch starts every task that has something to do. It follows each change of state.
func (l *Log) dispatch() {
	if l.stopped {
		return
	}
	l.dispatchWriter()
	if !l.managing && l.nextJob() != nil {
		l.spawn(&l.managing, l.task(l.manageSegments))
	}
	if l.closing && l.tasks == 0 && l.err == nil && len(l.queued) > 0 {
		l.fail(l.postponed)
		l.abandoned = true
	}
	if !l.delivering && len(l.finished) > 0 {
		l.spawn(&l.delivering, l.deliverTask)
	}
	if l.closing && l.tasks == 0 {
		l.stopped = true
		close(l.idle)
	}
}

func (l *Log) lastDurable() Position { return Position(l.durable.Load()) }

// capacity returns the prepared bytes that are not yet written.
func (l *Log) capacity() int64 {
	capacity := blockSize - l.offset
	for _, seg := range l.segments[l.active:] {
		capacity += seg.size - blockSize
	}
	return capacity
}

// Stats returns the log's state and counters.
func (l *Log) Stats() Stats {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := l.stats
	s.First, s.Durable, s.Room = l.start.next, l.lastDurable(), l.capacity()
	return s
}

// Truncate allows the log to drop the records below before, of those appended
// so far. It does not wait: whole segments are recycled or removed in the
// background, so older records may stay, and a crash may bring some back.
func (l *Log) Truncate(before Position) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.truncated = max(l.truncated, min(before, l.next))
	l.dispatch()
}

// Close waits for the pending appends and their callbacks, and seals the log,
// so that damage to its last batches cannot pass for a torn write. Appends
// that still wait for disk space fail with syscall.ENOSPC, and those that wait
// for a descriptor fail after 5 s. Close returns the error that failed any
// append, and the same again if it is called twice. A callback must not call it.
func (l *Log) Close() error {
	l.mu.Lock()
	if l.closing {
		l.mu.Unlock()
		l.runtime.Await(l.released, nil)
		return l.closeErr
	}
	l.closing = true
	l.allowRetry()
	l.signalDrained()
	l.dispatch()
	l.mu.Unlock()
	sealErr := l.patient.Bounded(l.seal)
	l.closeErr = errors.Join(l.err, sealErr, l.release())
	close(l.released)
	return l.closeErr
}

// seal waits for all work to end, and marks the log as closed unless a write has failed.
func (l *Log) seal() error {
	l.runtime.Await(l.idle, nil)
	if l.err != nil && !l.abandoned {
		return nil
	}
	l.control.sealed = 1
	return l.saveControl(0)
}

func (l *Log) release() (err error) {
	for _, seg := range l.segments {
		if seg.file != nil {
			err = errors.Join(err, seg.file.Close())
		}
	}
	return errors.Join(err, l.environment.release())
}
