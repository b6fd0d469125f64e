package lsm

import (
	"bytes"
	"encoding/binary"
	"errors"
	"path/filepath"

	"github.com/cespare/xxhash/v2"
	"github.com/cockroachdb/pebble/v2/sstable/block"

	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/vfs"
)

const (
	manifestName     = "MANIFEST"
	nextManifestName = "MANIFEST.next"
)

// manifest is the whole durable state of a store. It is replaced, never
// edited, so it has no torn tail to tell from damage.
type manifest struct {
	state      []byte
	horizon    uint64
	nextNumber uint64
	runs       []placedRun
}

func (m *manifest) encode() []byte {
	b := manifestFormat.appendStamp(nil)
	b = appendUvarints(b, m.horizon, m.nextNumber)
	b = appendBytes(b, m.state)
	b = appendUvarints(b, uint64(len(m.runs)))
	for _, r := range m.runs {
		b = appendUvarints(b, uint64(r.level), r.id, uint64(len(r.tables)))
		for _, t := range r.tables {
			b = t.encode(b)
		}
	}
	return binary.LittleEndian.AppendUint64(b, xxhash.Sum64(b))
}

func (t *tableInfo) encode(b []byte) []byte {
	b = appendUvarints(b, t.number, t.sum)
	b = appendUvarints(b, t.filterStart, t.indexStart, t.indexEnd, t.size)
	b = appendBytes(appendBytes(b, t.first), t.last)
	b = appendUvarints(b, t.raw, t.history, t.widest, t.versions, t.keys, t.tombstones, t.garbage.bytes)
	return appendUvarints(appendUvarints(b, t.newest), t.garbage.horizons[:]...)
}

// decodeManifest reads b, which came from file. The tables have no store yet.
func decodeManifest(b []byte, file string) (*manifest, error) {
	if err := manifestFormat.checkStamp(b, file, 0); err != nil {
		return nil, err
	}
	end := len(b) - 8
	if end < stampSize || binary.LittleEndian.Uint64(b[end:]) != xxhash.Sum64(b[:end]) {
		return nil, &fault.Corruption{File: file, Offset: stampSize, Cause: "manifest checksum does not match"}
	}
	d := &decoder{rest: b[stampSize:end]}
	m := &manifest{horizon: d.uvarint(), nextNumber: uint64(d.size())}
	m.state = append([]byte(nil), d.bytes()...)
	numbers := map[uint64]bool{}
	for n := d.uvarint(); n > 0 && !d.bad; n-- {
		r := placedRun{level: int(d.size()), id: uint64(d.size())}
		for n := d.uvarint(); n > 0 && !d.bad; n-- {
			t := &table{tableInfo: decodeTableInfo(d)}
			d.bad = d.bad || t.number >= m.nextNumber || numbers[t.number] ||
				(len(r.tables) > 0 && compareEntryKeys(r.tables[len(r.tables)-1].last, t.first) >= 0)
			numbers[t.number] = true
			r.tables = append(r.tables, t)
		}
		d.bad = d.bad || r.level > lastLevel || (r.level > 0 && r.id != 0) || len(r.tables) == 0 ||
			(len(m.runs) > 0 && compareRuns(m.runs[len(m.runs)-1], r) >= 0)
		m.runs = append(m.runs, r)
	}
	if d.bad || len(d.rest) > 0 {
		return nil, &fault.Corruption{File: file, Offset: int64(end - len(d.rest)), Cause: "malformed manifest"}
	}
	return m, nil
}

func decodeTableInfo(d *decoder) tableInfo {
	t := tableInfo{number: d.uvarint(), sum: d.uvarint()}
	t.filterStart, t.indexStart, t.indexEnd, t.size = d.size(), d.size(), d.size(), d.size()
	t.first, t.last = bytes.Clone(d.bytes()), bytes.Clone(d.bytes())
	t.raw, t.history, t.widest = d.size(), d.size(), d.size()
	t.versions, t.keys, t.tombstones = d.size(), d.size(), d.size()
	t.garbage.bytes, t.newest = d.size(), d.uvarint()
	for i := range t.garbage.horizons {
		t.garbage.horizons[i] = d.uvarint()
	}
	d.bad = d.bad || t.raw == 0 || t.size-t.filterStart > 2*maxBlockSize ||
		t.filterStart+block.TrailerLen > t.indexStart || t.indexStart+block.TrailerLen > t.indexEnd || t.indexEnd+trailerSize > t.size ||
		len(t.first) < suffixSize || len(t.last) < suffixSize || compareEntryKeys(t.first, t.last) > 0
	return t
}

// writeManifest makes m the durable state. If it fails for want of space the
// old manifest stands; after any other failure nobody knows which one does.
func (s *Store) writeManifest(m *manifest, newTables bool) error {
	next := filepath.Join(s.dir, nextManifestName)
	err := s.writeFile(next, m.encode())
	if err == nil && newTables {
		// Otherwise the rename could outlive the tables' names.
		err = s.syncDir()
	}
	if err == nil {
		err = s.fs.Rename(next, filepath.Join(s.dir, manifestName))
	}
	if err == nil {
		return s.syncDir()
	}
	if s.outOfSpace(err) {
		_ = s.fs.Remove(next) // If it stays, the next attempt overwrites it.
	}
	return err
}

func (s *Store) writeFile(path string, b []byte) error {
	file, err := s.fs.Open(path, vfs.Create)
	if err != nil {
		return err
	}
	if _, err = file.WriteAt(b, 0); err == nil {
		err = s.sync(file.Sync)
	}
	return errors.Join(err, file.Close())
}

func (s *Store) syncDir() error {
	return s.sync(func() error { return s.fs.SyncDir(s.dir) })
}
