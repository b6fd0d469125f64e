package vfs

import (
	"cmp"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"
)

func (o *osFS) Remove(path string) error {
	at := o.pins.locate(path)
	defer at.release()
	err := uninterrupted(func() error { return unix.Unlinkat(at.dirFD, at.name, 0) })
	if errors.Is(err, unix.EISDIR) {
		err = uninterrupted(func() error { return unix.Unlinkat(at.dirFD, at.name, unix.AT_REMOVEDIR) })
	}
	return pathError("remove", path, err)
}

func (o *osFS) Rename(oldPath, newPath string) error {
	from, to := o.pins.locate(oldPath), o.pins.locate(newPath)
	defer from.release()
	defer to.release()
	if err := uninterrupted(func() error { return unix.Renameat(from.dirFD, from.name, to.dirFD, to.name) }); err != nil {
		return &os.LinkError{Op: "rename", Old: oldPath, New: newPath, Err: err}
	}
	return nil
}

func (o *osFS) MkdirAll(path string) error {
	path = filepath.Clean(path)
	at := o.pins.locate(path)
	defer at.release()
	if at.isPinned() {
		return nil
	}
	parent := filepath.Join(path, "..")
	err := at.checkIsDir()
	if err == nil {
		// Whoever made it may have been killed before the sync. A parent that
		// cannot be synced at all is not one in which we made anything.
		err := o.SyncDir(parent)
		if errors.Is(err, fs.ErrPermission) || errors.Is(err, unix.EINVAL) || errors.Is(err, unix.EROFS) {
			return nil
		}
		return err
	}
	if !errors.Is(err, unix.ENOENT) {
		return pathError("mkdir", path, err)
	}
	if err := o.MkdirAll(parent); err != nil {
		return err
	}
	err = uninterrupted(func() error { return unix.Mkdirat(at.dirFD, at.name, 0o700) })
	if err != nil && at.checkIsDir() != nil { // Somebody else may have made it meanwhile.
		return pathError("mkdir", path, err)
	}
	return o.SyncDir(parent)
}

// kind returns the type bits of the file's mode.
func (l location) kind(flags int) (uint32, error) {
	var s unix.Stat_t
	err := uninterrupted(func() error { return unix.Fstatat(l.dirFD, l.name, &s, flags) })
	return s.Mode & unix.S_IFMT, err
}

func (l location) checkIsDir() error {
	kind, err := l.kind(0)
	if err == nil && kind != unix.S_IFDIR {
		return unix.ENOTDIR
	}
	return err
}

func (o *osFS) openDir(dir string) (*os.File, error) {
	at := o.pins.locate(dir)
	defer at.release()
	fd, err := at.open(unix.O_RDONLY | unix.O_DIRECTORY)
	if err != nil {
		return nil, pathError("open", dir, err)
	}
	return os.NewFile(uintptr(fd), dir), nil
}

// onDir makes a system call on dir. For a pinned one it needs no new descriptor.
func (o *osFS) onDir(op, dir string, call func(fd int) error) error {
	at := o.pins.locate(dir)
	defer at.release()
	fd := at.dirFD
	if !at.isPinned() {
		d, err := o.openDir(dir)
		if err != nil {
			return err
		}
		defer d.Close()
		fd = int(d.Fd())
	}
	return pathError(op, dir, uninterrupted(func() error { return call(fd) }))
}

func (o *osFS) List(dir string) ([]string, error) {
	d, err := o.openDir(dir)
	if err != nil {
		return nil, err
	}
	defer d.Close()
	names, err := d.Readdirnames(0)
	slices.Sort(names)
	return names, err
}

func (o *osFS) SyncDir(dir string) error { return o.onDir("sync", dir, unix.Fsync) }

func (o *osFS) Free(dir string) (int64, error) {
	var s unix.Statfs_t
	if err := o.onDir("statfs", dir, func(fd int) error { return unix.Fstatfs(fd, &s) }); err != nil {
		return 0, err
	}
	return freeBytes(&s), nil
}

// freeBytes counts in fragments. Bsize is only the best size for a transfer,
// which on a network or FUSE file system can be far larger.
func freeBytes(s *unix.Statfs_t) int64 {
	unit := uint64(cmp.Or(s.Frsize, s.Bsize))
	return int64(s.Bavail * unit)
}
