package lsm

import (
	"bytes"
	"context"
	"encoding/binary"
	"flag"
	"os"
	"slices"
	"testing"

	"github.com/cespare/xxhash/v2"
	"github.com/cockroachdb/pebble/v2/sstable"
	"github.com/cockroachdb/pebble/v2/sstable/block"
	"github.com/cockroachdb/pebble/v2/sstable/rowblk"

	"github.com/ordaindb/ordain/internal/platform/vfs"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
)

var imageFile = flag.String("write-image", "", "write the sample image to this file")

// sample returns a store with both compressions, and its content.
func sample(t testing.TB) (*Store, model) {
	o := tiny(memfs.New(), 1)
	o.MemtableSize, o.TableSize = 2<<10, 8<<10
	s, content := open(t, testDir, o), model{}
	for n := range 200 {
		key, v := numbered(n*37%170), sized(1<<63+uint64(n), 150)(n)
		if v.Position = uint32(n); n%9 == 0 {
			v.Expires = v.Timestamp + 20
		} else if n%10 == 0 {
			v.Data, v.Deleted = nil, true
		}
		content.put(string(key), v)
		if s.Put(key, v); s.NeedsCheckpoint() {
			settle(t, s, 0)
		}
	}
	settle(t, s, 0)
	return s, content
}

func tableBytes(t testing.TB, table *table) []byte {
	b, err := vfs.ReadFile(table.store.fs, table.path())
	must(t, err)
	return b
}

// The stored images pin the formats. One was written with cgo and one without,
// which use different zstd encoders.
func TestStoredImagesAreReadable(t *testing.T) {
	fresh, content := sample(t)
	images := [][]byte{exported(t, fresh)}
	if *imageFile != "" {
		must(t, os.WriteFile(*imageFile, images[0], 0o644))
	}
	for _, name := range []string{"testdata/v1-cgo.image", "testdata/v1-nocgo.image"} {
		image, err := os.ReadFile(name)
		must(t, err)
		images = append(images, image)
	}
	for i, image := range images {
		o := tiny(memfs.New(), 1)
		s := open(t, testDir, o)
		must(t, install(s, image, 4096))
		sound(t, testDir, o)
		for _, at := range []uint64{1<<63 + 100, Latest} {
			o := IterOptions{At: at, IncludeDead: true}
			if got, err := scan(s, o); err != nil || !sameRows(got, content.scan(o, 0)) {
				t.Fatalf("image %d at %d: %d rows, %v", i, at, len(got), err)
			}
		}
		kinds := map[block.CompressionIndicator]bool{}
		for table := range allTables(s.view.Load().tree.runs) {
			index, err := part{table: table, block: indexPart}.read()
			must(t, err)
			kinds[block.CompressionIndicator(tableBytes(t, table)[index.index.offsets[1]-block.TrailerLen])] = true
		}
		if !kinds[block.SnappyCompressionIndicator] || !kinds[block.ZstdCompressionIndicator] {
			t.Fatalf("image %d has the compressions %v", i, kinds)
		}
	}
}

func TestTablesAreSSTables(t *testing.T) {
	s, _ := sample(t)
	for table := range allTables(s.view.Load().tree.runs) {
		reader, err := sstable.NewMemReader(tableBytes(t, table)[:table.size-trailerSize], sstable.ReaderOptions{Comparer: comparer})
		must(t, err)
		must(t, reader.ValidateBlockChecksums())
		it, err := reader.NewIter(sstable.NoTransforms, nil, nil, sstable.AssertNoBlobHandles)
		must(t, err)
		if kv := it.Last(); kv == nil || !bytes.Equal(kv.K.UserKey, table.last) {
			t.Errorf("%s ends with %v", table.path(), kv)
		}
		must(t, it.Close())
		must(t, reader.Close())
	}
}

func TestCheckFindsKeysOutOfOrder(t *testing.T) {
	s, _ := sample(t)
	table := s.view.Load().tree.runs[0].tables[0]
	index, err := part{table: table, block: indexPart}.read()
	must(t, err)
	var pack packWriter
	rows := rowblk.Writer{RestartInterval: 1}
	for range 2 {
		pack.add(&Value{Timestamp: entryTimestamp(table.first)})
		must(t, rows.Add(sstable.InternalKey{UserKey: table.first}, pack.finish()))
	}
	damage := asCorruption(new(checker).checkBlock(part{table: table, index: index}, rows.Finish(), nil))
	if damage == nil || damage.Cause != "keys are out of order" {
		t.Fatalf("got %v", damage)
	}
}

// The fuzz targets add a valid checksum, so that the input reaches the decoder.

func FuzzManifest(f *testing.F) {
	s, _ := sample(f)
	b := (&manifest{state: []byte("state"), nextNumber: 1000, runs: s.view.Load().tree.runs}).encode()
	f.Add(b[stampSize : len(b)-8])
	f.Fuzz(func(t *testing.T, body []byte) {
		b := append(manifestFormat.appendStamp(nil), body...)
		b = binary.LittleEndian.AppendUint64(b, xxhash.Sum64(b))
		m, err := decodeManifest(b, "fuzz")
		if err != nil {
			return
		}
		if !bytes.Equal(m.encode(), b) {
			t.Fatal("the manifest does not encode as it was")
		}
		s.pick(s.newTree(m.runs), m.horizon, 0)
	})
}

func FuzzPack(f *testing.F) {
	var w packWriter
	w.add(&Value{Timestamp: 900, Data: []byte("data"), Position: 300, Expires: 1000})
	w.add(&Value{Timestamp: 5, Deleted: true})
	f.Add(w.finish(), uint64(5))
	f.Fuzz(func(t *testing.T, pack []byte, oldest uint64) {
		var v Value
		r, newer := readPack(pack, oldest), uint64(0)
		for ; r.next(&v); newer = v.Timestamp {
			if v.Timestamp < oldest || (newer != 0 && v.Timestamp >= newer) {
				t.Fatalf("timestamp %d after %d, down to %d", v.Timestamp, newer, oldest)
			}
		}
		if !r.bad && (newer == 0 || newer != oldest) {
			t.Fatalf("the pack ended at %d, not %d", newer, oldest)
		}
	})
}

func FuzzBlock(f *testing.F) {
	s, _ := sample(f)
	tables := slices.Collect(allTables(s.view.Load().tree.runs))
	for _, table := range []*table{tables[len(tables)-1], tables[0]} {
		b := tableBytes(f, table)
		index, err := part{table: table, block: indexPart}.read()
		must(f, err)
		for _, p := range []part{{table: table, index: index}, {table: table, block: filterPart}, {table: table, block: indexPart}} {
			start, end := p.extent()
			raw := b[start:min(end, table.indexEnd)]
			data, err := p.contents(raw, nil)
			must(f, err)
			f.Add(data, byte(0))
			f.Add(raw[:len(raw)-block.TrailerLen], raw[len(raw)-block.TrailerLen])
		}
	}
	f.Fuzz(func(t *testing.T, data []byte, kind byte) {
		raw := append(bytes.Clone(data), kind)
		raw = binary.LittleEndian.AppendUint32(raw, uint32(xxhash.Sum64(raw)))
		table := tables[0]
		if e, err := (part{table: table, block: filterPart}).decode(raw); err == nil {
			filterPolicy.MayContain(sstable.TableFilter, e.data, data)
		}
		if e, err := table.decodeIndex(raw); err == nil {
			e.index.search(table.first)
		}
		e, err := part{table: table, index: &cached{index: &index{offsets: []int64{0, 0}}}}.decode(raw)
		if err != nil {
			return
		}
		var rows rowblk.Iter
		openRows(&rows, e.data)
		count := 0
		for kv := rows.First(); kv != nil; kv = rows.Next() {
			count++
		}
		for kv := rows.Last(); kv != nil; kv = rows.Prev() {
			count--
		}
		rows.SeekGE(table.last, 0)
		if rows.SeekLT(table.last, 0); count != 0 {
			t.Fatalf("the two directions differ by %d entries", count)
		}
	})
}

func FuzzImage(f *testing.F) {
	source, want := twoRuns(f)
	f.Add(exported(f, open(f, testDir, tiny(source, 1))), uint16(100))
	f.Fuzz(func(t *testing.T, image []byte, chunk uint16) {
		disk := memfs.New()
		s := open(t, testDir, tiny(disk, 1))
		refused := install(s, image, 1+int(chunk)) != nil
		must(t, s.Wait(context.Background()))
		got, err := scan(s, IterOptions{At: Latest})
		if err != nil || (refused && len(tableFiles(t, disk)) > 0) || (!refused && !sameRows(got, want)) {
			t.Fatalf("refused %v, %d rows, %v", refused, len(got), err)
		}
	})
}
