package wal

import (
	"bytes"
	"errors"
	"maps"
	"slices"
	"testing"

	"github.com/cespare/xxhash/v2"
	"github.com/klauspost/compress/s2"
)

// FuzzBatch gives the decoders bytes whose checksum is right, as a bug would.
func FuzzBatch(f *testing.F) {
	payload := append([]byte{100}, make([]byte, 101)...)
	for kind, stored := range [][]byte{payload, s2.Encode(nil, payload)} {
		h := batchHeader{codec: codec(kind), count: 2, storedSize: uint32(len(stored)), rawSize: 102, from: link{next: 1}}
		b := append(make([]byte, batchHeaderSize), stored...)
		h.encode(b, place{})
		f.Add(b)
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		if b = slices.Clone(b); len(b) >= batchHeaderSize {
			le.PutUint64(b[64:], place{}.checksum(b[:64]))
		}
		h, ok := decodeBatchHeader(b, place{})
		if !ok || batchHeaderSize+int(h.storedSize) > len(b) {
			return
		}
		again := make([]byte, batchHeaderSize)
		if h.encode(again, place{}); !bytes.HasPrefix(b, again) {
			t.Fatal("the header does not encode to the same bytes")
		}
		var u unpacker
		if payload, ok := u.payload(&h, b); ok && len(payload) != int(h.rawSize) || len(u.raw) > maxPayload {
			t.Fatalf("unpacked %d bytes for %+v", len(payload), h)
		}
	})
}

// FuzzFiles overwrites part of a log. With reframe, the checksums of the control
// blocks and segment headers are made right again, to reach what lies behind them.
func FuzzFiles(f *testing.F) {
	_, sealed, _ := numberedLog(12)
	paths := slices.Sorted(maps.Keys(contents(sealed)))
	for file := range uint8(len(paths)) {
		f.Add(file, uint16(40), []byte{0xff, 1}, true)
		f.Add(file, uint16(blockSize+8), []byte{2}, false)
	}
	f.Fuzz(func(t *testing.T, file uint8, offset uint16, patch []byte, reframe bool) {
		disk := edited(sealed, paths[int(file)%len(paths)], func(b []byte) []byte {
			copy(b[int(offset)%len(b):], patch)
			if reframe {
				le.PutUint64(b[8:], xxhash.Sum64(b[16:blockSize]))
			}
			return b
		})
		report, inspectErr := Inspect(testDir, Options{FS: disk}, Visitor{Salvaged: func(BatchInfo, []Record) error { return nil }})
		s, err := simulate(disk, 1)
		var damage *CorruptionError
		if errors.As(err, &damage) != (report.End == Corrupt) || inspectErr != nil && err == nil {
			t.Fatalf("Open gave %v, and Inspect %+v with %v", err, report, inspectErr)
		}
		if err == nil && !reframe {
			wantNumbered(t, s.Log, 12)
		}
	})
}
