package vfs

import (
	"errors"
	"fmt"
	"io/fs"

	"golang.org/x/sys/unix"

	"github.com/ordaindb/ordain/internal/platform/uring"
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
	redoNotStarted(requests)
}

func redoNotStarted(requests []uring.Request) {
	for i := range requests {
		if requests[i].NotStarted() {
			requests[i] = plainBackend{}.one(requests[i])
		}
	}
}

type osFS struct {
	backend backend
	info    Info
	pins    pinTable
}

// NewOS returns the real file system. The back end is "uring", "sync", or
// "auto" (also ""), which takes io_uring where the process may use it.
func NewOS(backend string) (FS, error) {
	switch backend {
	case "sync":
		return &osFS{backend: plainBackend{}, info: Info{Backend: "sync"}}, nil
	case "", "auto", "uring":
		pool, err := uring.NewPool()
		if err == nil {
			return &osFS{backend: ringBackend{pool}, info: Info{Backend: "io_uring"}}, nil
		}
		if backend == "uring" {
			return nil, fmt.Errorf("io_uring is not available: %w", err)
		}
		return &osFS{backend: plainBackend{}, info: Info{Backend: "sync", Fallback: err.Error()}}, nil
	}
	return nil, fmt.Errorf("unknown I/O back end %q, want auto, uring or sync: %w", backend, fs.ErrInvalid)
}

func (o *osFS) Describe() Info { return o.info }

func (o *osFS) Close() error { return o.backend.Close() }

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
