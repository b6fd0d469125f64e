package wal

import (
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/vfs"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
)

// fullLog returns a log on a full disk, with its one segment used up and an eighth record waiting.
func fullLog(t *testing.T) (s simulated, outcome *error) {
	s = openOn(memfs.New())
	s.disk.SetCapacity(s.disk.Used())
	s.addNumbered(7)
	outcome = new(error(syscall.EINPROGRESS))
	must(s.AppendAsync(numbered(8), func(_ Position, err error) { *outcome = err }))
	s.clock.Run(time.Second)
	if stats := s.Stats(); !stats.Full || stats.Room != 0 || stats.Durable != 7 {
		t.Fatalf("%+v", stats)
	}
	wantError(t, "waiting append", *outcome, syscall.EINPROGRESS)
	return s, outcome
}

func TestFullDiskResumesWithASmallerSegment(t *testing.T) {
	s, outcome := fullLog(t)
	s.disk.SetCapacity(s.disk.Used() + testSegmentSize - 1)
	s.clock.Run(time.Second)
	if *outcome != nil || s.Stats().Full {
		t.Fatalf("%v, %+v", *outcome, s.Stats())
	}
	wantNumbered(t, s.Log, 8)
}

func TestFullDiskRecyclesItsOnlySegment(t *testing.T) {
	s, outcome := fullLog(t)
	for last := Position(8); last < 40; last++ {
		s.Truncate(last)
		s.settle()
		wantNumbered(t, openOn(s.disk.Crash(uint64(last))).Log, last)
		s.Truncate(last + 1)
		s.addNumbered(1)
	}
	wantError(t, "waiting append", *outcome, nil)
}

func TestFullDiskCloseAndReopen(t *testing.T) {
	s, outcome := fullLog(t)
	wantError(t, "Close", s.Close(), syscall.ENOSPC)
	wantError(t, "waiting append", *outcome, syscall.ENOSPC)
	if report, _ := inspect(s.disk); !report.Sealed {
		t.Errorf("%+v", report)
	}
	s = openOn(s.disk)
	s.settle()
	wantNumbered(t, s.Log, 7)
	if !s.Stats().Full {
		t.Error("the reopened log does not know that the disk is full")
	}
	s.Truncate(8)
	s.settle()
	if stats := s.Stats(); stats.Full || stats.Room != testSegmentSize-blockSize || stats.Size != 0 || stats.First != 8 {
		t.Errorf("%+v", stats)
	}
	check(s.Close())
}

func TestFullDiskTakesThePartOfABatchThatFits(t *testing.T) {
	s := openOn(memfs.New())
	s.disk.SetCapacity(s.disk.Used())
	s.addNumbered(5)
	s.crowded = true // So the append is queued, and shares its batch.
	s.clock.After(0, func() {
		for p := range Position(4) {
			must(s.AppendAsync(numbered(7+p), nil))
		}
	})
	must(s.Append(t.Context(), numbered(6)))
	s.settle()
	wantNumbered(t, s.Log, 7)
	s.disk.SetCapacity(0)
	check(s.Close())
	wantNumbered(t, openOn(s.disk).Log, 10)
}

func TestSegmentsStartSmallAndSparesAreBounded(t *testing.T) {
	const largest = 2 << 20
	disk, clock := memfs.New(), sched.NewSerial(1)
	s := simulated{must(Open(testDir, Options{FS: disk, Runtime: clock, SegmentSize: largest})), disk, clock}
	s.addNumbered(10)
	if disk.Used() > 300<<10 {
		t.Errorf("a new log takes %d bytes", disk.Used())
	}
	for i := range uint64(100) {
		must(s.Append(t.Context(), noise(i, 200<<10)))
	}
	s.settle()
	if last := s.segments[len(s.segments)-1]; last.size != largest || disk.OpenFiles() > 3 {
		t.Errorf("the last segment has %d bytes, and %d files are open", last.size, disk.OpenFiles())
	}
	s.Truncate(1 << 60)
	s.settle()
	if stats := s.Stats(); disk.Used() > (maxSpares+1)*largest+2*blockSize || stats.Size > largest {
		t.Errorf("%d bytes on disk after truncation; %+v", disk.Used(), stats)
	}
	// That truncation reached only as far as the log did.
	s.addNumbered(600)
	if first := s.Stats().First; first > 111 {
		t.Errorf("the log begins at %d", first)
	}
}

func TestSegmentThatCannotBeOverwrittenIsRemoved(t *testing.T) {
	s := openOn(memfs.New())
	s.addNumbered(10)
	recycled := ""
	s.disk.SetHook(func(op memfs.Op) error {
		if op.Kind == memfs.OpRename {
			recycled = op.Path
		} else if op.Kind == memfs.OpWrite && op.Path == recycled {
			recycled = ""
			return syscall.ENOSPC
		}
		return nil
	})
	s.Truncate(10)
	s.settle()
	if names := must(s.disk.List(testDir)); len(names) != 1+len(s.segments) || s.Stats().First != 8 {
		t.Errorf("the directory holds %v; %+v", names, s.Stats())
	}
	s.addNumbered(20)
	check(s.Close())
	wantNumbered(t, openOn(s.disk).Log, 30)
}

// copyOnWrite lets only a file that is InPlace be written.
type copyOnWrite struct{ vfs.FS }

func (c copyOnWrite) Open(path string, mode vfs.Mode) (vfs.File, error) {
	if mode&(vfs.Write|vfs.Create) != 0 && mode&vfs.InPlace == 0 {
		return nil, fmt.Errorf("%s would be copied on write", path)
	}
	return c.FS.Open(path, mode)
}

func TestEveryFileIsOverwrittenInPlace(t *testing.T) {
	disk := memfs.New()
	for range 2 {
		clock := sched.NewSerial(1)
		s := simulated{must(Open(testDir, Options{FS: copyOnWrite{disk}, Runtime: clock, SegmentSize: testSegmentSize})), disk, clock}
		s.addNumbered(10)
		s.Truncate(s.next)
		s.addNumbered(10)
		wantNumbered(t, s.Log, s.next-1)
		disk = disk.Crash(1)
		check(s.Close())
	}
}
