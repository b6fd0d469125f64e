package lsm

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/vfs"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
)

// workload drives a store and a model with the same random operations.
type workload struct {
	*testing.T
	random  *rand.Rand
	dir     string
	options Options
	store   *Store

	now, horizon uint64
	current      model
	// saved is the model at the last checkpoint, whose state is state.
	saved     model
	state     string
	prefetch  []heldPrefetch
	iterators []heldIterator
}

type heldPrefetch struct {
	*Prefetch
	keys []string
}

type heldIterator struct {
	*Iterator
	want []row
}

func (w *workload) key() string {
	switch n := w.random.IntN(400); w.random.IntN(8) {
	case 0:
		return []string{"", "\x00", "\x00\x00", "\xff", "\xff\xff", "k1", "k1\x00", strings.Repeat("k", 300)}[n%8]
	case 1:
		return "hot"
	default:
		return fmt.Sprintf("k%d", n)
	}
}

// version returns a value that may be older than other keys' newest.
func (w *workload) version(key string) Value {
	w.now++
	v := Value{Timestamp: max(w.now-w.random.Uint64N(5), w.current.get(key, Latest).Timestamp+1), Position: w.random.Uint32() >> w.random.IntN(33)}
	n := w.random.IntN(60)
	switch w.random.IntN(40) {
	case 0:
		n = w.random.IntN(5000)
	case 1, 2, 3, 4:
		v.Expires = w.now + w.random.Uint64N(300) - 10
	case 5, 6, 7, 8, 9, 10, 11:
		v.Deleted = true
		return v
	}
	v.Data = sized(v.Timestamp, n)(n).Data
	return v
}

func (w *workload) put(key string, v Value) {
	w.store.Put([]byte(key), v)
	w.current.put(key, v)
}

func (w *workload) deleteRange() {
	prefix := fmt.Sprintf("k%d", w.random.IntN(4))
	for _, key := range slices.Sorted(maps.Keys(w.current)) {
		if strings.HasPrefix(key, prefix) {
			w.now++
			w.put(key, Value{Timestamp: w.now, Deleted: true})
		}
	}
}

func (w *workload) timestamp() uint64 {
	if w.random.IntN(2) == 0 {
		return []uint64{w.horizon, w.now, w.now, Latest}[w.random.IntN(4)]
	}
	return w.horizon + w.random.Uint64N(w.now-w.horizon+1)
}

func (w *workload) expect(what, key string, at uint64, got Value, err error) {
	w.Helper()
	must(w, err)
	if want := w.current.get(key, at); !same(got, want) && (got.Timestamp != 0 || !droppable(want, w.horizon)) {
		w.Fatalf("%s of %q at %d: got %+v, want %+v", what, key, at, got, want)
	}
}

func (w *workload) get() {
	key, at := w.key(), w.timestamp()
	got, err := w.store.Get([]byte(key), at)
	w.expect("Get", key, at, got, err)
	if horizon := w.store.Horizon(); horizon > 0 {
		if _, err := w.store.Get([]byte(key), horizon-1); !errors.Is(err, ErrTooOld) {
			w.Fatalf("Get below the horizon: %v", err)
		}
	}
}

func (w *workload) iterOptions() IterOptions {
	o := IterOptions{At: w.timestamp(), Reverse: w.random.IntN(2) == 0, IncludeDead: w.random.IntN(4) == 0}
	if w.random.IntN(2) == 0 {
		o.Lower = []byte(w.key())
	}
	if w.random.IntN(2) == 0 {
		o.Upper = []byte(w.key())
	}
	return o
}

func (w *workload) scan(o IterOptions) {
	got, err := scan(w.store, o)
	must(w, err)
	got = slices.DeleteFunc(got, func(r row) bool { return o.IncludeDead && droppable(r.value, w.horizon) })
	if want := w.current.scan(o, w.horizon); !sameRows(got, want) {
		w.Fatalf("scan %+v:\n got %v\nwant %v", o, got, want)
	}
}

// holdIterator opens an iterator to be read once the store has moved on.
func (w *workload) holdIterator() {
	o := w.iterOptions()
	o.At, o.IncludeDead = min(o.At, w.now), false
	w.now += 5
	it, err := w.store.NewIterator(o)
	must(w, err)
	w.iterators = append(w.iterators, heldIterator{it, w.current.scan(o, w.horizon)})
}

func (w *workload) finishIterators(keep int) {
	for ; len(w.iterators) > keep; w.iterators = w.iterators[1:] {
		got, err := drain(w.iterators[0].Iterator, -1)
		if must(w, err); !sameRows(got, w.iterators[0].want) {
			w.Fatalf("held iterator:\n got %v\nwant %v", got, w.iterators[0].want)
		}
	}
}

func (w *workload) holdPrefetch() {
	p := heldPrefetch{Prefetch: w.store.NewPrefetch()}
	for range w.random.IntN(30) {
		if key := w.key(); !slices.Contains(p.keys, key) {
			if i := p.Add([]byte(key), w.random.IntN(5) > 0); i != len(p.keys) {
				w.Fatalf("Add returned %d, want %d", i, len(p.keys))
			}
			p.keys = append(p.keys, key)
		}
	}
	w.prefetch = append(w.prefetch, p)
	if w.random.IntN(3) > 0 {
		must(w, w.prefetch[w.random.IntN(len(w.prefetch))].Load())
	}
}

func (w *workload) finishPrefetches(keep int) {
	for ; len(w.prefetch) > keep; w.prefetch = w.prefetch[1:] {
		p := w.prefetch[0]
		for range 2 * len(p.keys) {
			i := w.random.IntN(len(p.keys))
			if w.random.IntN(3) == 0 {
				v := w.version(p.keys[i])
				p.Put(i, v)
				w.current.put(p.keys[i], v)
			} else {
				got, err := p.Get(i)
				w.expect("Prefetch.Get", p.keys[i], Latest, got, err)
			}
			if w.random.IntN(100) == 0 {
				w.checkpoint()
			}
		}
		p.Release()
	}
}

func (w *workload) checkpoint() {
	if w.random.IntN(3) == 0 {
		w.horizon += w.random.Uint64N(w.now - w.horizon + 1)
	}
	w.saved, w.state = maps.Clone(w.current), fmt.Sprint(w.now)
	w.store.Checkpoint([]byte(w.state), w.horizon)
}

func (w *workload) reopen() {
	w.finishPrefetches(0)
	w.finishIterators(0)
	must(w, w.store.Close())
	sound(w, w.dir, w.options)
	w.store = open(w, w.dir, w.options)
	w.rolledBack()
}

func (w *workload) rolledBack() {
	w.current = maps.Clone(w.saved)
	if string(w.store.State()) != w.state || w.store.Horizon() != w.horizon || w.store.Flushing() {
		w.Fatalf("state %q at horizon %d, want %q at %d", w.store.State(), w.store.Horizon(), w.state, w.horizon)
	}
	w.scan(IterOptions{At: w.now})
}

// restore installs an image over later writes and a flush that is under way.
func (w *workload) restore() {
	w.finishPrefetches(0)
	must(w, w.store.Wait(context.Background()))
	image := exported(w, w.store)
	w.deleteRange()
	w.scan(IterOptions{At: w.now})
	w.store.Checkpoint([]byte("lost"), w.now)
	must(w, install(w.store, image, 1+w.random.IntN(9000)))
	w.rolledBack()
}

func (w *workload) step() {
	switch n := w.random.IntN(1000); {
	case n < 600:
		key := w.key()
		w.put(key, w.version(key))
	case n < 900:
		w.get()
	case n < 940:
		w.scan(w.iterOptions())
	case n < 975:
		w.holdPrefetch()
		w.finishPrefetches(4)
	case n < 982:
		w.holdIterator()
		w.finishIterators(3)
	case n < 988:
		w.deleteRange()
	case n < 996:
		w.checkpoint()
	case n < 998:
		w.reopen()
	default:
		w.restore()
	}
	if w.store.NeedsCheckpoint() {
		w.checkpoint()
	}
	if serial, ok := w.options.Runtime.(*sched.Serial); ok && w.random.IntN(6) == 0 {
		serial.Step()
	}
}

func runWorkload(t *testing.T, seed uint64, steps int, dir string, o Options) {
	t.Logf("seed %d", seed)
	w := &workload{T: t, random: rand.New(rand.NewPCG(seed, 1)), dir: dir, options: o, current: model{}, saved: model{}}
	// Timestamps use all 64 bits.
	w.now = 100 + seed%2<<63
	w.store = open(t, dir, o)
	w.horizon = w.now - 50
	w.checkpoint()
	for range steps {
		w.step()
	}
	w.reopen()
	must(t, w.store.Close())
}

func TestRandomWorkloadMatchesModel(t *testing.T) {
	t.Parallel()
	for seed := range uint64(scale(32)) {
		t.Run(fmt.Sprint(seed), func(t *testing.T) {
			random := rand.New(rand.NewPCG(seed, 0))
			fs := memfs.New()
			o := Options{
				FS: fs, MemtableSize: 512 << random.IntN(8), TableSize: 512 << random.IntN(7),
				Budget: NewBudget(16<<10<<random.IntN(8), 1+random.IntN(20)), NoCompression: seed%3 == 0,
			}
			if seed%4 != 3 {
				o.Runtime = sched.NewSerial(seed)
			}
			runWorkload(t, seed, 3000, testDir, o)
			if b := o.Budget; fs.OpenFiles() != 0 || b.memtableBytes() != 0 || b.cache.bytes() != 0 {
				t.Errorf("left after Close: %d files, %d bytes of memtables, %d cached", fs.OpenFiles(), b.memtableBytes(), b.cache.bytes())
			}
		})
	}
}

func TestRandomWorkloadOnDisk(t *testing.T) {
	for seed, backend := range []string{"auto", "sync"} {
		t.Run(backend, func(t *testing.T) {
			runWorkload(t, uint64(seed), 2000, t.TempDir(), Options{IO: backend, MemtableSize: 16 << 10, TableSize: 8 << 10})
		})
	}
}

func TestSameSeedSameIO(t *testing.T) {
	trace := func() (ops []memfs.Op) {
		fs := memfs.New()
		fs.SetHook(func(op memfs.Op) error {
			ops = append(ops, op)
			return nil
		})
		o := tiny(fs, 7)
		o.Budget = NewBudget(64<<10, 5)
		runWorkload(t, 7, 2000, testDir, o)
		return ops
	}
	if a, b := trace(), trace(); !slices.Equal(a, b) {
		t.Fatalf("two runs differ, with %d and %d operations", len(a), len(b))
	}
}

func TestSecondOpenerIsRefused(t *testing.T) {
	fs := memfs.New()
	open(t, testDir, tiny(fs, 1))
	if _, err := Open(testDir, tiny(fs, 1)); !errors.Is(err, vfs.ErrLocked) {
		t.Fatalf("got %v", err)
	}
}
