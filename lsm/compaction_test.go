package lsm

import (
	"context"
	"fmt"
	"math/rand/v2"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
)

// reclaimIdle is an idle owner whose clock has reached now.
func reclaimIdle(t *testing.T, s *Store, now uint64) {
	t.Helper()
	for round := 0; s.ReclaimAt() != 0 && s.ReclaimAt() <= now; round++ {
		if s.ReclaimAt() <= s.Horizon() || round > 1000 {
			t.Fatalf("round %d: ReclaimAt is %d at horizon %d", round, s.ReclaimAt(), s.Horizon())
		}
		settle(t, s, s.ReclaimAt())
	}
}

func TestDeletedKeyWithVersionsAcrossTablesStaysDeleted(t *testing.T) {
	o := tiny(memfs.New(), 1)
	s := open(t, testDir, o)
	random, now := rand.New(rand.NewPCG(1, 1)), uint64(0)
	churn := func(n int, hot bool, horizon func() uint64) {
		for range n {
			now++
			if hot {
				s.Put(numbered(500), sized(now, 100)(0))
			}
			if s.Put(numbered(2*random.IntN(500)+1), sized(now, 100)(0)); s.NeedsCheckpoint() {
				settle(t, s, horizon())
				if v, err := s.Get(numbered(500), Latest); err != nil || v.Live(now) != hot || (hot && v.Timestamp != now) {
					t.Fatalf("at %d: %+v, %v", now, v, err)
				}
			}
		}
	}
	churn(1500, true, func() uint64 { return 0 })
	split := 0
	for _, r := range s.view.Load().tree.runs {
		if i, j := r.tables.overlap(numbered(500), numbered(500)); r.level > 0 && j-i > 1 {
			split++
		}
	}
	if split < 2 {
		t.Fatalf("the key spans tables in only %d levels", split)
	}
	for at := uint64(1); at <= now; at++ {
		if v, err := s.Get(numbered(500), at); err != nil || v.Timestamp != at {
			t.Fatalf("at %d: %+v, %v", at, v, err)
		}
	}
	now++
	s.Put(numbered(500), tombstone(now)(0))
	churn(scale(3000), false, func() uint64 { return now })
	reclaimIdle(t, s, now)
	if report := sound(t, testDir, o); report.Versions > 1000 {
		t.Fatalf("%d versions are left of 500 keys", report.Versions)
	}
}

func TestSpaceComesBackWhenIdle(t *testing.T) {
	t.Parallel()
	keys := max(scale(3000), 1000)
	for name, c := range map[string]struct {
		expires uint64
		second  func(int) Value
		from    int
		percent int64
	}{
		"all deleted":     {second: tombstone(20), percent: 0},
		"half deleted":    {second: tombstone(20), from: keys / 2, percent: 65},
		"made small":      {second: sized(20, 1), percent: 40},
		"overwritten":     {second: sized(20, 300), percent: 140},
		"expired":         {expires: 20, from: keys, percent: 0},
		"expiry replaced": {second: func(int) Value { return Value{Timestamp: 15, Expires: 20} }, percent: 0},
	} {
		for _, memtable := range []int64{16 << 10, 16 << 20} {
			t.Run(fmt.Sprint(name, " ", memtable), func(t *testing.T) {
				fs := memfs.New()
				o := tiny(fs, 1)
				o.MemtableSize, o.TableSize = memtable, 16<<10
				s := open(t, testDir, o)
				fill(t, s, 0, keys, func(i int) Value {
					v := sized(10, 300)(i)
					v.Expires = c.expires
					return v
				})
				before := s.Stats().TableBytes
				for i := c.from; i < keys; i++ {
					if s.Put(numbered(i), c.second(i)); s.NeedsCheckpoint() {
						settle(t, s, 0)
					}
				}
				reclaimIdle(t, s, 14)
				if rows, err := scan(s, IterOptions{At: 14}); err != nil || len(rows) != keys {
					t.Fatalf("before the horizon: %d rows, %v", len(rows), err)
				}
				reclaimIdle(t, s, 20)
				if stats := s.Stats(); stats.TableBytes*100 > before*c.percent || s.ReclaimAt() != 0 || len(tableFiles(t, fs)) != stats.Tables {
					t.Fatalf("%d of %d bytes are left, ReclaimAt %d", stats.TableBytes, before, s.ReclaimAt())
				}
			})
		}
	}
}

func TestMemtableGarbageAsksForACheckpoint(t *testing.T) {
	s := open(t, testDir, Options{FS: memfs.New()})
	for i := range 1000 {
		s.Put(numbered(i), sized(1, 100)(i))
	}
	if at := s.ReclaimAt(); at != 0 {
		t.Fatalf("ReclaimAt is %d without garbage", at)
	}
	for now := uint64(2); now < 5000; now++ {
		s.Put(numbered(0), sized(now, 100)(0))
	}
	// Further writes must not keep putting it off.
	if at := s.ReclaimAt(); at == 0 || at > 100 {
		t.Fatalf("ReclaimAt is %d", at)
	}
}

func TestPressureRisesGraduallyAndFallsAfterRestart(t *testing.T) {
	fs := memfs.New()
	o := tiny(fs, 1)
	o.Budget = NewBudget(1<<20, 0)
	s := open(t, testDir, o)
	o.Budget.takeSlot(nil) // No compaction can run.
	var pressures []float64
	for now := uint64(1); s.Pressure() < 1; now++ {
		for i := range 20 {
			s.Put(numbered(i*50+int(now)), sized(now, 100)(i))
		}
		for s.Checkpoint(nil, 0); s.Flushing(); {
			o.Runtime.(*sched.Serial).Step()
		}
		pressures = append(pressures, s.Pressure())
	}
	if !slices.IsSorted(pressures) || len(slices.Compact(pressures)) < 10 {
		t.Fatalf("pressures %v", pressures)
	}
	ctx, cancel := context.WithCancel(context.Background())
	if cancel(); s.Wait(ctx) == nil {
		t.Fatal("Wait returned with a compaction due")
	}
	must(t, s.Close())
	o.Budget.returnSlot()
	s = open(t, testDir, o)
	if must(t, s.Wait(context.Background())); s.Pressure() != 0 {
		t.Fatalf("pressure %v, %+v", s.Pressure(), s.Stats())
	}
}

// Background work runs only while a writer is stopped, and half the stores go
// idle with whatever they hold.
func TestManyStoresShareABudgetAndMakeProgress(t *testing.T) {
	t.Parallel()
	const bytes = 1 << 20
	fs, serial, budget := memfs.New(), sched.NewSerial(1), NewBudget(bytes, 8)
	stores, notified := make([]*Store, 30), make([]bool, 30)
	for i := range stores {
		stores[i] = open(t, fmt.Sprint("/db", i), Options{FS: fs, Runtime: serial, Budget: budget, Notify: func() { notified[i] = true }})
	}
	random, stalls := rand.New(rand.NewPCG(1, 1)), 0
	for now := range uint64(scale(160_000)) {
		i := random.IntN(len(stores))
		if now > 5000 {
			i = i / 2 * random.IntN(2)
		}
		s := stores[i]
		for s.Pressure() >= 1 {
			stalls++
			for notified[i] = false; !notified[i]; {
				if !serial.Step() {
					t.Fatalf("store %d is stuck: %+v", i, s.Stats())
				}
			}
		}
		if s.Put(numbered(random.IntN(1e6)), sized(now+1, 100)(0)); s.NeedsCheckpoint() {
			s.Checkpoint(nil, 0)
		}
		if used := budget.memtableBytes() + budget.cache.bytes(); used > bytes*7/10 {
			t.Fatalf("%d bytes in use", used)
		}
	}
	if stalls == 0 {
		t.Fatal("no writer was ever stopped")
	}
}

func TestMemoryAndDescriptorsLevelOff(t *testing.T) {
	const bytes, files = 4 << 20, 6
	keys := 10 * bytes / 400 / (4 / scale(4))
	heap := func() int64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return int64(stats.HeapAlloc)
	}
	before := heap()
	o := Options{Budget: NewBudget(bytes, files)}
	s := open(t, t.TempDir(), o)
	random := rand.New(rand.NewPCG(1, 1))
	for n, i := range random.Perm(keys) {
		if s.Put(numbered(i), sized(1, 400)(i)); s.NeedsCheckpoint() {
			settle(t, s, 0)
		}
		if n == keys-1 {
			settle(t, s, 0)
		}
	}
	for range keys / 5 {
		i := random.IntN(keys)
		if v, err := s.Get(numbered(i), 1); err != nil || !same(v, sized(1, 400)(i)) || o.Budget.files.open > files {
			t.Fatalf("key %d: %v, with %d files open", i, err, o.Budget.files.open)
		}
	}
	stats := s.Stats()
	if used := heap() - before; used > bytes*7/10 || stats.Tables < 3*files || stats.WriteAmplification > 15 || stats.SpaceAmplification > 2 {
		t.Fatalf("%d bytes live, %+v", used, stats)
	}
}

func TestCompactionAndLongScansLeaveTheCacheAlone(t *testing.T) {
	o := tiny(memfs.New(), 1)
	o.Budget, o.MemtableSize, o.TableSize = NewBudget(4<<20, 0), 256<<10, 64<<10
	s := open(t, testDir, o)
	fill(t, s, 0, 8000, sized(1, 500))
	fill(t, s, 0, 8000, sized(2, 500))
	if stats := s.Stats(); stats.CacheBytes != 0 || stats.CompactedBytes == 0 {
		t.Fatalf("after compactions: %+v", stats)
	}
	reads := 0
	o.FS.(*memfs.FS).SetHook(func(op memfs.Op) error {
		reads++
		return nil
	})
	for _, reverse := range []bool{false, true} {
		o.Budget.Close()
		reads = 0
		_, err := scan(s, IterOptions{At: 2, Reverse: reverse})
		stats := s.Stats()
		if must(t, err); stats.CacheBytes > 3*scanCacheBytes || reads > 4*stats.Tables {
			t.Fatalf("after a scan of %d reads: %+v", reads, stats)
		}
	}
}

func TestSmallCheckpointsCostLittle(t *testing.T) {
	o := tiny(memfs.New(), 1)
	o.MemtableSize, o.TableSize = 1<<20, 64<<10
	s := open(t, testDir, o)
	fill(t, s, 0, 8000, sized(1, 400))
	before := s.Stats()
	for i := range 200 {
		s.Put(numbered(0), sized(uint64(2+i), 10)(0))
		fill(t, s, 8000+i, 8001+i, sized(1, 10))
	}
	if after := s.Stats(); after.CompactedBytes-before.CompactedBytes > 2*before.TableBytes || after.Tables > before.Tables+10 {
		t.Fatalf("before %+v\nafter %+v", before, after)
	}
}

func TestFlushIsNotHeldUpByACompaction(t *testing.T) {
	fs, flushed := memfs.New(), make(chan struct{}, 100)
	s := open(t, testDir, Options{FS: fs, Notify: func() { flushed <- struct{}{} }})
	stuck, release := make(chan struct{}, 100), make(chan struct{})
	defer close(release)
	fs.SetHook(func(op memfs.Op) error {
		if op.Kind == memfs.OpRead && strings.HasSuffix(op.Path, tableSuffix) {
			stuck <- struct{}{}
			<-release
		}
		return nil
	})
	for now := uint64(1); now <= level0Runs+2; now++ {
		s.Put(numbered(0), sized(now, 10)(0))
		s.Checkpoint([]byte{byte(now)}, 0)
		if <-flushed; s.State()[0] != byte(now) {
			t.Fatalf("state %v at %d", s.State(), now)
		}
		if now == level0Runs {
			<-stuck
		}
	}
}
