package vfs

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"github.com/ordaindb/ordain/internal/uring"
)

// backend carries requests to the kernel.
type backend interface {
	// one performs a request and returns it with its outcome.
	one(uring.Request) uring.Request
	// Do performs the requests and sets their outcomes.
	Do([]uring.Request)
	Close() error
}

type ringBackend struct{ *uring.Pool }

func (b ringBackend) one(q uring.Request) uring.Request {
	batch := [1]uring.Request{q}
	b.Do(batch[:])
	return batch[0]
}

// Do falls back to a plain call for each request that the ring did not start.
func (b ringBackend) Do(requests []uring.Request) {
	b.Pool.Do(requests)
	for i := range requests {
		if requests[i].NotStarted() {
			requests[i] = plainBackend{}.one(requests[i])
		}
	}
}

type osFS struct {
	backend backend
	info    Info
}

// NewOS returns the real file system. The back end is "uring", "sync", or
// "auto" (also ""), which takes io_uring where the process may use it.
func NewOS(backend string) (FS, error) {
	switch backend {
	case "sync":
		return &osFS{plainBackend{}, Info{Backend: "sync"}}, nil
	case "", "auto", "uring":
		pool, err := uring.NewPool()
		if err == nil {
			return &osFS{ringBackend{pool}, Info{Backend: "io_uring"}}, nil
		}
		if backend == "uring" {
			return nil, fmt.Errorf("io_uring is not available: %w", err)
		}
		return &osFS{plainBackend{}, Info{Backend: "sync", Fallback: err.Error()}}, nil
	}
	return nil, fmt.Errorf("unknown I/O back end %q, want auto, uring or sync: %w", backend, fs.ErrInvalid)
}

func (o *osFS) Describe() Info { return o.info }

func (o *osFS) Close() error { return o.backend.Close() }

func (o *osFS) Remove(path string) error { return os.Remove(path) }

func (o *osFS) Rename(oldPath, newPath string) error { return os.Rename(oldPath, newPath) }

func (o *osFS) MkdirAll(path string) error {
	path, err := filepath.Abs(path)
	if err != nil {
		return err
	}
	parent := filepath.Dir(path)
	if info, err := os.Stat(path); err == nil {
		if !info.IsDir() {
			return pathError("mkdir", path, unix.ENOTDIR)
		}
		// Whoever made it may have been killed before the sync. A parent that
		// cannot be synced at all is not one in which we made anything.
		err := o.SyncDir(parent)
		if errors.Is(err, fs.ErrPermission) || errors.Is(err, unix.EINVAL) || errors.Is(err, unix.EROFS) {
			return nil
		}
		return err
	}
	if parent != path {
		if err := o.MkdirAll(parent); err != nil {
			return err
		}
	}
	if err := os.MkdirAll(path, 0o700); err != nil {
		return err
	}
	return o.SyncDir(parent)
}

func openDir(dir string) (*os.File, error) {
	return os.OpenFile(dir, os.O_RDONLY|unix.O_DIRECTORY, 0)
}

func (o *osFS) List(dir string) ([]string, error) {
	d, err := openDir(dir)
	if err != nil {
		return nil, err
	}
	defer d.Close()
	names, err := d.Readdirnames(0)
	slices.Sort(names)
	return names, err
}

func (o *osFS) SyncDir(dir string) error {
	d, err := openDir(dir)
	if err != nil {
		return err
	}
	return errors.Join(d.Sync(), d.Close())
}

func (o *osFS) Free(dir string) (int64, error) {
	var s unix.Statfs_t
	if err := uninterrupted(func() error { return unix.Statfs(dir, &s) }); err != nil {
		return 0, pathError("statfs", dir, err)
	}
	return int64(s.Bavail * uint64(s.Bsize)), nil
}

func (o *osFS) ReadBatch(reads []Read) {
	requests := make([]uring.Request, 0, len(reads))
	for i := range reads {
		r := &reads[i]
		f, ours := r.File.(*osFile)
		if !ours {
			r.Err = fmt.Errorf("batched read of another file system's file: %w", fs.ErrInvalid)
		} else if r.Err = f.acquire("read", r.Off); r.Err == nil {
			requests = append(requests, uring.Request{Op: uring.Read, FD: f.fd, Buf: r.Buf, Off: r.Off})
		}
	}
	o.backend.Do(requests)
	for i := range reads {
		if r := &reads[i]; r.Err == nil {
			f := r.File.(*osFile)
			_, r.Err = f.finish("read", requests[0])
			requests = requests[1:]
			f.release()
		}
	}
}

func uninterrupted(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

func pathError(op, path string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: path, Err: err}
}
