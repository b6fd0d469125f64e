package uring

import (
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Reads, writes, signals and refusals are tested through package vfs.

func TestLayoutMatchesTheKernel(t *testing.T) {
	got := [...]uintptr{unsafe.Sizeof(setupParams{}), unsafe.Sizeof(submission{}), unsafe.Sizeof(completion{})}
	if want := [...]uintptr{120, 64, 16}; got != want {
		t.Fatalf("sizes are %v, want %v", got, want)
	}
}

func TestEachRequestGetsItsOwnOutcome(t *testing.T) {
	pool, err := NewPool()
	if err != nil {
		if !strings.Contains(err.Error(), "io_uring") {
			t.Fatalf("the refusal does not say what was refused: %v", err)
		}
		return
	}
	path := filepath.Join(t.TempDir(), "f")
	if err := os.WriteFile(path, make([]byte, 5*depth), 0o600); err != nil {
		t.Fatal(err)
	}
	file, err := os.Open(path)
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	requests := make([]Request, 5*depth)
	for i := range requests {
		requests[i] = Request{Op: [...]Op{Read, Write}[i%2], FD: int(file.Fd()), Buf: make([]byte, i+1)}
	}
	pool.Do(requests)
	for i, q := range requests {
		if q.Op == Read && (q.Err != nil || q.N != i+1) || q.Op == Write && !errors.Is(q.Err, unix.EBADF) {
			t.Errorf("request %d moved %d bytes, with error %v", i, q.N, q.Err)
		}
	}
	if err := pool.Close(); err != nil {
		t.Fatal(err)
	}
	if pool.Do(requests); !errors.Is(requests[0].Err, fs.ErrClosed) {
		t.Errorf("a closed pool gave %v", requests[0].Err)
	}
}
