package lsm

import (
	"bytes"
	"fmt"
	"math"

	"github.com/cespare/xxhash/v2"
	"github.com/cockroachdb/pebble/v2/bloom"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/sstable/block"
)

const (
	blockSize       = 4 << 10
	restartInterval = 8
	filterPolicy    = bloom.FilterPolicy(10)
	footerSize      = 53
)

// coldCompression is zstd at level 1 for data. The stock profile would choose
// per block by unseeded sampling.
var coldCompression = &sstable.CompressionProfile{
	Name:                "ordain.cold",
	DataBlocks:          sstable.BalancedCompression.DataBlocks,
	ValueBlocks:         sstable.SnappyCompression.ValueBlocks,
	OtherBlocks:         sstable.SnappyCompression.OtherBlocks,
	MinReductionPercent: sstable.SnappyCompression.MinReductionPercent,
}

// builder turns versions, in order, into a run of tables.
type builder struct {
	output
	compression *sstable.CompressionProfile

	table   *table
	writer  sstable.RawWriter
	sink    tableSink
	garbage garbageSampler

	key []byte
	// newer is the timestamp of the key's previous version, or 0.
	newer uint64
	// keyBytes is how much of the table the key has filled.
	keyBytes int64
	pack     packWriter
}

// startKey begins a key, in a new table if this one is full or if cut is set.
func (b *builder) startKey(key []byte, cut bool) error {
	if err := b.finishPack(); err != nil {
		return err
	}
	b.key, b.newer, b.keyBytes = append(b.key[:0], key...), 0, 0
	if b.table != nil && (cut || b.table.raw >= b.store.tableSize) {
		return b.finishTable()
	}
	return nil
}

// add appends the next older version of the key.
func (b *builder) add(v *Value) error {
	if b.newer != 0 && v.Timestamp >= b.newer {
		return fmt.Errorf("lsm: key %q was put at timestamp %d after %d: a key's timestamps must rise", b.key, b.newer, v.Timestamp)
	}
	if len(b.pack.buf)+len(v.Data) > packSize {
		if err := b.finishPack(); err != nil {
			return err
		}
		// Tables that share a key are compacted together, so a key is split
		// only if it fills a table by itself.
		if b.keyBytes >= b.store.tableSize {
			if err := b.finishTable(); err != nil {
				return err
			}
		}
	}
	if b.table == nil {
		if err := b.startTable(); err != nil {
			return err
		}
	}
	size := int64(0)
	if b.pack.empty() {
		size = int64(len(b.key) + entryOverhead)
	}
	size += int64(b.pack.add(v))
	b.table.count(v, size, b.newer != 0)
	b.garbage.add(earlier(b.newer, v.deadFrom()), size)
	b.keyBytes += size
	b.newer = v.Timestamp
	return nil
}

func (b *builder) finishPack() error {
	if b.pack.empty() {
		return nil
	}
	t := b.table
	t.last = appendEntryKey(t.last[:0], b.key, b.pack.oldest)
	if t.first == nil {
		t.first = bytes.Clone(t.last)
	}
	key := sstable.InternalKey{UserKey: t.last}
	key.SetKind(sstable.InternalKeyKindSet)
	return b.writer.Add(key, b.pack.finish(), false)
}

func (b *builder) startTable() error {
	t, err := b.create(tableInfo{})
	if err != nil {
		return err
	}
	b.table, b.keyBytes = t, 0
	b.sink = tableSink{output: &b.output, digest: xxhash.New()}
	b.writer = sstable.NewRawWriter(&b.sink, sstable.WriterOptions{
		// The last row format without features that only Pebble's own tree uses.
		TableFormat:          sstable.TableFormatPebblev2,
		Comparer:             comparer,
		Checksum:             block.ChecksumTypeXXHash64,
		Compression:          b.compression,
		FilterPolicy:         filterPolicy,
		BlockSize:            int(min(blockSize, max(b.store.tableSize/8, 128))),
		BlockRestartInterval: restartInterval,
		IndexBlockSize:       math.MaxInt32,
	})
	return nil
}

func (b *builder) finishTable() error {
	t, writer := b.table, b.writer
	b.table, b.writer = nil, nil
	if err := writer.Close(); err != nil {
		return err
	}
	meta, err := writer.Metadata()
	if err != nil {
		return err
	}
	// The footer has a byte, the metaindex's handle and then the index's.
	handles := b.buf[len(b.buf)-footerSize+1:]
	_, n := block.DecodeHandle(handles)
	index, _ := block.DecodeHandle(handles[n:])
	t.filterStart = int64(meta.Properties.DataSize)
	t.indexStart = int64(index.Offset)
	t.indexEnd = int64(index.Offset + index.Length + block.TrailerLen)
	t.size = int64(meta.Size) + trailerSize
	t.sum = b.sink.digest.Sum64()
	t.garbage = b.garbage.finish()
	if err := b.write(t.appendTrailer(nil)); err != nil {
		return err
	}
	return b.finish()
}

// close finishes the run if err is nil, and frees the builder either way.
func (b *builder) close(err error) error {
	if err == nil {
		err = b.startKey(nil, true)
	}
	if b.writer != nil {
		b.sink.output = nil
		_ = b.writer.Close() // Only to release it: the table is abandoned.
	}
	_ = b.closeFile() // Still open only if err is set.
	return err
}

// tableSink is the file as the sstable writer sees it.
type tableSink struct {
	output *output
	digest *xxhash.Digest
}

func (s *tableSink) Write(p []byte) error {
	if s.output == nil {
		return errAbandoned
	}
	_, _ = s.digest.Write(p)
	return s.output.write(p)
}

func (*tableSink) Finish() error { return nil }
func (*tableSink) Abort()        {}
