package vfs

import (
	"bytes"
	"errors"
	"io"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/ordaindb/ordain/internal/platform/uring"
)

// stutter interrupts every other request, and moves at most limit bytes in the rest.
type stutter struct {
	backend
	limit, calls int
	ops          map[uring.Op]bool
}

func (s *stutter) one(q uring.Request) uring.Request {
	s.ops[q.Op] = true
	if s.calls++; s.calls%2 == 1 {
		q.N, q.Err = 0, unix.EINTR
		return q
	}
	part := q
	part.Buf = q.Buf[:min(len(q.Buf), s.limit)]
	part = s.backend.one(part)
	q.N, q.Err = part.N, part.Err
	return q
}

func (s *stutter) Do(requests []uring.Request) {
	for i, q := range requests {
		requests[i] = s.one(q)
	}
}

func TestShortAndInterruptedTransfersAreContinued(t *testing.T) {
	for _, name := range []string{"auto", "sync"} {
		disk, err := NewOS(name)
		if err != nil {
			t.Fatal(err)
		}
		s := &stutter{backend: disk.(*osFS).backend, limit: BlockSize, ops: map[uring.Op]bool{}}
		disk.(*osFS).backend = s
		f, err := disk.Open(filepath.Join(t.TempDir(), "f"), Create|Direct)
		if err != nil {
			t.Fatal(err)
		}
		want := Aligned(5 * BlockSize)
		for i := range want {
			want[i] = byte(i % 251)
		}
		if err := f.WriteSyncAt(want, BlockSize); err != nil || len(s.ops) != 1 || !s.ops[uring.WriteSync] {
			t.Fatalf("%s: wrote with operations %v and error %v", name, s.ops, err)
		}
		reads := []Read{{File: f, Buf: Aligned(len(want)), Off: BlockSize}}
		if disk.ReadBatch(reads); reads[0].Err != nil || !bytes.Equal(reads[0].Buf, want) {
			t.Errorf("%s: read wrong bytes, with error %v", name, reads[0].Err)
		}
		s.limit = 0
		if err := f.WriteSyncAt(want, 0); !errors.Is(err, io.ErrShortWrite) {
			t.Errorf("%s: a write that makes no progress gave %v", name, err)
		}
		if err := errors.Join(f.Close(), disk.Close()); err != nil {
			t.Error(err)
		}
	}
}

func TestOnlyRequestsThatTheRingDidNotStartAreRedone(t *testing.T) {
	f, err := os.Create(filepath.Join(t.TempDir(), "f"))
	if err != nil {
		t.Fatal(err)
	}
	defer f.Close()
	outcomes := []error{unix.ECANCELED, unix.EAGAIN, unix.EIO, unix.ENOMEM, unix.ENOSPC}
	var requests []uring.Request
	for i, outcome := range outcomes {
		requests = append(requests, uring.Request{Op: uring.WriteSync, FD: int(f.Fd()), Buf: []byte("x"), Off: int64(i), Err: outcome})
	}
	redoNotStarted(requests)
	for i, want := range []error{nil, nil, unix.EIO, unix.ENOMEM, unix.ENOSPC} {
		if !errors.Is(requests[i].Err, want) {
			t.Errorf("after %q: got %v, want %v", outcomes[i], requests[i].Err, want)
		}
	}
	if data, err := os.ReadFile(f.Name()); string(data) != "xx" {
		t.Errorf("the file holds %q (%v)", data, err)
	}
}
