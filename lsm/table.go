package lsm

import (
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/cespare/xxhash/v2"

	"github.com/ordaindb/ordain/internal/platform/fault"
)

const (
	tableSuffix = ".sst"
	// trailerSize is what follows the sstable in its file: its hash and a stamp.
	trailerSize = 8 + stampSize
)

// tableInfo is what the manifest knows of a table.
type tableInfo struct {
	number uint64
	// sum is the hash of the file up to its trailer.
	sum uint64
	// The data blocks end at filterStart, and the filter ends at indexStart.
	filterStart, indexStart, indexEnd, size int64
	// first and last are entry keys.
	first, last []byte
	tableStats
}

// table is an immutable file of versions.
type table struct {
	tableInfo
	store *Store
	// refs counts the trees that hold the table.
	refs          atomic.Int32
	index, filter atomic.Pointer[cached]
	// fruitless counts lookups that the filter might have saved.
	fruitless atomic.Int32
	descriptor
}

func tableName(number uint64) string { return fmt.Sprintf("%08d%s", number, tableSuffix) }

func parseTableName(name string) (uint64, bool) {
	number, err := strconv.ParseUint(strings.TrimSuffix(name, tableSuffix), 10, 63)
	return number, err == nil && name == tableName(number)
}

func (t *table) path() string     { return filepath.Join(t.store.dir, tableName(t.number)) }
func (t *table) smallest() []byte { return userKey(t.first) }
func (t *table) largest() []byte  { return userKey(t.last) }

func (t *table) damaged(offset int64, cause string) *fault.Corruption {
	return &fault.Corruption{File: t.path(), Offset: offset, Cause: cause}
}

// readError tells damage from a failure of the read at offset.
func (t *table) readError(err error, offset int64) error {
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return t.damaged(0, "the table is missing")
	case errors.Is(err, io.EOF), errors.Is(err, io.ErrUnexpectedEOF):
		return t.damaged(offset, fmt.Sprintf("the table is shorter than its %d bytes", t.size))
	}
	return err
}

func (t *table) readAt(p []byte, offset int64) error {
	files := &t.store.budget.files
	file, err := files.acquire(t, true)
	if err != nil {
		return t.readError(err, offset)
	}
	defer files.release(t)
	if n, err := file.ReadAt(p, offset); n < len(p) {
		return t.readError(err, offset+int64(n))
	}
	return nil
}

func (t *tableInfo) appendTrailer(b []byte) []byte {
	return tableFormat.appendStamp(binary.LittleEndian.AppendUint64(b, t.sum))
}

func (t *tableInfo) checkTrailer(trailer []byte, file string) error {
	if err := tableFormat.checkStamp(trailer[8:], file, t.size-stampSize); err != nil {
		return err
	}
	if binary.LittleEndian.Uint64(trailer) != t.sum {
		return &fault.Corruption{File: file, Offset: t.size - trailerSize, Cause: "not the table that the manifest describes"}
	}
	return nil
}

// tableVerifier checks the bytes of a table as they go by.
type tableVerifier struct {
	info    *tableInfo
	offset  int64
	digest  *xxhash.Digest
	trailer []byte
}

func newTableVerifier(info *tableInfo) *tableVerifier {
	return &tableVerifier{info: info, digest: xxhash.New()}
}

// wanted returns the start of p that still belongs to the table.
func (v *tableVerifier) wanted(p []byte) []byte {
	return p[:min(int64(len(p)), v.info.size-v.offset)]
}

func (v *tableVerifier) done() bool { return v.offset == v.info.size }

// add takes the next bytes, and gives its result with the last of them.
func (v *tableVerifier) add(p []byte, file string) error {
	body := min(int64(len(p)), max(v.info.size-trailerSize-v.offset, 0))
	_, _ = v.digest.Write(p[:body])
	v.trailer = append(v.trailer, p[body:]...)
	if v.offset += int64(len(p)); !v.done() {
		return nil
	}
	if err := v.info.checkTrailer(v.trailer, file); err != nil {
		return err
	}
	if v.digest.Sum64() != v.info.sum {
		return &fault.Corruption{File: file, Cause: "the checksum of the whole table does not match"}
	}
	return nil
}

// read fills the start of p with the next bytes of t, and returns their count.
func (v *tableVerifier) read(t *table, p []byte) (int, error) {
	p = v.wanted(p)
	if err := t.readAt(p, v.offset); err != nil {
		return 0, err
	}
	if err := v.add(p, t.path()); err != nil {
		return 0, err
	}
	return len(p), nil
}
