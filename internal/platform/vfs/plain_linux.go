package vfs

import (
	"errors"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/ordaindb/ordain/internal/platform/uring"
)

// plainReaders is the most goroutines that share one batch.
const plainReaders = 8

// plainBackend performs each request with the system call that it stands for.
type plainBackend struct{}

func (plainBackend) one(q uring.Request) uring.Request {
	q.N = 0
	switch q.Op {
	case uring.Read:
		q.N, q.Err = unix.Pread(q.FD, q.Buf, q.Off)
	case uring.Write:
		q.N, q.Err = unix.Pwrite(q.FD, q.Buf, q.Off)
	case uring.WriteSync:
		q.N, q.Err = unix.Pwritev2(q.FD, [][]byte{q.Buf}, q.Off, unix.RWF_DSYNC)
		// Some sandboxes lack the call or the flag.
		if errors.Is(q.Err, errors.ErrUnsupported) {
			if q.N, q.Err = unix.Pwrite(q.FD, q.Buf, q.Off); q.Err == nil {
				q.Err = unix.Fdatasync(q.FD)
			}
		}
	case uring.Sync:
		q.Err = unix.Fdatasync(q.FD)
	}
	return q
}

func (b plainBackend) Do(requests []uring.Request) {
	var taken atomic.Int64
	work := func() {
		for i := taken.Add(1); i <= int64(len(requests)); i = taken.Add(1) {
			requests[i-1] = b.one(requests[i-1])
		}
	}
	var others sync.WaitGroup
	for range min(len(requests), plainReaders) - 1 {
		others.Go(work)
	}
	work()
	others.Wait()
}

func (plainBackend) Close() error { return nil }
