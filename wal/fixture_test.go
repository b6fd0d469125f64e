package wal

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"math/rand/v2"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/vfs"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
)

const (
	testDir = "/data/wal"
	// testSegmentSize holds seven batches of one block.
	testSegmentSize = 8 * blockSize
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func wantError(t *testing.T, what string, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

func noise(seed uint64, n int) []byte {
	var key [32]byte
	le.PutUint64(key[:], seed)
	b := make([]byte, n)
	must(rand.NewChaCha8(key).Read(b))
	return b
}

// scaled returns less work for a short run.
func scaled(n uint64) uint64 {
	if testing.Short() {
		return max(1, n/8)
	}
	return n
}

// simulated is a log in memory whose tasks run only while the test waits.
type simulated struct {
	*Log
	disk  *memfs.FS
	clock *sched.Serial
}

func simulate(disk *memfs.FS, seed uint64) (simulated, error) {
	clock := sched.NewSerial(seed)
	l, err := Open(testDir, Options{FS: disk, Runtime: clock, SegmentSize: testSegmentSize})
	return simulated{l, disk, clock}, err
}

func openOn(disk *memfs.FS) simulated { return must(simulate(disk, 1)) }

func (s simulated) settle() { s.clock.Run(10 * time.Millisecond) }

func numbered(p Position) []byte { return noise(uint64(p), 3000) }

// addNumbered appends n records, each a batch of one block.
func (s simulated) addNumbered(n int) {
	for range n {
		must(s.Append(context.Background(), numbered(s.next)))
		s.settle()
	}
}

func readAll(l *Log, from Position) (records [][]byte, err error) {
	for r, err := range l.Records(from) {
		if err != nil {
			return records, err
		}
		if from != 0 && r.Position != from+Position(len(records)) {
			return records, errors.New("positions have a gap")
		}
		records = append(records, bytes.Clone(r.Data))
	}
	return records, nil
}

// wantNumbered checks that the log ends at last and holds what addNumbered appends.
func wantNumbered(t *testing.T, l *Log, last Position) {
	t.Helper()
	p := l.Stats().First
	for _, record := range must(readAll(l, p)) {
		if !bytes.Equal(record, numbered(p)) {
			t.Fatalf("record %d is wrong", p)
		}
		p++
	}
	if p != last+1 {
		t.Fatalf("the log ends at %d, want %d", p-1, last)
	}
}

func inspect(disk vfs.FS) (report Report, batches []BatchInfo) {
	report = must(Inspect(testDir, Options{FS: disk}, Visitor{Batch: func(b BatchInfo, _ []Record) error {
		batches = append(batches, b)
		return nil
	}}))
	return report, batches
}

func contents(disk vfs.FS) map[string]string {
	files := map[string]string{}
	for _, name := range must(disk.List(testDir)) {
		path := filepath.Join(testDir, name)
		files[path] = string(must(vfs.ReadFile(disk, path)))
	}
	return files
}

// edited returns a copy of disk with one file changed.
func edited(disk *memfs.FS, path string, edit func([]byte) []byte) *memfs.FS {
	disk = disk.Clone()
	check(vfs.ReplaceFile(disk, path, edit(must(vfs.ReadFile(disk, path)))))
	return disk
}

func flipped(disk *memfs.FS, path string, offset int64) *memfs.FS {
	return edited(disk, path, func(b []byte) []byte {
		b[offset] ^= 1 << (offset % 8)
		return b
	})
}

func zeroed(disk *memfs.FS, path string, from, to int64) *memfs.FS {
	return edited(disk, path, func(b []byte) []byte {
		clear(b[from:to])
		return b
	})
}

// wantRefusal checks that Open and Inspect name the damage, and change nothing.
func wantRefusal(t *testing.T, disk *memfs.FS, path string, offset int64) Report {
	t.Helper()
	before := contents(disk)
	_, err := simulate(disk, 1)
	var damage *CorruptionError
	if !errors.As(err, &damage) || damage.File != path || damage.Offset != offset {
		t.Fatalf("Open gave %v, want damage in %s at %d", err, path, offset)
	}
	report, _ := inspect(disk)
	if report.End != Corrupt || *report.Corruption != *damage || report.File != path || report.Offset != offset {
		t.Fatalf("Open gave %v, and Inspect %+v", err, report)
	}
	if !maps.Equal(before, contents(disk)) || disk.OpenFiles() != 0 {
		t.Fatal("the refusal changed a file or left one open")
	}
	check(must(disk.Lock(testDir)).Close())
	return report
}

// isBatchSync tells the sync of a batch from those of segment headers and the control file.
func isBatchSync(op memfs.Op) bool {
	return op.Kind == memfs.OpSync && op.Off > 0 && strings.HasSuffix(op.Path, segmentSuffix)
}
