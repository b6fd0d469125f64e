package memfs

import (
	"io"
	"io/fs"
	"maps"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"

	"github.com/ordaindb/ordain/internal/platform/vfs"
)

// unlimited is the size of a disk that was given no capacity.
const unlimited = 1 << 50

// FS implements vfs.FS. A relative path starts at the root.
type FS struct {
	mu             sync.Mutex
	root           *node
	hook           func(Op) error
	capacity, used int64
	openFiles      int
}

var _ vfs.FS = (*FS)(nil)

// node is a file or a directory.
type node struct {
	content
	handles int
	removed bool

	entries, durableEntries map[string]*node
	changes                 []change // They lead from durableEntries to entries.
	locked                  bool
}

func newDir() *node {
	return &node{entries: map[string]*node{}, durableEntries: map[string]*node{}}
}

func (n *node) isDir() bool { return n.entries != nil }

// change gives a node its one name in a directory, or with "" takes it away.
type change struct {
	node *node
	name string
}

func (c change) apply(entries map[string]*node) {
	maps.DeleteFunc(entries, func(_ string, n *node) bool { return n == c.node })
	if c.name != "" {
		entries[c.name] = c.node
	}
}

func (n *node) record(c change) {
	c.apply(n.entries)
	n.changes = append(n.changes, c)
}

// New returns an empty file system of unlimited size.
func New() *FS { return &FS{root: newDir()} }

// SetCapacity makes a write fail with ENOSPC if it would take Used past bytes.
// Overwrites always work. Zero means no limit.
func (f *FS) SetCapacity(bytes int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.capacity = bytes
}

// Used returns the total size of the files, with those that are removed but still open.
func (f *FS) Used() int64 {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.used
}

// OpenFiles returns the number of files that were opened and not closed.
func (f *FS) OpenFiles() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.openFiles
}

func (f *FS) free() int64 {
	if f.capacity == 0 {
		return unlimited - f.used
	}
	return max(0, f.capacity-f.used)
}

func split(name string) []string {
	return strings.FieldsFunc(path.Clean("/"+filepath.ToSlash(name)), func(r rune) bool { return r == '/' })
}

func (f *FS) findDir(names []string) (*node, error) {
	n := f.root
	for _, name := range names {
		if n = n.entries[name]; n == nil {
			return nil, syscall.ENOENT
		} else if !n.isDir() {
			return nil, syscall.ENOTDIR
		}
	}
	return n, nil
}

func (f *FS) findParent(path string) (dir *node, name string, err error) {
	names := split(path)
	if len(names) == 0 {
		return nil, "", syscall.EISDIR
	}
	dir, err = f.findDir(names[:len(names)-1])
	return dir, names[len(names)-1], err
}

// reclaim frees the space of a file that has no name and no handle left.
func (f *FS) reclaim(n *node) {
	if n.removed && n.handles == 0 {
		f.used -= n.size
	}
}

// Open implements vfs.FS.
func (f *FS) Open(path string, mode vfs.Mode) (vfs.File, error) {
	op := Op{Kind: OpOpen, Path: path}
	if mode&vfs.Create != 0 {
		op.Kind = OpCreate
	}
	var opened vfs.File
	err := f.do(op, func() error {
		dir, name, err := f.findParent(path)
		if err != nil {
			return err
		}
		n := dir.entries[name]
		switch {
		case n == nil && op.Kind == OpOpen:
			return syscall.ENOENT
		case n == nil:
			n = &node{}
			dir.record(change{n, name})
		case n.isDir():
			return syscall.EISDIR
		case op.Kind == OpCreate:
			f.used -= n.size
			n.empty()
		}
		n.handles++
		f.openFiles++
		opened = &file{fs: f, node: n, path: path, mode: mode}
		return nil
	})
	return opened, err
}

// Remove implements vfs.FS.
func (f *FS) Remove(path string) error {
	return f.do(Op{Kind: OpRemove, Path: path}, func() error {
		dir, name, err := f.findParent(path)
		if err != nil {
			return err
		}
		n := dir.entries[name]
		if n == nil {
			return syscall.ENOENT
		} else if len(n.entries) > 0 {
			return syscall.ENOTEMPTY
		}
		dir.record(change{node: n})
		n.removed = true
		f.reclaim(n)
		return nil
	})
}

// Rename implements vfs.FS.
func (f *FS) Rename(oldPath, newPath string) error {
	return f.do(Op{Kind: OpRename, Path: newPath}, func() error {
		dir, oldName, err := f.findParent(oldPath)
		if err != nil {
			return err
		}
		newDir, newName, err := f.findParent(newPath)
		if err != nil {
			return err
		}
		n, replaced := dir.entries[oldName], newDir.entries[newName]
		switch {
		case n == nil:
			return syscall.ENOENT
		case dir != newDir:
			return syscall.EXDEV
		case replaced == nil || replaced == n:
		case replaced.isDir():
			return syscall.EEXIST
		default:
			replaced.removed = true
			f.reclaim(replaced)
		}
		dir.record(change{n, newName})
		return nil
	})
}

// MkdirAll implements vfs.FS.
func (f *FS) MkdirAll(path string) error {
	return f.do(Op{Kind: OpMkdir, Path: path}, func() error {
		dir := f.root
		for _, name := range split(path) {
			n := dir.entries[name]
			if n == nil {
				n = newDir()
			} else if !n.isDir() {
				return syscall.ENOTDIR
			}
			if dir.durableEntries[name] != n {
				dir.record(change{n, name})
				dir.syncEntries()
			}
			dir = n
		}
		return nil
	})
}

func (n *node) syncEntries() { n.durableEntries, n.changes = maps.Clone(n.entries), nil }

// List implements vfs.FS.
func (f *FS) List(dir string) (names []string, err error) {
	err = f.do(Op{Kind: OpList, Path: dir}, func() error {
		n, err := f.findDir(split(dir))
		if err == nil {
			names = slices.Sorted(maps.Keys(n.entries))
		}
		return err
	})
	return names, err
}

// SyncDir implements vfs.FS.
func (f *FS) SyncDir(dir string) error {
	return f.do(Op{Kind: OpSyncDir, Path: dir}, func() error {
		n, err := f.findDir(split(dir))
		if err == nil {
			n.syncEntries()
		}
		return err
	})
}

// Pin implements vfs.FS. It holds nothing, since there are no links and no
// working directory here, and the engine renames no directory.
func (f *FS) Pin(dir string) (io.Closer, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if _, err := f.findDir(split(dir)); err != nil {
		return nil, pathError("open", dir, err)
	}
	return io.NopCloser(nil), nil
}

// Lock implements vfs.FS.
func (f *FS) Lock(dir string) (io.Closer, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	n, err := f.findDir(split(dir))
	if err == nil && n.locked {
		err = vfs.ErrLocked
	}
	if err != nil {
		return nil, pathError("lock", dir, err)
	}
	n.locked = true
	return &dirLock{f, n}, nil
}

type dirLock struct {
	fs  *FS
	dir *node
}

func (l *dirLock) Close() error {
	l.fs.mu.Lock()
	defer l.fs.mu.Unlock()
	if l.dir == nil {
		return fs.ErrClosed
	}
	l.dir.locked, l.dir = false, nil
	return nil
}

// Free implements vfs.FS.
func (f *FS) Free(dir string) (int64, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if _, err := f.findDir(split(dir)); err != nil {
		return 0, pathError("statfs", dir, err)
	}
	return f.free(), nil
}

// ReadBatch implements vfs.FS. The hook sees an OpRead for each read.
func (f *FS) ReadBatch(reads []vfs.Read) {
	for i := range reads {
		r := &reads[i]
		_, r.Err = r.File.ReadAt(r.Buf, r.Off)
	}
}

// Describe implements vfs.FS.
func (f *FS) Describe() vfs.Info { return vfs.Info{Backend: "memory"} }

// Close implements vfs.FS. The FS stays usable.
func (f *FS) Close() error { return nil }
