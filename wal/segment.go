package wal

import (
	"sort"

	"github.com/ordaindb/ordain/internal/platform/vfs"
)

// indexStride is the least distance between the batches in a segment's index.
const indexStride = 32 << 10

type segment struct {
	number uint64
	size   int64
	// file is open for as long as the segment may be written.
	file vfs.File
	// used is the size of the acknowledged batches, which follow the header.
	used  int64
	index []indexEntry
	// after leads to the next segment. It is set when writing moves on.
	after link
}

type indexEntry struct {
	first  Position
	offset int64
}

// end is the offset after the last acknowledged batch.
func (s *segment) end() int64 { return blockSize + s.used }

// add notes the next acknowledged batch.
func (s *segment) add(h *batchHeader) {
	if n := len(s.index); n == 0 || s.end()-s.index[n-1].offset >= indexStride {
		s.index = append(s.index, indexEntry{h.from.next, s.end()})
	}
	s.used += int64(h.size())
}

// seek returns a batch at or shortly before the one that holds p.
func (s *segment) seek(p Position) indexEntry {
	return s.index[sort.Search(len(s.index), func(i int) bool { return s.index[i].first > p })-1]
}
