package lsm

import (
	"bytes"
	"errors"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
)

// first returns the first key that o sees, and the steps that took.
func first(t testing.TB, s *Store, o IterOptions) (string, int) {
	it, err := s.NewIterator(o)
	must(t, err)
	rows, err := drain(it, 1)
	if must(t, err); len(rows) == 0 {
		return "", it.steps
	}
	return rows[0].key, it.steps
}

func TestQueueStaysFlat(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		rounds, lag     int
		reverse, expiry bool
	}{
		"forward":      {rounds: scale(scale(1_000_000))},
		"reverse":      {rounds: scale(80_000), reverse: true},
		"expiring":     {rounds: scale(80_000), expiry: true},
		"stale reader": {rounds: scale(40_000), lag: 40},
	} {
		t.Run(name, func(t *testing.T) {
			const length = 50
			o := tiny(memfs.New(), 1)
			o.MemtableSize, o.TableSize = int64(c.rounds*4), 256<<10
			s := open(t, testDir, o)
			key := func(i int) []byte {
				if c.reverse {
					return numbered(9_999_999 - i)
				}
				return numbered(i)
			}
			for i := 1; i < c.rounds; i++ {
				now, v := uint64(i), Value{Timestamp: uint64(i)}
				if c.expiry {
					v.Expires = now + length
				} else if i > length {
					s.Put(key(i-length), Value{Timestamp: now, Deleted: true})
				}
				if s.Put(key(i), v); s.NeedsCheckpoint() {
					settle(t, s, 0)
				}
				for lag := 0; lag <= c.lag && lag < i; lag += max(c.lag, 1) {
					got, steps := first(t, s, IterOptions{Lower: []byte("key"), Upper: []byte("kez"), At: now - uint64(lag), Reverse: c.reverse})
					if want := key(max(i-lag-length, 0) + 1); got != string(want) || steps > 150+10*lag {
						t.Fatalf("round %d, lag %d: %q in %d steps, want %q", i, lag, got, steps, want)
					}
				}
			}
		})
	}
}

func TestKeysPutAmongDeadOnesAreSeenAndStayCheap(t *testing.T) {
	s := open(t, testDir, tiny(memfs.New(), 1))
	fill(t, s, 0, 3000, tombstone(1))
	first(t, s, IterOptions{At: 1})
	random := rand.New(rand.NewPCG(1, 1))
	for now := uint64(2); now < 2000; now += 2 {
		key, reverse := numbered(random.IntN(3000)), random.IntN(2) == 0
		s.Put(key, Value{Timestamp: now})
		if got, _ := first(t, s, IterOptions{At: now, Reverse: reverse}); got != string(key) {
			t.Fatalf("got %q, want %q", got, key)
		}
		s.Put(key, tombstone(now+1)(0))
		if got, steps := first(t, s, IterOptions{At: now + 1, Reverse: reverse}); got != "" || steps > 300 {
			t.Fatalf("at %d: %q in %d steps", now, got, steps)
		}
	}
}

func TestOldIteratorIgnoresSpansOverWhatItStillSees(t *testing.T) {
	s := open(t, testDir, tiny(memfs.New(), 1))
	fill(t, s, 0, 100, tombstone(1))
	s.Put(numbered(50), Value{Timestamp: 2})
	old, err := s.NewIterator(IterOptions{At: 2})
	must(t, err)
	// The key goes without trace, and its neighbours' tombstones are put back.
	s.Put(numbered(50), tombstone(3)(0))
	settle(t, s, 3)
	reclaimIdle(t, s, 3)
	for i := range 100 {
		s.Put(append(numbered(i), 0), tombstone(1)(0))
	}
	first(t, s, IterOptions{At: 3})
	s.Put(numbered(200), Value{Timestamp: 4})
	if rows, err := drain(old, -1); err != nil || len(rows) != 1 {
		t.Fatalf("%v, %v", rows, err)
	}
}

func TestStaleIteratorTeachesNoSpans(t *testing.T) {
	s := open(t, testDir, tiny(memfs.New(), 1))
	for i := range 100 {
		s.Put(numbered(i), tombstone(1)(i))
	}
	stale, err := s.NewIterator(IterOptions{At: 1})
	must(t, err)
	settle(t, s, 0)
	s.Put(numbered(50), Value{Timestamp: 2})
	_, err = drain(stale, -1)
	if got, _ := first(t, s, IterOptions{At: 2}); err != nil || got != string(numbered(50)) {
		t.Fatalf("%q, %v", got, err)
	}
}

func TestPutDuringAWalkOverDeadKeysIsSeen(t *testing.T) {
	for _, reverse := range []bool{false, true} {
		fs := memfs.New()
		o := tiny(fs, 1)
		o.MemtableSize = 1 << 20
		s := open(t, testDir, o)
		fill(t, s, 0, 1000, tombstone(1))
		reads := 0
		fs.SetHook(func(memfs.Op) error {
			if reads++; reads == 40 {
				s.Put(numbered(100), Value{Timestamp: 2})
				s.Put(numbered(900), Value{Timestamp: 2})
			}
			return nil
		})
		first(t, s, IterOptions{At: 1, Reverse: reverse})
		if rows, err := scan(s, IterOptions{At: 2, Reverse: reverse}); err != nil || len(rows) != 2 {
			t.Fatalf("reverse %v: %v, %v", reverse, rows, err)
		}
	}
}

func TestDeadSpansAreBounded(t *testing.T) {
	s := open(t, testDir, Options{FS: memfs.New()})
	for i := range 20_000 {
		s.Put(numbered(i), tombstone(1)(i))
	}
	first(t, s, IterOptions{At: 1})
	for i := range 20_000 {
		if s.Put(numbered(i), Value{Timestamp: 2}); s.view.Load().spans.bytes > maxSpanBytes {
			t.Fatalf("%d bytes of spans", s.view.Load().spans.bytes)
		}
	}
	if rows, err := scan(s, IterOptions{At: 2}); err != nil || len(rows) != 20_000 {
		t.Fatalf("%d rows, %v", len(rows), err)
	}
}

func TestHotKeyIsSkippedBySeeking(t *testing.T) {
	const versions = 300_000
	o := tiny(memfs.New(), 1)
	o.MemtableSize, o.TableSize = 64<<20, 256<<10
	s := open(t, testDir, o)
	s.Put([]byte("a"), Value{Timestamp: 1})
	s.Put([]byte("z"), Value{Timestamp: 1})
	for now := uint64(1); now <= versions; now++ {
		s.Put([]byte("hot"), Value{Timestamp: now, Data: []byte("some value")})
	}
	for range 2 {
		for i, at := range []uint64{1, 1, 777, 777, versions / 2, versions / 2, versions, versions} {
			before := s.Stats()
			it, err := s.NewIterator(IterOptions{At: at, Reverse: i%2 == 0})
			must(t, err)
			rows, err := drain(it, -1)
			v, getErr := s.Get([]byte("hot"), at)
			if must(t, errors.Join(err, getErr)); len(rows) != 3 || rows[1].value.Timestamp != at || v.Timestamp != at {
				t.Fatalf("at %d: %v and %+v", at, rows, v)
			}
			after := s.Stats()
			if blocks := after.CacheHits + after.CacheMisses - before.CacheHits - before.CacheMisses; it.steps > 20 || blocks > 20 {
				t.Fatalf("at %d: %d steps, %d blocks", at, it.steps, blocks)
			}
		}
		settle(t, s, 0)
	}
}

// The writer keeps exactly one key alive at each timestamp, among many dead ones.
func TestReadersBesideTheWriter(t *testing.T) {
	s := open(t, testDir, Options{FS: memfs.New(), Budget: NewBudget(256<<10, 2), MemtableSize: 16 << 10, TableSize: 4 << 10})
	alive := func(at uint64) []byte { return numbered(int(at * 7919 % 503)) }
	var published atomic.Uint64
	var readers sync.WaitGroup
	s.Put(alive(1), sized(1, 50)(0))
	published.Store(1)
	for reader := range 4 {
		readers.Go(func() {
			for at := published.Load(); at != 0; at = published.Load() {
				rows, err := scan(s, IterOptions{At: at, Reverse: reader%2 == 0})
				v, getErr := s.Get(alive(at), at)
				if err = errors.Join(err, getErr); errors.Is(err, ErrTooOld) {
					continue
				}
				if err != nil || !same(v, sized(at, 50)(0)) || len(rows) != 1 || !bytes.Equal([]byte(rows[0].key), alive(at)) {
					t.Errorf("at %d: %v and %+v, %v", at, rows, v, err)
					return
				}
			}
		})
	}
	defer readers.Wait()
	defer published.Store(0)
	for now := uint64(2); now < uint64(scale(12_000)); now++ {
		p := s.NewPrefetch()
		p.Add(alive(now-1), false)
		p.Add(alive(now), true)
		loaded := make(chan error)
		go func() { loaded <- p.Load() }()
		if s.NeedsCheckpoint() {
			s.Checkpoint(nil, now-min(now, 1000))
		}
		must(t, <-loaded)
		if v, err := p.Get(1); err != nil || v.Live(now) {
			t.Fatalf("at %d: %+v, %v", now, v, err)
		}
		p.Put(0, tombstone(now)(0))
		p.Put(1, sized(now, 50)(0))
		p.Release()
		published.Store(now)
	}
}

func TestScansMakeALargeMemtableDue(t *testing.T) {
	s := open(t, testDir, Options{FS: memfs.New(), Budget: NewBudget(1<<30, 0)})
	for i := range 40 {
		s.Put(numbered(i), sized(1, 512<<10)(0))
	}
	for scans := range 11 {
		if s.NeedsCheckpoint() != (scans == 10) {
			t.Fatalf("after %d scans of 40 versions, NeedsCheckpoint is %v", scans, s.NeedsCheckpoint())
		}
		_, err := scan(s, IterOptions{At: Latest, Upper: numbered(1)})
		must(t, err)
	}
}
