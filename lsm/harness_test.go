package lsm

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"maps"
	"runtime/debug"
	"slices"
	"strings"
	"testing"

	"go.uber.org/goleak"

	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
)

const testDir = "/db"

func TestMain(m *testing.M) {
	// Little is live at once, and thousands of tiny tables leave much garbage.
	debug.SetGCPercent(800)
	goleak.VerifyTestMain(m)
}

// scale shrinks a count for the race detector's run.
func scale(n int) int {
	if testing.Short() {
		return max(n/8, 1)
	}
	return n
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// tiny returns options for a deterministic store that flushes and compacts early.
func tiny(fs *memfs.FS, seed uint64) Options {
	return Options{FS: fs, Runtime: sched.NewSerial(seed), MemtableSize: 4 << 10, TableSize: 2 << 10}
}

// open opens a store that is closed with the test, if not before.
func open(t testing.TB, dir string, o Options) *Store {
	t.Helper()
	s, err := Open(dir, o)
	must(t, err)
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func settle(t testing.TB, s *Store, horizon uint64) {
	t.Helper()
	s.Checkpoint([]byte("settled"), horizon)
	must(t, s.Wait(context.Background()))
}

// fill puts keys from first up to end as a well-behaved writer, and settles.
func fill(t testing.TB, s *Store, first, end int, value func(i int) Value) {
	t.Helper()
	for i := first; i < end; i++ {
		if s.Put(numbered(i), value(i)); s.NeedsCheckpoint() {
			settle(t, s, 0)
		}
	}
	settle(t, s, 0)
}

func numbered(i int) []byte {
	key := []byte("key00000000")
	for at := len(key) - 1; i > 0; at, i = at-1, i/10 {
		key[at] += byte(i % 10)
	}
	return key
}

// sized returns values of about n bytes that compress by about half.
func sized(timestamp uint64, n int) func(int) Value {
	return func(i int) Value {
		data := make([]byte, 0, n+16)
		for x := uint64(i)<<20 + timestamp; len(data) < n; {
			x = x*6364136223846793005 + 1442695040888963407
			data = fmt.Appendf(data, "%08x--------", x>>32)
		}
		return Value{Data: data[:n], Timestamp: timestamp}
	}
}

func tombstone(timestamp uint64) func(int) Value {
	return func(int) Value { return Value{Timestamp: timestamp, Deleted: true} }
}

func tableFiles(t testing.TB, fs *memfs.FS) []string {
	t.Helper()
	names, err := fs.List(testDir)
	must(t, err)
	return slices.DeleteFunc(names, func(name string) bool { return !strings.HasSuffix(name, tableSuffix) })
}

func sound(t testing.TB, dir string, o Options) Report {
	t.Helper()
	report, err := Check(dir, o)
	must(t, err)
	if len(report.Damage) > 0 {
		t.Fatalf("Check found %v", report.Damage)
	}
	return report
}

func exported(t testing.TB, s *Store) []byte {
	t.Helper()
	image, err := s.Export()
	must(t, err)
	defer image.Close()
	b, err := io.ReadAll(image)
	must(t, err)
	if int64(len(b)) != image.Size() {
		t.Fatalf("the image has %d bytes and says %d", len(b), image.Size())
	}
	return b
}

func install(s *Store, image []byte, chunk int) error {
	im := s.Import()
	defer im.Abort()
	for p := range slices.Chunk(image, chunk) {
		if _, err := im.Write(p); err != nil {
			return err
		}
	}
	if err := im.Finish(); err != nil {
		return err
	}
	return im.Install()
}

type row struct {
	key   string
	value Value
}

func drain(it *Iterator, limit int) (rows []row, err error) {
	for len(rows) != limit && it.Next() {
		v := it.Value()
		v.Data = bytes.Clone(v.Data)
		rows = append(rows, row{string(it.Key()), v})
	}
	return rows, it.Close()
}

func scan(s *Store, o IterOptions) ([]row, error) {
	it, err := s.NewIterator(o)
	if err != nil {
		return nil, err
	}
	return drain(it, -1)
}

func same(a, b Value) bool {
	return bytes.Equal(a.Data, b.Data) && (a.Data == nil) == (b.Data == nil) && a.Timestamp == b.Timestamp &&
		a.Position == b.Position && a.Expires == b.Expires && a.Deleted == b.Deleted
}

func sameRows(a, b []row) bool {
	return slices.EqualFunc(a, b, func(a, b row) bool { return a.key == b.key && same(a.value, b.value) })
}

// model is every version of every key, oldest first.
type model map[string][]Value

func (m model) put(key string, v Value) { m[key] = append(slices.Clip(m[key]), v) }

func (m model) get(key string, at uint64) Value {
	for _, v := range slices.Backward(m[key]) {
		if v.Timestamp <= at {
			return v
		}
	}
	return Value{}
}

// scan leaves out what may have been dropped at the horizon.
func (m model) scan(o IterOptions, horizon uint64) (rows []row) {
	for _, key := range slices.Sorted(maps.Keys(m)) {
		v := m.get(key, o.At)
		inRange := key >= string(o.Lower) && (o.Upper == nil || key < string(o.Upper))
		if inRange && (v.Live(o.At) || (o.IncludeDead && !droppable(v, horizon))) {
			rows = append(rows, row{key, v})
		}
	}
	if o.Reverse {
		slices.Reverse(rows)
	}
	return rows
}

func droppable(v Value, horizon uint64) bool { return v.Timestamp <= horizon && !v.Live(horizon) }
