package wal

import (
	"slices"

	"github.com/klauspost/compress/s2"
)

const (
	// minCompressed is the smallest payload worth compressing. Below it, the
	// time of a write hardly depends on its size.
	minCompressed = 64 << 10
	// maxPause is the most batches that pass untried after one that did not shrink.
	maxPause = 64
)

// compressor belongs to the writer that is cutting a batch.
type compressor struct {
	off         bool
	skip, pause int
	scratch     []byte
}

// compress overwrites payload with its compressed form, if that saves a
// quarter, and returns the size and codec of what is there now.
func (c *compressor) compress(payload []byte) (int, codec) {
	if c.off || len(payload) < minCompressed {
		return len(payload), codecNone
	}
	if c.skip > 0 {
		c.skip--
		return len(payload), codecNone
	}
	packed := s2.Encode(c.scratch[:cap(c.scratch)], payload)
	if len(payload) <= maxBatchSize {
		c.scratch = packed
	}
	if len(packed) > len(payload)/4*3 {
		c.pause = min(2*c.pause+1, maxPause)
		c.skip = c.pause
		return len(payload), codecNone
	}
	c.pause = 0
	return copy(payload, packed), codecS2
}

// unpacker turns batches into records, reusing its memory.
type unpacker struct{ raw []byte }

// payload returns the uncompressed payload of a batch, having checked that it
// is exactly the records that the header announces.
func (u *unpacker) payload(h *batchHeader, batch []byte) ([]byte, bool) {
	payload := batch[batchHeaderSize:][:h.storedSize]
	if h.codec == codecS2 {
		size, err := s2.DecodedLen(payload)
		if err != nil || size != int(h.rawSize) {
			return nil, false
		}
		u.raw = slices.Grow(u.raw[:0], size)
		if payload, err = s2.Decode(u.raw[:size], payload); err != nil {
			return nil, false
		}
	}
	rest, ok := payload, len(payload) == int(h.rawSize)
	for i := uint32(0); ok && i < h.count; i++ {
		_, rest, ok = nextRecord(rest)
	}
	return payload, ok && len(rest) == 0
}
