package lsm

import (
	"encoding/binary"
	"errors"
	"slices"
	"sort"
	"sync"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"
	"github.com/cockroachdb/pebble/v2/sstable/block"
	"github.com/cockroachdb/pebble/v2/sstable/rowblk"
	"github.com/klauspost/compress/zstd"
)

// Tables are read block by block and not through sstable.Reader, whose cache
// makes readers wait for each other outside the Runtime, and which cannot say
// which block it needs next or which one is damaged.

const (
	indexPart  = -1
	filterPart = -2

	maxBlockSize = 128 << 20
)

// part names a table's index, its filter or one of its data blocks.
type part struct {
	table *table
	block int
	// index is the table's index, if block is a data block's number.
	index *cached
}

func (p part) slot() *atomic.Pointer[cached] {
	switch p.block {
	case indexPart:
		return &p.table.index
	case filterPart:
		return &p.table.filter
	}
	return &p.index.index.blocks[p.block]
}

// extent returns the bytes to read. The index is read through to the table's
// trailer, so no block of a newer or foreign file is ever used.
func (p part) extent() (start, end int64) {
	switch p.block {
	case indexPart:
		return p.table.indexStart, p.table.size
	case filterPart:
		return p.table.filterStart, p.table.indexStart
	}
	return p.index.index.offsets[p.block], p.index.index.offsets[p.block+1]
}

// buffer returns memory for the part's extent, with its true capacity showing.
func (p part) buffer() []byte {
	start, end := p.extent()
	return slices.Grow([]byte(nil), int(end-start))[:end-start]
}

func (p part) damaged(cause string) error {
	start, _ := p.extent()
	return p.table.damaged(start, cause)
}

// keyRange bounds the keys that p serves: lower <= key < upper.
func (p part) keyRange() (lower, upper []byte) {
	first, last := p.table.first, p.table.last
	if p.block >= 0 {
		last = p.index.index.separator(p.block)
	}
	if p.block > 0 {
		first = p.index.index.separator(p.block - 1)
	}
	return append([]byte{}, userKey(first)...), keyAfter(nil, userKey(last))
}

// read reads and decodes p without the cache.
func (p part) read() (*cached, error) {
	start, _ := p.extent()
	raw := p.buffer()
	if err := p.table.readAt(raw, start); err != nil {
		return nil, err
	}
	return p.decode(raw)
}

// decode verifies raw, the bytes of p's extent, which the result may keep.
func (p part) decode(raw []byte) (*cached, error) {
	t := p.table
	if p.block == indexPart {
		if err := t.checkTrailer(raw[len(raw)-trailerSize:], t.path()); err != nil {
			return nil, err
		}
		return t.decodeIndex(raw[:t.indexEnd-t.indexStart])
	}
	data, err := p.contents(raw, nil)
	if err != nil {
		return nil, err
	}
	return &cached{data: data}, nil
}

// contents returns what the block in raw holds, either within raw or, if it
// was compressed, in *scratch or new memory.
func (p part) contents(raw []byte, scratch *[]byte) ([]byte, error) {
	n := len(raw) - block.TrailerLen
	if binary.LittleEndian.Uint32(raw[n+1:]) != uint32(xxhash.Sum64(raw[:n+1])) {
		return nil, p.damaged("block checksum does not match")
	}
	data := raw[:n]
	if kind := block.CompressionIndicator(raw[n]); kind != block.NoCompressionIndicator {
		if scratch == nil {
			scratch = new([]byte)
		}
		if err := decompress(kind, data, scratch); err != nil {
			return nil, p.damaged("block does not decompress: " + err.Error())
		}
		data = *scratch
	}
	wellFormed := validRows
	if p.block == filterPart {
		wellFormed = validFilter
	}
	if !wellFormed(data) {
		return nil, p.damaged("malformed block")
	}
	return data, nil
}

// zstdDecoder is shared because without cgo the sstable package would build a
// decoder for every block.
var zstdDecoder = sync.OnceValues(func() (*zstd.Decoder, error) {
	return zstd.NewReader(nil, zstd.WithDecoderConcurrency(0),
		zstd.WithDecodeAllCapLimit(true), zstd.WithDecoderMaxMemory(maxBlockSize))
})

func decompress(kind block.CompressionIndicator, src []byte, dst *[]byte) error {
	size, n := binary.Uvarint(src)
	if n <= 0 || size == 0 || size > maxBlockSize {
		return errors.New("bad length")
	}
	*dst = slices.Grow((*dst)[:0], int(size))[:size]
	switch kind {
	case block.SnappyCompressionIndicator:
		return block.DecompressInto(kind, src, *dst)
	case block.ZstdCompressionIndicator:
		decoder, err := zstdDecoder()
		if err != nil {
			return err
		}
		out, err := decoder.DecodeAll(src[n:], (*dst)[:0])
		if err == nil && len(out) != int(size) {
			return errors.New("wrong length")
		}
		*dst = out
		return err
	}
	return errors.New("unknown compression")
}

// validRows checks every length in a block, because rowblk follows them
// without bounds checks.
func validRows(b []byte) bool {
	if len(b) < 4 {
		return false
	}
	end := int64(len(b)) - 4 - 4*int64(binary.LittleEndian.Uint32(b[len(b)-4:]))
	if end <= 0 {
		return false
	}
	restarts := b[end : len(b)-4]
	d := decoder{rest: b[:end]}
	for keyLen := uint64(0); len(d.rest) > 0; {
		offset := end - int64(len(d.rest))
		if len(restarts) > 0 && int64(binary.LittleEndian.Uint32(restarts)) == offset {
			restarts, keyLen = restarts[4:], 0
		} else if offset == 0 {
			return false
		}
		shared, unshared, valueLen := d.uvarint(), d.uvarint(), d.uvarint()
		d.take(unshared)
		d.take(valueLen)
		if d.bad || shared > keyLen || shared+unshared < entryOverhead || shared+unshared > MaxKeySize+entryOverhead {
			return false
		}
		keyLen = shared + unshared
	}
	return len(restarts) == 0
}

// validFilter checks that a bloom filter has the 64-byte lines that it claims.
func validFilter(b []byte) bool {
	return len(b) > 5 && int64(len(b)-5) == 64*int64(binary.LittleEndian.Uint32(b[len(b)-4:]))
}

func openRows(rows *rowblk.Iter, data []byte) {
	err := rows.Init(compareEntryKeys, comparer.ComparePointSuffixes, comparer.Split, data, block.NoTransforms)
	if err != nil {
		panic("lsm: a validated block was refused: " + err.Error())
	}
}

// index locates a table's data blocks, and holds those that are cached.
type index struct {
	// Block i ends at or below the entry key keys[bounds[i]:bounds[i+1]], and
	// lies between offsets[i] and offsets[i+1].
	keys    []byte
	bounds  []uint32
	offsets []int64
	blocks  []atomic.Pointer[cached]
}

func (t *table) decodeIndex(raw []byte) (*cached, error) {
	p := part{table: t, block: indexPart}
	data, err := p.contents(raw, nil)
	if err != nil {
		return nil, err
	}
	n := int(binary.LittleEndian.Uint32(data[len(data)-4:]))
	x := &index{
		keys:    make([]byte, 0, len(data)),
		bounds:  make([]uint32, 1, n+1),
		offsets: make([]int64, 1, n+1),
		blocks:  make([]atomic.Pointer[cached], n),
	}
	var rows rowblk.Iter
	openRows(&rows, data)
	end := int64(0)
	for kv := rows.First(); kv != nil; kv = rows.Next() {
		d := decoder{rest: kv.InPlaceValue()}
		offset, length := d.size(), d.size()
		if d.bad || offset != end || length > maxBlockSize || len(x.bounds) > n {
			return nil, p.damaged("malformed index")
		}
		end += length + block.TrailerLen
		x.keys = append(x.keys, kv.K.UserKey...)
		x.bounds, x.offsets = append(x.bounds, uint32(len(x.keys))), append(x.offsets, end)
	}
	if end != t.filterStart || compareEntryKeys(x.separator(n-1), t.last) != 0 {
		return nil, p.damaged("the index does not match the manifest")
	}
	x.keys = slices.Clone(x.keys)
	return &cached{index: x}, nil
}

func (x *index) size() int64 { return int64(cap(x.keys) + (4+8+8)*cap(x.bounds)) }

func (x *index) separator(i int) []byte { return x.keys[x.bounds[i]:x.bounds[i+1]] }

// search returns the first block that can have an entry at or after target.
func (x *index) search(target []byte) int {
	return sort.Search(len(x.blocks), func(i int) bool { return compareEntryKeys(x.separator(i), target) >= 0 })
}
