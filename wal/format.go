package wal

import (
	"encoding/binary"
	"errors"
	"fmt"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/cespare/xxhash/v2"

	"github.com/ordaindb/ordain/internal/platform/vfs"
)

const (
	formatVersion = 1
	blockSize     = vfs.BlockSize

	controlMagic = "ORDWALCT"
	segmentMagic = "ORDWALSG"
	batchMagic   = "OBAT"

	controlName   = "control"
	segmentSuffix = ".wal"

	// fieldsOffset is where the fields of a framed block begin.
	fieldsOffset    = 24
	batchHeaderSize = 72
	maxPayload      = MaxRecordSize + binary.MaxVarintLen32
)

var (
	le = binary.LittleEndian

	errBadFrame = errors.New("bad magic or checksum")
)

// padded rounds n up to whole blocks.
func padded(n int) int { return (n + blockSize - 1) &^ (blockSize - 1) }

func segmentPath(dir string, number uint64) string {
	return filepath.Join(dir, fmt.Sprintf("%016d%s", number, segmentSuffix))
}

// segmentNumber is the inverse of segmentPath for a name in the directory.
func segmentNumber(name string) (uint64, bool) {
	number, err := strconv.ParseUint(strings.TrimSuffix(name, segmentSuffix), 10, 63)
	return number, err == nil && segmentPath("", number) == name
}

// frame returns a block that holds fields under a magic, a checksum and the
// version. Every later version must keep those three where they are.
func frame(magic string, fields ...uint64) []byte {
	block := vfs.Aligned(blockSize)
	copy(block, magic)
	le.PutUint32(block[16:], formatVersion)
	for i, field := range fields {
		le.PutUint64(block[fieldsOffset+8*i:], field)
	}
	le.PutUint64(block[8:], xxhash.Sum64(block[16:]))
	return block
}

// unframe is the inverse of frame. It fails with errBadFrame, or with a
// *NewerFormatError that names path and format.
func unframe(block []byte, magic, path, format string, fields ...*uint64) error {
	if len(block) != blockSize || string(block[:8]) != magic || le.Uint64(block[8:]) != xxhash.Sum64(block[16:]) {
		return errBadFrame
	}
	if version := le.Uint32(block[16:]); version > formatVersion {
		return &NewerFormatError{File: path, Format: format, Found: version, Supported: formatVersion}
	}
	for i, field := range fields {
		*field = le.Uint64(block[fieldsOffset+8*i:])
	}
	return nil
}

// segmentHeader is the first block of a segment.
type segmentHeader struct{ salt, number, size uint64 }

func (h segmentHeader) encode() []byte { return frame(segmentMagic, h.salt, h.number, h.size) }

func decodeSegmentHeader(block []byte, path string) (h segmentHeader, err error) {
	err = unframe(block, segmentMagic, path, "WAL segment", &h.salt, &h.number, &h.size)
	return h, err
}

// link is a point between two batches: what the second must begin with.
type link struct {
	next Position
	// hash is the header checksum of the batch before.
	hash uint64
}

// place is where a batch is. It is hashed into the header's checksum, so the
// bytes of a header mean nothing in another log, segment or block, and whoever
// supplies records cannot make one without the salt.
type place struct {
	salt, segment uint64
	offset        int64
}

func (p place) checksum(header []byte) uint64 {
	var input [24 + batchHeaderSize - 8]byte
	le.PutUint64(input[0:], p.salt)
	le.PutUint64(input[8:], p.segment)
	le.PutUint64(input[16:], uint64(p.offset))
	copy(input[24:], header)
	return xxhash.Sum64(input[:])
}

type codec uint32

const (
	codecNone codec = iota
	codecS2
)

type batchHeader struct {
	codec codec
	count uint32
	// storedSize and rawSize measure the payload after and before compression.
	storedSize, rawSize uint32
	// run counts the times that the log had been opened.
	run  uint32
	from link
	// durable is how far the log had been acknowledged.
	durable Position
	// previousSegment holds the batch before, and so tells where to look for it.
	previousSegment uint64
	// bodyHash covers the payload and the padding.
	bodyHash uint64
	hash     uint64
}

func (h *batchHeader) last() Position { return h.from.next + Position(h.count) - 1 }

func (h *batchHeader) after() link { return link{h.last() + 1, h.hash} }

// size is the batch's length in its segment.
func (h *batchHeader) size() int { return padded(batchHeaderSize + int(h.storedSize)) }

// encode writes the header to b, and sets its hash.
func (h *batchHeader) encode(b []byte, at place) {
	copy(b, batchMagic)
	le.PutUint32(b[4:], uint32(h.codec))
	le.PutUint32(b[8:], h.count)
	le.PutUint32(b[12:], h.storedSize)
	le.PutUint32(b[16:], h.rawSize)
	le.PutUint32(b[20:], h.run)
	le.PutUint64(b[24:], uint64(h.from.next))
	le.PutUint64(b[32:], h.from.hash)
	le.PutUint64(b[40:], uint64(h.durable))
	le.PutUint64(b[48:], h.previousSegment)
	le.PutUint64(b[56:], h.bodyHash)
	h.hash = at.checksum(b[:64])
	le.PutUint64(b[64:], h.hash)
}

// decodeBatchHeader reports whether b begins with a header that was written there.
func decodeBatchHeader(b []byte, at place) (batchHeader, bool) {
	if len(b) < batchHeaderSize || string(b[:4]) != batchMagic || le.Uint64(b[64:]) != at.checksum(b[:64]) {
		return batchHeader{}, false
	}
	h := batchHeader{
		codec:           codec(le.Uint32(b[4:])),
		count:           le.Uint32(b[8:]),
		storedSize:      le.Uint32(b[12:]),
		rawSize:         le.Uint32(b[16:]),
		run:             le.Uint32(b[20:]),
		from:            link{Position(le.Uint64(b[24:])), le.Uint64(b[32:])},
		durable:         Position(le.Uint64(b[40:])),
		previousSegment: le.Uint64(b[48:]),
		bodyHash:        le.Uint64(b[56:]),
		hash:            le.Uint64(b[64:]),
	}
	return h, h.codec <= codecS2 && h.count > 0 && h.count <= h.rawSize && h.rawSize <= maxPayload &&
		h.storedSize <= h.rawSize && h.durable < h.from.next && h.from.next < 1<<63
}

// nextRecord splits the first record off a payload.
func nextRecord(payload []byte) (record, rest []byte, ok bool) {
	size, n := binary.Uvarint(payload)
	if n <= 0 || size > uint64(len(payload)-n) {
		return nil, nil, false
	}
	end := n + int(size)
	return payload[n:end:end], payload[end:], true
}
