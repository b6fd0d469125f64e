package lsm

import (
	"bytes"
	"errors"
	"runtime"
	"testing"
	"weak"

	"github.com/ordaindb/ordain/internal/platform/vfs"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
)

// batchCounter counts the reads that go through ReadBatch.
type batchCounter struct {
	*memfs.FS
	batches, reads, mostOpen int
}

func (c *batchCounter) ReadBatch(reads []vfs.Read) {
	c.batches, c.reads, c.mostOpen = c.batches+1, c.reads+len(reads), max(c.mostOpen, c.OpenFiles())
	c.FS.ReadBatch(reads)
}

func TestColdKeysAreReadInBatches(t *testing.T) {
	for _, c := range []struct {
		budget         int64
		files, batches int
	}{{8 << 20, 1000, 6}, {0, 1000, 6}, {0, 3, 1000}} {
		fs := &batchCounter{FS: memfs.New()}
		o := tiny(fs.FS, 1)
		o.FS, o.MemtableSize, o.TableSize = fs, 1<<20, 16<<10
		s := open(t, testDir, o)
		fill(t, s, 0, 4000, sized(1, 100))
		fill(t, s, 1000, 2000, sized(2, 100))
		must(t, s.Close())
		o.Budget = NewBudget(c.budget, c.files)
		s = open(t, testDir, o)

		reads := 0
		fs.SetHook(func(op memfs.Op) error {
			if op.Kind == memfs.OpRead {
				reads++
			}
			return nil
		})
		p := s.NewPrefetch()
		for i := range 400 {
			p.Add(numbered(i*37%400*11), true)
		}
		if !p.Cold() || reads != 0 {
			t.Fatalf("cold %v after %d reads", p.Cold(), reads)
		}
		must(t, p.Load())
		for i := range 400 {
			want := Value{}
			if n := i * 37 % 400 * 11; n/1000 == 1 {
				want = sized(2, 100)(n)
			} else if n < 4000 {
				want = sized(1, 100)(n)
			}
			if got, err := p.Get(i); err != nil || !same(got, want) {
				t.Fatalf("key %d: %+v, %v", i, got, err)
			}
		}
		p.Release()
		stats := s.Stats()
		if stats.UnprefetchedReads != 0 || stats.PrefetchedKeys != 364 || stats.PrefetchBatches != int64(fs.batches) ||
			reads != fs.reads || fs.batches > c.batches || fs.mostOpen > c.files {
			t.Fatalf("%+v: %d reads, %+v, %+v", c, reads, fs, stats)
		}
	}
}

func TestPrefetchOutlivesMemtablesWithoutHoldingThem(t *testing.T) {
	s := open(t, testDir, tiny(memfs.New(), 1))
	fill(t, s, 0, 3, sized(1, 20))
	s.Put(numbered(2), sized(2, 20)(2))
	p := s.NewPrefetch()
	defer p.Release()
	for i := range 4 {
		p.Add(numbered(i), true)
	}
	must(t, p.Load())
	early, err := p.Get(2)
	must(t, err)
	gone := weak.Make(s.view.Load().active)
	fill(t, s, 1, 2, sized(3, 20))
	fill(t, s, 3, 500, sized(4, 20))
	settle(t, s, 4)
	for i, timestamp := range []uint64{1, 3, 2, 4} {
		if got, err := p.Get(i); err != nil || !same(got, sized(timestamp, 20)(i)) {
			t.Errorf("key %d: %+v, %v", i, got, err)
		}
	}
	if runtime.GC(); gone.Value() != nil || s.Stats().UnprefetchedReads != 0 || !same(early, sized(2, 20)(2)) {
		t.Errorf("memtable held: %v; %+v", gone.Value() != nil, s.Stats())
	}
}

func TestLargestKeysAndValues(t *testing.T) {
	o := Options{FS: memfs.New()}
	s := open(t, testDir, o)
	key := func(i int) []byte { return append(bytes.Repeat([]byte{0xff}, MaxKeySize-1), byte(i)) }
	value := func(i int) Value { return Value{Timestamp: Latest, Data: bytes.Repeat([]byte{byte(i)}, MaxValueSize)} }
	for i := range 4 {
		s.Put(key(i), value(i))
		settle(t, s, 0)
	}
	p := s.NewPrefetch()
	defer p.Release()
	for i := range 4 {
		p.Add(key(i), true)
	}
	must(t, p.Load())
	for i := range 4 {
		if got, err := p.Get(i); err != nil || !same(got, value(i)) {
			t.Fatalf("key %d: %d bytes, %v", i, len(got.Data), err)
		}
	}
	if stats := s.Stats(); stats.PrefetchedKeys != maxHeld/MaxValueSize || stats.UnprefetchedReads != 2 {
		t.Fatalf("%+v", stats)
	}
	sound(t, testDir, o)
}

func TestBadPutsPanic(t *testing.T) {
	s := open(t, testDir, Options{FS: memfs.New()})
	s.Put(nil, Value{Timestamp: 5})
	for name, r := range map[string]row{
		"no timestamp":   {"k", Value{}},
		"same timestamp": {"", Value{Timestamp: 5}},
		"long key":       {string(make([]byte, MaxKeySize+1)), Value{Timestamp: 1}},
		"long value":     {"k", Value{Timestamp: 1, Data: make([]byte, MaxValueSize+1)}},
	} {
		func() {
			defer func() {
				if recover() == nil {
					t.Errorf("%s was accepted", name)
				}
			}()
			s.Put([]byte(r.key), r.value)
		}()
	}
}

func TestUseAfterClose(t *testing.T) {
	fs, _ := twoRuns(t)
	s := open(t, testDir, tiny(fs, 1))
	it, err := s.NewIterator(IterOptions{At: Latest})
	must(t, errors.Join(err, s.Close()))
	_, scanErr := drain(it, -1)
	_, getErr := s.Get(nil, 0)
	_, exportErr := s.Export()
	for i, err := range []error{scanErr, getErr, exportErr, install(s, []byte{0}, 1), s.Close()} {
		if !errors.Is(err, ErrClosed) {
			t.Errorf("call %d: %v", i, err)
		}
	}
}

func TestHotPathDoesNotAllocatePerKey(t *testing.T) {
	s := open(t, testDir, Options{FS: memfs.New()})
	keys, now := accounts(1000), uint64(0)
	if allocs := testing.AllocsPerRun(50, func() { now++; transferEpoch(t, s, keys, now) }); allocs > 20 {
		t.Fatalf("%v allocations for %d keys", allocs, len(keys))
	}
}
