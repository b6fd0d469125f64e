package wal

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/vfs"
)

const (
	defaultSegmentSize = 64 << 20
	defaultMaxInFlight = 4
)

// overwrite is the mode of every file that the log writes.
const overwrite = vfs.Write | vfs.Direct | vfs.InPlace

// Options configure a Log. The zero value is a good one, and any of them may
// change from one Open to the next.
type Options struct {
	// IO is "uring", "sync", or "auto" (the default), which takes io_uring
	// where the process may use it.
	IO string
	// SegmentSize is the size that segments grow to: 64 MiB by default, and at
	// least 8 KiB. A larger record gets a segment of its own size.
	SegmentSize int64
	// MaxInFlight is the most batches that are being written at once. The default is 4.
	MaxInFlight int
	// NoCompression stores even large batches as they are.
	NoCompression bool

	// FS and Runtime replace the disk and the scheduler, for this module's
	// engine and tests. The log does not close them. With FS set, IO is ignored.
	FS      vfs.FS
	Runtime sched.Runtime
}

// environment is the disk and the scheduler that a Log or an Inspect runs on.
type environment struct {
	fs      vfs.FS
	runtime sched.Runtime
	// patient is fs, unless the caller gave that.
	patient   *vfs.Patient
	resources []func() error // Released last to first.
}

func (o Options) environment() (environment, error) {
	e := environment{fs: o.FS, runtime: o.Runtime}
	if e.runtime == nil {
		system := sched.NewSystem()
		e.runtime = system
		e.resources = append(e.resources, func() error { system.Close(); return nil })
	}
	if e.fs == nil {
		disk, err := vfs.NewOS(o.IO)
		if err != nil {
			return e, errors.Join(err, e.release())
		}
		e.patient = vfs.NewPatient(disk, e.runtime)
		e.fs = e.patient
		e.resources = append(e.resources, e.patient.Close)
	}
	return e, nil
}

func (e *environment) release() (err error) {
	for _, release := range slices.Backward(e.resources) {
		err = errors.Join(err, release())
	}
	return err
}

// Open locks dir and recovers the log in it, creating both if need be. All
// that the log then holds is durable.
//
// It refuses with ErrLocked, a *CorruptionError or a *NewerFormatError, and
// has then changed nothing.
func Open(dir string, o Options) (*Log, error) {
	if o.MaxInFlight < 0 || o.SegmentSize != 0 && o.SegmentSize < 2*blockSize {
		return nil, fmt.Errorf("wal: SegmentSize %d is under %d, or MaxInFlight %d is negative: %w",
			o.SegmentSize, 2*blockSize, o.MaxInFlight, fs.ErrInvalid)
	}
	env, err := o.environment()
	if err != nil {
		return nil, err
	}
	l := &Log{
		environment: env,
		dir:         dir,
		segmentSize: cmp.Or(o.SegmentSize, defaultSegmentSize) &^ (blockSize - 1),
		maxInFlight: cmp.Or(o.MaxInFlight, defaultMaxInFlight),
		compressor:  compressor{off: o.NoCompression},
		idle:        make(chan struct{}),
		released:    make(chan struct{}),
	}
	l.writeTask, l.deliverTask = l.task(l.write), l.task(l.deliver)
	if err := l.patient.Bounded(l.recover); err != nil {
		_ = l.release() // The first error is the one that explains.
		return nil, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.dispatch()
	return l, nil
}

func (l *Log) recover() error {
	if err := l.fs.MkdirAll(l.dir); err != nil {
		return err
	}
	lock, err := l.fs.Lock(l.dir)
	if err != nil {
		return err
	}
	l.resources = append(l.resources, lock.Close)

	s := &scanner{fs: l.fs, dir: l.dir}
	defer s.window.close()
	if err = s.scan(); errors.Is(err, fs.ErrNotExist) && s.control.nextSegment == 0 {
		if err = createControl(l.fs, l.dir, l.runtime.Random()); err == nil {
			err = s.scan()
		}
	}
	if err != nil {
		return err
	}
	if s.report.Corruption != nil {
		return s.report.Corruption
	}
	if err := l.adopt(s); err != nil {
		return err
	}
	if err := l.secure(s); err != nil {
		return err
	}
	return l.beginRun(s)
}

// adopt takes over the state that the scan found.
func (l *Log) adopt(s *scanner) (err error) {
	l.control, l.salt = s.control, s.control.salt
	l.start, l.truncated = s.control.start, s.control.start.next
	l.next, l.tail, l.tailSegment = s.tail.next, s.tail, s.tailSegment
	l.durable.Store(uint64(s.tail.next - 1))
	l.durableSegment = s.tailSegment
	l.active, l.firstOpen, l.offset = s.active, s.active, blockSize
	for i, seg := range s.segments {
		l.segments = append(l.segments, seg.segment)
		l.stats.Size += seg.used
		l.grown = max(l.grown, min(seg.size, l.segmentSize))
		if i == l.active {
			l.offset = seg.end()
		}
		if i >= l.active {
			if seg.file, err = l.fs.Open(segmentPath(l.dir, seg.number), overwrite); err != nil {
				return err
			}
		}
	}
	if l.controlFile, err = l.fs.Open(controlPath(l.dir), overwrite); err != nil {
		return err
	}
	l.resources = append(l.resources, l.controlFile.Close)
	info := l.fs.Describe()
	l.stats.Backend, l.stats.Fallback = info.Backend, info.Fallback
	l.stats.Direct, l.stats.DirectFallback = l.controlFile.Direct()
	return nil
}

// secure makes durable what the last process may have left in a cache. It
// writes the same bytes again, since after a failed sync Linux goes on serving
// pages that it will never write, and another sync would not help.
func (l *Log) secure(s *scanner) error {
	for _, b := range s.unproved {
		bytes, err := s.reread(&b)
		if err != nil {
			return err
		}
		file, err := l.fs.Open(s.window.path, overwrite)
		if err != nil {
			return err
		}
		if err := errors.Join(file.WriteSyncAt(bytes, b.offset), file.Close()); err != nil {
			return err
		}
	}
	return l.fs.SyncDir(l.dir)
}

// beginRun disowns every batch beyond the recovered ones, and tidies up.
func (l *Log) beginRun(s *scanner) error {
	l.control.run++
	l.control.runStart, l.control.sealed = l.next, 0
	l.run = uint32(l.control.run)
	var firstCopy int64
	if !s.intactCopies[1] {
		firstCopy = 1 // The only good copy goes last.
	}
	if err := l.saveControl(firstCopy); err != nil {
		return err
	}
	for _, number := range s.leftovers {
		if err := l.fs.Remove(segmentPath(l.dir, number)); err != nil {
			return err
		}
	}
	if len(l.segments) == 0 {
		return l.create()
	}
	return nil
}
