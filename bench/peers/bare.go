package main

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"os"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"github.com/ordaindb/ordain/bench/internal/workload"
)

const (
	blockSize = 4096
	// bareFileSize is about what a log keeps in circulation.
	bareFileSize = 256 << 20
)

// bare overwrites a file in order and in a circle, with direct, synced writes.
// That is the least that a durable log can ask of the disk.
type bare struct {
	file *os.File
	// data is what each write holds, and filler what the file held before.
	data, filler []byte
	writes       atomic.Int64
}

func bareWrites(size, writers int) contender {
	return contender{name: "bare-write", clients: []int{writers}, open: func(_ context.Context, s *site, _ int) (workload.Workload, error) {
		file, err := os.OpenFile(s.path("file"), os.O_RDWR|os.O_CREATE|unix.O_DIRECT|unix.O_DSYNC, 0o600)
		if err != nil {
			return nil, fmt.Errorf("direct I/O: %w", err)
		}
		s.onClose(file.Close)
		// Direct I/O needs aligned memory.
		pages, err := unix.Mmap(-1, 0, size+8<<20, unix.PROT_READ|unix.PROT_WRITE, unix.MAP_ANON|unix.MAP_PRIVATE)
		if err != nil {
			return nil, err
		}
		s.onClose(func() error { return unix.Munmap(pages) })
		rand.Read(pages)
		return &bare{file: file, data: pages[:size], filler: pages[size:]}, nil
	}}
}

func (b *bare) Setup(context.Context) (err error) {
	for offset := 0; offset < bareFileSize && err == nil; offset += len(b.filler) {
		_, err = b.file.WriteAt(b.filler, int64(offset))
	}
	return err
}

func (b *bare) offset(write int64) int64 { return write * int64(len(b.data)) % bareFileSize }

func (b *bare) Do(context.Context, int) error {
	_, err := b.file.WriteAt(b.data, b.offset(b.writes.Add(1)-1))
	return err
}

func (b *bare) Verify(context.Context) error {
	last := b.filler[:len(b.data)]
	if _, err := b.file.ReadAt(last, b.offset(b.writes.Load()-1)); err != nil {
		return err
	}
	if !bytes.Equal(last, b.data) {
		return workload.Wrong("the file does not hold the last write")
	}
	return nil
}
