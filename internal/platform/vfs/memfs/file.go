package memfs

import (
	"errors"
	"io"
	"io/fs"
	"syscall"

	"github.com/ordaindb/ordain/internal/platform/vfs"
)

type file struct {
	fs     *FS
	node   *node
	path   string
	mode   vfs.Mode
	closed bool
}

func (f *file) check(p []byte, off int64) error {
	if f.closed {
		return fs.ErrClosed
	}
	if off < 0 || f.mode&vfs.Direct != 0 && !vfs.IsAligned(p, off) {
		return syscall.EINVAL
	}
	return nil
}

func (f *file) ReadAt(p []byte, off int64) (n int, err error) {
	err = f.fs.do(Op{OpRead, f.path, off, len(p)}, func() error {
		err := f.check(p, off)
		if err == nil {
			n = f.node.read(p, off)
		}
		return err
	})
	if err == nil && n < len(p) {
		err = io.EOF
	}
	return n, err
}

func (f *file) WriteAt(p []byte, off int64) (int, error) {
	err := f.fs.do(Op{OpWrite, f.path, off, len(p)}, func() error {
		if err := f.check(p, off); err != nil {
			return err
		}
		growth := max(0, off+int64(len(p))-f.node.size)
		switch {
		case f.mode&(vfs.Write|vfs.Create) == 0:
			return syscall.EBADF
		case len(p) == 0:
			return nil
		case growth > f.fs.free():
			return syscall.ENOSPC
		}
		f.fs.used += growth
		f.node.write(p, off)
		return nil
	})
	if err != nil {
		return 0, err
	}
	return len(p), nil
}

func (f *file) WriteSyncAt(p []byte, off int64) error {
	if _, err := f.WriteAt(p, off); err != nil || len(p) == 0 {
		return err
	}
	return f.sync(Op{OpSync, f.path, off, len(p)})
}

func (f *file) Sync() error { return f.sync(Op{Kind: OpSync, Path: f.path}) }

// sync does not go through FS.do, because a failure has an effect too.
func (f *file) sync(op Op) error {
	err := f.fs.ask(op)
	if errors.Is(err, ErrSkip) {
		return nil
	}
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	switch {
	case f.closed:
		err = fs.ErrClosed
	case op.Len == 0:
		f.node.flushAll(err == nil)
	default:
		f.node.flush(op.Off, op.Off+int64(op.Len), err == nil)
	}
	return pathError("sync", f.path, err)
}

func (f *file) Size() (int64, error) {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	if f.closed {
		return 0, pathError("stat", f.path, fs.ErrClosed)
	}
	return f.node.size, nil
}

func (f *file) Direct() (bool, string) { return f.mode&vfs.Direct != 0, "" }

func (f *file) Close() error {
	f.fs.mu.Lock()
	defer f.fs.mu.Unlock()
	if f.closed {
		return pathError("close", f.path, fs.ErrClosed)
	}
	f.closed = true
	f.node.handles--
	f.fs.openFiles--
	f.fs.reclaim(f.node)
	return nil
}
