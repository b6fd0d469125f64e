package recovery

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/internal/platform/vfs"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
	"github.com/ordaindb/ordain/internal/testing/sim"
	"github.com/ordaindb/ordain/txn"
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// times returns n, or 1 in a short run.
func times(n uint64) uint64 {
	if testing.Short() {
		return 1
	}
	return n
}

// The shapes of directory that the tools meet.
var (
	// unflushed has all its history in the log.
	unflushed = node.Options{SegmentSize: 256 << 10}
	// flushed has tables, and still all its history in the log.
	flushed = node.Options{SegmentSize: 256 << 10, MemtableSize: 16 << 10}
	// trimmed has tables, and only the end of its log.
	trimmed = node.Options{SegmentSize: 64 << 10, MemtableSize: 16 << 10, LogSize: 256 << 10}
)

const accounts = 16

// bank makes directories in a simulation, so that a seed always gives the same
// one. Each transfer also writes a receipt, by which any state can be judged.
type bank struct {
	*sim.World
	started int
	// acknowledged has the results by the key of the receipt.
	acknowledged map[string]txn.Result
}

func simulate(t *testing.T, seed uint64, o node.Options, script func(*bank)) *bank {
	t.Helper()
	o.Procedures = procedures
	b := &bank{acknowledged: map[string]txn.Result{}}
	if _, err := sim.Simulate(seed, func(w *sim.World) {
		w.Options, b.World = o, w
		script(b)
	}); err != nil {
		t.Fatalf("seed %d: %v", seed, err)
	}
	return b
}

// alone runs script on a node of its own, and returns the directory that it leaves.
func alone(t *testing.T, seed uint64, o node.Options, vShards int, script func(*bank, *sim.Machine)) (dir string, b *bank) {
	t.Helper()
	o.VShards = vShards
	var disk *memfs.FS
	b = simulate(t, seed, o, func(b *bank) {
		m := b.Embed()
		b.Must(m.Start())
		script(b, m)
		m.Kill()
		disk = m.Disk
	})
	return save(t, disk), b
}

// stopped returns the directory of a node that made some transfers and was closed.
func stopped(t *testing.T, o node.Options, vShards, transfers int) (string, *bank) {
	t.Helper()
	return alone(t, 1, o, vShards, func(b *bank, m *sim.Machine) {
		b.transfers(m, transfers)()
		b.Sleep(time.Second)
		b.Must(m.Stop())
	})
}

// killed returns the directory of a node that made some transfers, came to rest
// and was killed. Unlike a stop, that takes no checkpoint.
func killed(t *testing.T, o node.Options, vShards, transfers int) (string, *bank) {
	t.Helper()
	return alone(t, 1, o, vShards, func(b *bank, m *sim.Machine) {
		b.transfers(m, transfers)()
		b.Sleep(time.Second)
	})
}

func (b *bank) exec(m *sim.Machine, x *txn.Txn) (txn.Result, error) {
	return sim.Ask(m, 5*time.Second, func(ctx context.Context, n *node.Node) (txn.Result, error) {
		return n.Exec(ctx, node.Request{Code: x.Encoded(), ID: x.ID()})
	})
}

// transfers starts that many, a few at a time. Each client stops at its first error.
func (b *bank) transfers(m *sim.Machine, count int) (wait func()) {
	var waits []func()
	end := b.started + count
	for range 4 {
		waits = append(waits, b.Go(func() {
			for b.started < end && b.transfer(m) {
			}
		}))
	}
	return func() {
		for _, wait := range waits {
			wait()
		}
	}
}

func (b *bank) transfer(m *sim.Machine) bool {
	b.started++
	r := b.Random()
	receipt, from, to, amount := fmt.Sprintf("receipt/%05d", b.started), r.IntN(accounts), r.IntN(accounts), 1+r.Int64N(99)
	text := fmt.Sprintf("%d %d %d %x", from, to, amount, [...]uint64{r.Uint64(), r.Uint64(), r.Uint64(), r.Uint64()})
	result, err := b.exec(m, txn.New().Add(account(from), txn.Int(-amount)).Add(account(to), txn.Int(amount)).Put(receipt, txn.String(text)))
	if err == nil {
		b.acknowledged[receipt] = result
	}
	return err == nil
}

func account(n int) string { return fmt.Sprintf("account/%02d", n) }

// settled returns the node's status once nothing more is applied.
func (b *bank) settled(m *sim.Machine) []status.VShard {
	b.Sleep(3 * time.Second)
	report, err := m.Status()
	b.Must(err)
	return report.VShards
}

// missing lists the acknowledged transfers that state lacks.
func (b *bank) missing(state map[string]txn.Item) (receipts []string) {
	for receipt := range b.acknowledged {
		if _, found := state[receipt]; !found {
			receipts = append(receipts, receipt)
		}
	}
	return receipts
}

// wantBalanced fails unless each transfer is in state whole or not at all.
func wantBalanced(t *testing.T, state map[string]txn.Item) {
	t.Helper()
	var want [accounts]int
	for key, item := range state {
		if from, to, amount := 0, 0, 0; strings.HasPrefix(key, "receipt/") {
			must(fmt.Sscan(string(item.Value), &from, &to, &amount))
			want[from] -= amount
			want[to] += amount
		}
	}
	for n, want := range want {
		if got, _ := strconv.Atoi(string(state[account(n)].Value)); got != want {
			t.Fatalf("%s holds %d, and the receipts add up to %d", account(n), got, want)
		}
	}
}

func (b *bank) wantAll(t *testing.T, state map[string]txn.Item) {
	t.Helper()
	wantBalanced(t, state)
	if missing := b.missing(state); len(missing) > 0 || len(b.acknowledged) == 0 {
		t.Fatalf("%d of %d acknowledged transfers are missing", len(missing), len(b.acknowledged))
	}
}

// save copies a simulated node's directory to the real disk.
func save(t *testing.T, disk *memfs.FS) string {
	dir := t.TempDir()
	for _, name := range must(disk.List(sim.Dir)) {
		files := []string{name}
		if inside, err := disk.List(filepath.Join(sim.Dir, name)); err == nil {
			must(0, os.Mkdir(filepath.Join(dir, name), 0o755))
			files = nil
			for _, file := range inside {
				files = append(files, filepath.Join(name, file))
			}
		}
		for _, file := range files {
			must(0, os.WriteFile(filepath.Join(dir, file), must(vfs.ReadFile(disk, filepath.Join(sim.Dir, file))), 0o644))
		}
	}
	return dir
}

func copyOf(t *testing.T, dir string) string {
	clone := t.TempDir()
	must(0, os.CopyFS(clone, os.DirFS(dir)))
	return clone
}

func fresh(t *testing.T) string { return filepath.Join(t.TempDir(), "new") }

// unchanging fails the test if, by its end, anything in dir was touched.
func unchanging(t *testing.T, dir string) string {
	before := fingerprints(dir)
	t.Cleanup(func() {
		if after := fingerprints(dir); !maps.Equal(before, after) {
			t.Errorf("the input was changed:\nbefore %v\nafter  %v", before, after)
		}
	})
	return dir
}

func fingerprints(dir string) map[string]string {
	all := map[string]string{}
	must(0, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if all[path] = must(entry.Info()).ModTime().String(); !entry.IsDir() {
			all[path] += fmt.Sprint(" ", xxhash.Sum64(must(os.ReadFile(path))))
		}
		return err
	}))
	return all
}

func open(t *testing.T, dir string) *ordain.DB {
	t.Helper()
	db, err := ordain.Open(dir, ordain.Options{Memory: 8 << 20, Procedures: procedures})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = db.Close() })
	return db
}

func scan(t *testing.T, db *ordain.DB) map[string]txn.Item {
	state := map[string]txn.Item{}
	for item, err := range db.Scan(t.Context(), txn.Range{}) {
		state[item.Key] = must(item, err)
	}
	return state
}

// contents opens the database in dir, and returns all that it holds.
func contents(t *testing.T, dir string) map[string]txn.Item {
	t.Helper()
	db := open(t, dir)
	defer db.Close()
	return scan(t, db)
}

func sameItem(a, b txn.Item) bool {
	return string(a.Value) == string(b.Value) && a.Timestamp == b.Timestamp && a.Expires == b.Expires
}

func edit(path string, change func([]byte) []byte) {
	must(0, os.WriteFile(path, change(must(os.ReadFile(path))), 0o644))
}

func flip(path string, offset int64) {
	edit(path, func(data []byte) []byte {
		data[offset] ^= 0x10
		return data
	})
}

func dumped(t *testing.T, dir string, o DumpOptions) (items []Item, err error) {
	for item, failure := range Dump(t.Context(), dir, o) {
		if err = failure; err == nil {
			items = append(items, item)
		}
	}
	return items, err
}

func batches(t *testing.T, dir string) (all []*Batch) {
	for _, item := range must(dumped(t, dir, DumpOptions{})) {
		if item.Batch != nil {
			all = append(all, item.Batch)
		}
	}
	return all
}

// inPayload is the offset of a byte of the batch's records.
func inPayload(b *Batch) int64 { return b.Offset + 80 }

func tables(dir string) []string { return must(filepath.Glob(filepath.Join(dir, "vshard-*", "*.sst"))) }

func wantError(t *testing.T, err error, reason txn.Reason, texts ...string) {
	t.Helper()
	if _, typed := errors.AsType[*txn.Error](err); !typed || !errors.Is(err, reason) {
		t.Fatalf("got %v, want %s", err, reason)
	}
	for _, text := range texts {
		if !strings.Contains(err.Error(), text) {
			t.Errorf("%q lacks %q", err, text)
		}
	}
}

func wantAbsent(t *testing.T, path string) {
	t.Helper()
	if _, err := os.Lstat(path); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("%s was left behind: %v", path, err)
	}
}
