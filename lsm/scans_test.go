package lsm

import (
	"testing"

	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
)

// scanInPages reads all of s with a new iterator for each page, and returns the number of rows.
func scanInPages(t *testing.T, s *Store, reverse bool, pageRows int) (count int) {
	t.Helper()
	o := IterOptions{At: Latest, Reverse: reverse}
	for {
		it, err := s.NewIterator(o)
		must(t, err)
		rows, err := drain(it, pageRows)
		must(t, err)
		count += len(rows)
		if len(rows) < pageRows {
			return count
		}
		if last := []byte(rows[len(rows)-1].key); reverse {
			o.Upper = last
		} else {
			o.Lower = append(last, 0)
		}
	}
}

func TestHotBlocksOutlastALongScan(t *testing.T) {
	const keys = 16_000 // They take over ten times the cache.
	disk := memfs.New()
	o := tiny(disk, 1)
	o.Budget, o.MemtableSize, o.TableSize = NewBudget(1<<20, 0), 128<<10, 64<<10
	s := open(t, testDir, o)
	fill(t, s, 0, keys, sized(1, 500))
	fill(t, s, keys/2, keys/2+200, sized(2, 500))
	reads := 0
	disk.SetHook(func(op memfs.Op) error {
		if op.Kind == memfs.OpRead {
			reads++
		}
		return nil
	})
	readHot := func() {
		for i := 5000; i < 5400; i++ {
			_, err := s.Get(numbered(i), Latest)
			must(t, err)
		}
		_, err := scan(s, IterOptions{Lower: numbered(9000), Upper: numbered(9040), At: Latest})
		must(t, err)
	}
	for _, pageRows := range []int{3, 100, keys + 1} {
		for _, reverse := range []bool{false, true} {
			o.Budget.Close()
			readHot()
			readHot()
			before := s.Stats().CacheBytes
			if got := scanInPages(t, s, reverse, pageRows); got != keys {
				t.Fatalf("scanned %d rows", got)
			}
			grown := s.Stats().CacheBytes - before
			reads = 0
			if readHot(); reads > 0 || grown > o.Budget.cacheLimit()/8 {
				t.Errorf("pages of %d, reverse %v: the cache grew by %d bytes, and the hot keys took %d reads", pageRows, reverse, grown, reads)
			}
		}
	}
}

func TestLongScanReadsEachIndexOnce(t *testing.T) {
	disk := memfs.New()
	o := tiny(disk, 1)
	o.Budget, o.MemtableSize, o.TableSize = NewBudget(1<<20, 0), 128<<10, 64<<10
	s := open(t, testDir, o)
	fill(t, s, 0, 2000, sized(1, 500))
	indexStart, indexReads := map[string]int64{}, map[string]int{}
	for table := range allTables(s.view.Load().tree.runs) {
		indexStart[table.path()] = table.indexStart
	}
	disk.SetHook(func(op memfs.Op) error {
		if op.Kind == memfs.OpRead && op.Off == indexStart[op.Path] {
			indexReads[op.Path]++
		}
		return nil
	})
	scanInPages(t, s, false, 3)
	for path := range indexStart {
		if indexReads[path] != 1 {
			t.Errorf("the index of %s was read %d times", path, indexReads[path])
		}
	}
}

func TestLongScanWarmsAnEmptyCache(t *testing.T) {
	o := tiny(memfs.New(), 1)
	o.Budget, o.MemtableSize, o.TableSize = NewBudget(8<<20, 0), 128<<10, 64<<10
	s := open(t, testDir, o)
	fill(t, s, 0, 2000, sized(1, 500))
	scanInPages(t, s, false, 100)
	before := s.Stats().CacheMisses
	if scanInPages(t, s, false, 100); s.Stats().CacheMisses > before {
		t.Errorf("a second scan misses %d blocks", s.Stats().CacheMisses-before)
	}
}
