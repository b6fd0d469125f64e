package rows

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"io"
)

const (
	hashSize = 16
	// A mark is the hash of a key and the line that has it.
	markSize  = hashSize + 8
	chunkSize = 512 * markSize
)

// repeats finds a key that a file has twice. It sorts marks into buckets by
// their hash, and holds only one bucket in memory at a time.
type repeats struct {
	spool   spool
	buckets [1024]bucket
}

type bucket struct {
	// chunks has the offsets of its marks in the spool, and tail the later ones.
	chunks []int64
	tail   []byte
}

func (r *repeats) add(key string, line int) error {
	hash := sha256.Sum256([]byte(key))
	b := &r.buckets[int(binary.LittleEndian.Uint16(hash[hashSize:]))%len(r.buckets)]
	b.tail = binary.LittleEndian.AppendUint64(append(b.tail, hash[:hashSize]...), uint64(line))
	if len(b.tail) < chunkSize {
		return nil
	}
	chunk := b.tail
	b.chunks, b.tail = append(b.chunks, r.spool.size()), b.tail[:0]
	return r.spool.append(chunk)
}

// first returns the first line that repeats a key, and the line that had it
// before. Both are 0 if there is none.
func (r *repeats) first(ctx context.Context) (repeat, original int, err error) {
	seen := map[[hashSize]byte]int{}
	visit := func(marks []byte) {
		for ; len(marks) > 0; marks = marks[markSize:] {
			hash, line := [hashSize]byte(marks), int(binary.LittleEndian.Uint64(marks[hashSize:]))
			if before, found := seen[hash]; !found {
				seen[hash] = line
			} else if repeat == 0 || line < repeat {
				repeat, original = line, before
			}
		}
	}
	chunk := make([]byte, chunkSize)
	for _, b := range &r.buckets {
		clear(seen)
		for _, offset := range b.chunks {
			if _, err := io.ReadFull(r.spool.from(offset), chunk); err != nil {
				return 0, 0, spoolFailure(err)
			}
			visit(chunk)
		}
		if visit(b.tail); ctx.Err() != nil {
			return 0, 0, interrupted(ctx)
		}
	}
	return repeat, original, nil
}
