package wal

import (
	"errors"
	"io"
	"sync"

	"github.com/cespare/xxhash/v2"

	"github.com/ordaindb/ordain/internal/platform/vfs"
)

// Reads start small, for whoever wants one record, and double up to maxRead.
const (
	minRead = 64 << 10
	maxRead = 2 << 20
)

// largeBuffers serves a replay, which opens a window for every few entries.
var largeBuffers = sync.Pool{New: func() any { return (*[maxRead]byte)(vfs.Aligned(maxRead)) }}

// window reads the batches of one segment at a time through a sliding buffer.
type window struct {
	file vfs.File
	path string
	// limit is where reading stops.
	limit int64
	// at is the place of the buffer's first byte.
	at       place
	buffer   []byte
	readSize int
}

func (w *window) open(fs vfs.FS, dir string, salt, segment uint64, limit int64) (err error) {
	w.close()
	w.path, w.limit = segmentPath(dir, segment), limit&^(blockSize-1)
	w.at, w.buffer = place{salt: salt, segment: segment}, w.buffer[:0]
	w.file, err = fs.Open(w.path, vfs.Direct)
	return err
}

func (w *window) close() {
	if w.file != nil {
		_ = w.file.Close() // It was only read.
		w.file = nil
	}
	if cap(w.buffer) == maxRead {
		largeBuffers.Put((*[maxRead]byte)(w.buffer[:maxRead]))
		w.buffer = nil
	}
}

func (w *window) damage(offset int64, cause string) *CorruptionError {
	return &CorruptionError{File: w.path, Offset: offset, Cause: cause}
}

// blocks returns n bytes at offset, valid until the next call, or nil if they
// reach past the limit.
func (w *window) blocks(offset int64, n int) ([]byte, error) {
	if offset+int64(n) > w.limit {
		return nil, nil
	}
	var held []byte
	if skip := offset - w.at.offset; skip >= 0 && skip < int64(len(w.buffer)) {
		if held = w.buffer[skip:]; len(held) >= n {
			return held[:n], nil
		}
	}
	w.readSize = min(max(2*w.readSize, minRead), maxRead)
	size := int(min(int64(max(n, w.readSize)), w.limit-offset))
	if cap(w.buffer) < size && size > minRead && size <= maxRead {
		w.buffer = largeBuffers.Get().(*[maxRead]byte)[:]
	} else if cap(w.buffer) < size {
		w.buffer = vfs.Aligned(size)
	}
	w.buffer, w.at.offset = w.buffer[:size], offset
	kept := copy(w.buffer, held)
	got, err := w.file.ReadAt(w.buffer[kept:], offset+int64(kept))
	if err != nil {
		w.buffer = w.buffer[:0]
		if errors.Is(err, io.EOF) {
			err = w.damage(offset+int64(kept+got), "the segment is cut short")
		}
		return nil, err
	}
	return w.buffer[:n], nil
}

// header reports whether a batch begins at offset.
func (w *window) header(offset int64) (batchHeader, bool, error) {
	block, err := w.blocks(offset, blockSize)
	h, ok := decodeBatchHeader(block, place{w.at.salt, w.at.segment, offset})
	return h, ok, err
}

// batch returns all the bytes of the batch at offset, or nil if its body is not intact.
func (w *window) batch(offset int64, h *batchHeader) ([]byte, error) {
	b, err := w.blocks(offset, h.size())
	if b == nil || xxhash.Sum64(b[batchHeaderSize:]) != h.bodyHash {
		return nil, err
	}
	return b, nil
}
