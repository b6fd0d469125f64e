package vfs

import (
	"io"
	"slices"
	"sync"
	"time"

	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/sched"
)

const (
	// The pause between two attempts doubles from firstPause to longestPause.
	firstPause   = time.Millisecond
	longestPause = 100 * time.Millisecond
	// BoundedWait is how long an operation waits during Patient.Bounded.
	BoundedWait = 5 * time.Second
)

// Patient is an FS that waits out a shortage of descriptors or kernel memory
// (see fault.IsShortage) by repeating the operation until it works. It never
// repeats a write or a sync that has failed.
//
// A wait has no limit, so the owner opens within Bounded, and closes within
// Bounded or after GiveUp.
type Patient struct {
	files   FS
	runtime sched.Runtime
	gaveUp  chan struct{}
	giveUp  sync.Once
	reads   sched.Watch
	writes  sched.Watch

	mu sync.Mutex
	// waiting counts the operations that pause, and cause is the latest one's error.
	waiting int
	cause   error
	// bounded counts the calls of Bounded. exhausted says that a wait has
	// reached their limit.
	bounded   int
	exhausted bool
	// caches is replaced, never changed.
	caches []*func() bool
}

// NewPatient wraps files. Its waits are on runtime's clock.
func NewPatient(files FS, runtime sched.Runtime) *Patient {
	return &Patient{files: files, runtime: runtime, gaveUp: make(chan struct{})}
}

// Shortage returns the error that some operation is now waiting out, or nil.
func (p *Patient) Shortage() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.cause
}

// Reads returns the Watch of the reads, and of the opens that they need.
func (p *Patient) Reads() *sched.Watch { return &p.reads }

// Writes returns the Watch of the writes and syncs.
func (p *Patient) Writes() *sched.Watch { return &p.writes }

// GiveUp makes every operation that waits, now or later, return its error.
func (p *Patient) GiveUp() { p.giveUp.Do(func() { close(p.gaveUp) }) }

// Bounded runs work, such as an Open, that must fail rather than hang. Once any
// operation has waited for BoundedWait meanwhile, all of them return their
// errors until work has ended. A nil Patient only runs work.
func (p *Patient) Bounded(work func() error) error {
	if p == nil {
		return work()
	}
	p.mu.Lock()
	p.bounded++
	p.mu.Unlock()
	defer func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.bounded--
		p.exhausted = p.exhausted && p.bounded > 0
	}()
	return work()
}

// AddCache tells p of a cache of open files, until remove is called. Before an
// operation waits it calls evict, which closes an idle file and reports whether
// there was one. Otherwise it could wait for ever for what the cache holds.
func (p *Patient) AddCache(evict func() bool) (remove func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.caches = append(slices.Clip(p.caches), &evict)
	return func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		p.caches = slices.DeleteFunc(slices.Clone(p.caches), func(c *func() bool) bool { return c == &evict })
	}
}

func (p *Patient) evict() bool {
	p.mu.Lock()
	caches := p.caches
	p.mu.Unlock()
	for _, evict := range caches {
		if (*evict)() {
			return true
		}
	}
	return false
}

// retry calls attempt until it meets no shortage, or patience ends.
func (p *Patient) retry(attempt func() error) error {
	err := attempt()
	if !fault.IsShortage(err) {
		return err
	}
	p.beginWait(err)
	defer p.endWait()
	pause, waited := firstPause, time.Duration(0)
	for ; fault.IsShortage(err); err = attempt() {
		if p.evict() {
			continue
		}
		if p.isExhausted(waited) || !sched.Sleep(p.runtime, pause, p.gaveUp) {
			break
		}
		waited += pause
		pause = min(2*pause, longestPause)
	}
	return err
}

func (p *Patient) beginWait(cause error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.waiting++
	p.cause = cause
}

func (p *Patient) endWait() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.waiting--
	if p.waiting == 0 {
		p.cause = nil
	}
}

func (p *Patient) isExhausted(waited time.Duration) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.bounded > 0 && waited >= BoundedWait {
		p.exhausted = true
	}
	return p.exhausted
}

func retryFor[T any](p *Patient, attempt func() (T, error)) (result T, err error) {
	err = p.retry(func() error {
		result, err = attempt()
		return err
	})
	return result, err
}

// Open implements FS.
func (p *Patient) Open(path string, mode Mode) (file File, err error) {
	defer p.reads.Begin().End()
	if mode&NoWait != 0 {
		file, err = p.files.Open(path, mode)
	} else {
		file, err = retryFor(p, func() (File, error) { return p.files.Open(path, mode) })
	}
	if err != nil {
		return nil, err
	}
	return &patientFile{file, p}, nil
}

// Remove implements FS.
func (p *Patient) Remove(path string) error {
	return p.retry(func() error { return p.files.Remove(path) })
}

// Rename implements FS.
func (p *Patient) Rename(oldPath, newPath string) error {
	return p.retry(func() error { return p.files.Rename(oldPath, newPath) })
}

// MkdirAll implements FS.
func (p *Patient) MkdirAll(path string) error {
	return p.retry(func() error { return p.files.MkdirAll(path) })
}

// List implements FS.
func (p *Patient) List(dir string) ([]string, error) {
	return retryFor(p, func() ([]string, error) { return p.files.List(dir) })
}

// SyncDir implements FS. Only the opening of dir is repeated, since a failure
// of the sync itself is no shortage.
func (p *Patient) SyncDir(dir string) error {
	defer p.writes.Begin().End()
	return p.retry(func() error { return p.files.SyncDir(dir) })
}

// Pin implements FS.
func (p *Patient) Pin(dir string) (io.Closer, error) {
	return retryFor(p, func() (io.Closer, error) { return p.files.Pin(dir) })
}

// Lock implements FS.
func (p *Patient) Lock(dir string) (io.Closer, error) {
	return retryFor(p, func() (io.Closer, error) { return p.files.Lock(dir) })
}

// Free implements FS. It does not wait: its callers can do without an answer.
func (p *Patient) Free(dir string) (int64, error) { return p.files.Free(dir) }

// ReadBatch implements FS.
func (p *Patient) ReadBatch(reads []Read) {
	defer p.reads.Begin().End()
	files := make([]File, len(reads))
	for i := range reads {
		files[i] = reads[i].File
		if f, ours := files[i].(*patientFile); ours {
			reads[i].File = f.File
		}
	}
	p.files.ReadBatch(reads)
	for i := range reads {
		r := &reads[i]
		r.File = files[i]
		if fault.IsShortage(r.Err) {
			_, r.Err = r.File.ReadAt(r.Buf, r.Off)
		}
	}
}

// Describe implements FS.
func (p *Patient) Describe() Info { return p.files.Describe() }

// Close gives up, and closes the file system that p wraps.
func (p *Patient) Close() error {
	p.GiveUp()
	return p.files.Close()
}

type patientFile struct {
	File
	patient *Patient
}

func (f *patientFile) ReadAt(p []byte, off int64) (int, error) {
	defer f.patient.reads.Begin().End()
	return retryFor(f.patient, func() (int, error) { return f.File.ReadAt(p, off) })
}

func (f *patientFile) WriteAt(p []byte, off int64) (int, error) {
	defer f.patient.writes.Begin().End()
	return f.File.WriteAt(p, off)
}

func (f *patientFile) WriteSyncAt(p []byte, off int64) error {
	defer f.patient.writes.Begin().End()
	return f.File.WriteSyncAt(p, off)
}

func (f *patientFile) Sync() error {
	defer f.patient.writes.Begin().End()
	return f.File.Sync()
}

func (f *patientFile) Size() (int64, error) { return retryFor(f.patient, f.File.Size) }
