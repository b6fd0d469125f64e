package vfs

import (
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// pinTable holds the pinned directories, by the clean path that each had.
type pinTable struct {
	mu sync.Mutex
	// The pins of one path are all of the same directory.
	byPath map[string][]*pin
}

// pin is an open directory that stands for a path.
type pin struct {
	table *pinTable
	path  string
	dir   *os.File
	fd    int
	// users counts the calls in progress, and one more until Close.
	users atomic.Int64
}

func (o *osFS) Pin(dir string) (io.Closer, error) {
	d, err := o.openDir(dir)
	if err != nil {
		return nil, err
	}
	return o.pins.add(d), nil
}

// add takes over dir.
func (t *pinTable) add(dir *os.File) *pin {
	p := &pin{table: t, path: filepath.Clean(dir.Name()), dir: dir, fd: int(dir.Fd())}
	p.users.Store(1)
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byPath == nil {
		t.byPath = map[string][]*pin{}
	}
	t.byPath[p.path] = append(t.byPath[p.path], p)
	return p
}

// remove reports whether p was in the table.
func (t *pinTable) remove(p *pin) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	i := slices.Index(t.byPath[p.path], p)
	if i < 0 {
		return false
	}
	t.byPath[p.path] = slices.Delete(t.byPath[p.path], i, i+1)
	if len(t.byPath[p.path]) == 0 {
		delete(t.byPath, p.path)
	}
	return true
}

func (p *pin) Close() error {
	if !p.table.remove(p) {
		return pathError("close", p.path, fs.ErrClosed)
	}
	p.release()
	return nil
}

func (p *pin) release() {
	if p.users.Add(-1) == 0 {
		_ = p.dir.Close() // Nothing is written through it.
	}
}

// location is a path as the *at system calls take it. It is valid until release.
type location struct {
	dirFD int
	name  string
	// pin is nil if the path lies in no pinned directory.
	pin *pin
}

// locate finds path from the innermost pinned directory that it lies in.
// It treats ".." as filepath.Join does, by which callers name their files.
func (t *pinTable) locate(path string) location {
	if path == "" {
		return location{dirFD: unix.AT_FDCWD} // Clean would make it the working directory.
	}
	path = filepath.Clean(path)
	t.mu.Lock()
	defer t.mu.Unlock()
	for dir, name := path, "."; ; {
		if pins := t.byPath[dir]; len(pins) > 0 {
			pins[0].users.Add(1)
			return location{dirFD: pins[0].fd, name: name, pin: pins[0]}
		}
		parent, base := filepath.Dir(dir), filepath.Base(dir)
		if parent == dir || base == ".." {
			return location{dirFD: unix.AT_FDCWD, name: path}
		}
		dir, name = parent, filepath.Join(base, name)
	}
}

// isPinned reports whether the location is a pinned directory itself.
func (l location) isPinned() bool { return l.pin != nil && l.name == "." }

func (l location) release() {
	if l.pin != nil {
		l.pin.release()
	}
}

func (l location) open(flags int) (fd int, err error) {
	err = uninterrupted(func() error {
		fd, err = unix.Openat(l.dirFD, l.name, flags|unix.O_CLOEXEC, 0o600)
		return err
	})
	return fd, err
}
