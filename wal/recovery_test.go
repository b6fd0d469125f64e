package wal

import (
	"bytes"
	"errors"
	"io/fs"
	"maps"
	"slices"
	"syscall"
	"testing"

	"github.com/cespare/xxhash/v2"

	"github.com/ordaindb/ordain/internal/platform/vfs"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
)

// numberedLog returns a log of n batches as a power cut and as Close leave it.
func numberedLog(n int) (crashed, sealed *memfs.FS, batches []BatchInfo) {
	s := openOn(memfs.New())
	s.addNumbered(n)
	crashed = s.disk.Crash(0)
	check(s.Close())
	_, batches = inspect(crashed)
	return crashed, s.disk, batches
}

func TestLastBatchCutAtAnyByte(t *testing.T) {
	crashed, _, batches := numberedLog(3)
	last := batches[2]
	for cut := int64(0); cut < batchHeaderSize+int64(last.StoredSize)-8; cut += int64(8 / scaled(8)) {
		disk := zeroed(crashed, last.File, last.Offset+cut, last.Offset+blockSize)
		report, _ := inspect(disk)
		if report.LastGood != 2 || report.Offset != last.Offset || (report.End == TornTail) != (cut >= batchHeaderSize) {
			t.Fatalf("cut at %d: %+v", cut, report)
		}
		s := openOn(disk)
		wantNumbered(t, s.Log, 2)
		s.addNumbered(2)
		wantNumbered(t, openOn(disk.Crash(0)).Log, 4)
	}
}

// overtaken returns a log of two good batches, a third that lacks its second
// sector, and a fourth that was written while the third was in flight.
func overtaken() (*memfs.FS, BatchInfo) {
	s := openOn(memfs.New())
	s.addNumbered(2)
	var disk *memfs.FS
	s.disk.SetHook(func(op memfs.Op) error {
		if isBatchSync(op) && s.next == 4 {
			must(s.AppendAsync(numbered(4), nil))
			s.settle()
			disk = s.disk.Crash(1)
		}
		return nil
	})
	s.addNumbered(1)
	_, batches := inspect(disk)
	torn := batches[2]
	return zeroed(disk, torn.File, torn.Offset+512, torn.Offset+1024), torn
}

func TestOvertakingBatchNeverReturns(t *testing.T) {
	disk, torn := overtaken()
	if report, _ := inspect(disk); report.End != TornTail || report.LastGood != 2 || !slices.Equal(report.Readable, []Range{{4, 4}}) {
		t.Fatalf("%+v", report)
	}
	s := openOn(disk)
	wantNumbered(t, s.Log, 2)
	// The same bytes are written again. If just the missing sector of that
	// write lands, the old third batch is whole, and the fourth follows it.
	disk.SetHook(func(op memfs.Op) error {
		if isBatchSync(op) {
			for seed := range uint64(200) {
				if last := openOn(disk.Crash(seed)).Stats().Durable; last > 3 {
					t.Fatalf("seed %d: the log ends at %d", seed, last)
				}
			}
		}
		return nil
	})
	s.addNumbered(1)
	if report, _ := inspect(disk); report.End != CleanEnd || report.Offset != torn.Offset+blockSize {
		t.Fatalf("%+v", report)
	}
	wantNumbered(t, openOn(disk.Crash(0)).Log, 3)
}

func TestDroppedBatchLosesToItsReplacementInAnotherSegment(t *testing.T) {
	disk, torn := overtaken()
	s := openOn(disk)
	replacement := noise(0, 6*blockSize)
	must(s.Append(t.Context(), replacement))
	s.addNumbered(2)
	check(s.Close())
	check(openOn(disk).Close())
	disk = edited(disk, torn.File, func(b []byte) []byte {
		copy(b[torn.Offset+batchHeaderSize+2:], numbered(3))
		return b
	})
	if got := must(readAll(openOn(disk).Log, 3)); len(got) != 3 || !bytes.Equal(got[0], replacement) {
		t.Fatal("the dropped batch came back")
	}
}

func TestRecoveredRecordsAreDurable(t *testing.T) {
	for _, fate := range []error{memfs.ErrSkip, syscall.EIO} {
		s := openOn(memfs.New())
		s.addNumbered(2)
		s.disk.SetHook(func(op memfs.Op) error {
			if isBatchSync(op) {
				return fate
			}
			return nil
		})
		must(s.AppendAsync(numbered(3), nil))
		s.settle()
		restarted := openOn(s.disk.Clone())
		wantNumbered(t, restarted.Log, 3)
		wantNumbered(t, openOn(restarted.disk.Crash(0)).Log, 3)
	}
}

func TestFlippedBitInAcknowledgedBatch(t *testing.T) {
	crashed, sealed, batches := numberedLog(17)
	for i, b := range batches {
		offsets := []int64{0, 30, batchHeaderSize - 1, batchHeaderSize, 2000, blockSize - 1}
		for _, offset := range offsets {
			var later []Range
			if i < len(batches)-1 {
				later = []Range{{b.Last + 1, 17}}
				wantRefusal(t, flipped(crashed, b.File, b.Offset+offset), b.File, b.Offset)
			}
			report := wantRefusal(t, flipped(sealed, b.File, b.Offset+offset), b.File, b.Offset)
			if report.LastGood != b.First-1 || report.Acknowledged != 17 || !slices.Equal(report.Readable, later) {
				t.Fatalf("batch %d, byte %d: %+v", i, offset, report)
			}
		}
	}
}

// This is the case that cannot be told apart, and how a later Open ends it.
func TestDamageToTheLastBatchBeforeACrashLooksTorn(t *testing.T) {
	crashed, _, batches := numberedLog(3)
	last := batches[2]
	wantNumbered(t, openOn(flipped(crashed, last.File, last.Offset+100)).Log, 2)
	openOn(crashed)
	wantRefusal(t, flipped(crashed.Crash(0), last.File, last.Offset+100), last.File, last.Offset)
}

func TestWipedStretchIsCorruption(t *testing.T) {
	crashed, sealed, batches := numberedLog(17)
	wipe := func(disk *memfs.FS, b BatchInfo) *memfs.FS { return zeroed(disk, b.File, b.Offset, testSegmentSize) }
	wantRefusal(t, wipe(crashed, batches[7]), batches[7].File, blockSize)
	wantRefusal(t, wipe(sealed, batches[14]), batches[14].File, blockSize)
	wantRefusal(t, wipe(sealed, batches[15]), batches[15].File, batches[15].Offset)
}

func TestMissingShortAndForeignSegments(t *testing.T) {
	crashed, sealed, _ := numberedLog(19)
	other := must(simulate(memfs.New(), 2))
	other.addNumbered(19)
	for _, disk := range []*memfs.FS{crashed, sealed} {
		for number := uint64(1); number <= 4; number++ { // The fourth is a spare.
			path := segmentPath(testDir, number)
			without := disk.Clone()
			check(without.Remove(path))
			report := wantRefusal(t, without, path, 0)
			if want := Position(min(7*(number-1), 19)); report.LastGood != want {
				t.Errorf("without segment %d: %+v", number, report)
			}
			for _, size := range []int64{0, 100, blockSize, 2*blockSize + 1, testSegmentSize - blockSize} {
				wantRefusal(t, edited(disk, path, func(b []byte) []byte { return b[:size] }), path, size)
			}
			wantRefusal(t, flipped(disk, path, 17), path, 0)
			for _, wrong := range []string{contents(other.disk)[path], contents(disk)[segmentPath(testDir, number%4+1)]} {
				wantRefusal(t, edited(disk, path, func([]byte) []byte { return []byte(wrong) }), path, 0)
			}
		}
	}
}

func TestDamagedControlFile(t *testing.T) {
	path := controlPath(testDir)
	s := openOn(memfs.New())
	s.addNumbered(2)
	old := must(vfs.ReadFile(s.disk, path))
	s.addNumbered(15)
	check(s.Close())
	for _, offset := range []int64{40, blockSize + 40} {
		disk := flipped(s.disk, path, offset)
		if report, _ := inspect(disk); !report.BadControlCopy || report.End != CleanEnd || !report.Sealed {
			t.Errorf("%+v", report)
		}
		wantNumbered(t, openOn(disk).Log, 17)
		if report, _ := inspect(disk); report.BadControlCopy {
			t.Error("Open did not repair the copy")
		}
	}
	missing := s.disk.Clone()
	check(missing.Remove(path))
	for _, disk := range []*memfs.FS{missing, zeroed(s.disk, path, 0, 2*blockSize)} {
		if report := wantRefusal(t, disk, path, 0); !slices.Equal(report.Readable, []Range{{1, 17}}) {
			t.Errorf("%+v", report)
		}
	}
	wantRefusal(t, edited(s.disk, path, func(b []byte) []byte { return b[:blockSize] }), path, blockSize)
	wantRefusal(t, edited(s.disk, path, func([]byte) []byte { return old }), path, 0)
}

func TestNewerFormatIsRefusedByName(t *testing.T) {
	_, sealed, batches := numberedLog(1)
	for _, path := range []string{controlPath(testDir), batches[0].File} {
		disk := edited(sealed, path, func(b []byte) []byte {
			b[16]++
			le.PutUint64(b[8:], xxhash.Sum64(b[16:blockSize]))
			return b
		})
		before := contents(disk)
		_, err := simulate(disk, 1)
		var newer *NewerFormatError
		if !errors.As(err, &newer) || newer.File != path || newer.Found != 2 || !maps.Equal(before, contents(disk)) {
			t.Errorf("%s: %v", path, err)
		}
	}
}

func TestRecordCannotPassForAHeader(t *testing.T) {
	for _, knowsSalt := range []bool{false, true} {
		s := openOn(memfs.New())
		// The record's bytes at the next block claim that it was acknowledged.
		record, at := make([]byte, 2*blockSize), place{segment: 1, offset: 2 * blockSize}
		if knowsSalt {
			at.salt = s.salt
		}
		forged := batchHeader{count: 1, storedSize: 1, rawSize: 1, run: s.run, from: link{next: 2}, durable: 1}
		forged.encode(record[blockSize-batchHeaderSize-2:], at)
		must(s.Append(t.Context(), record))
		report, _ := inspect(zeroed(s.disk, segmentPath(testDir, 1), blockSize, blockSize+512))
		if (report.End == Corrupt) != knowsSalt {
			t.Errorf("salt known: %v; %+v", knowsSalt, report)
		}
	}
}

func TestRecycledSegmentReturnsNothingOld(t *testing.T) {
	s := openOn(memfs.New())
	for last := Position(1); last < 60; last++ {
		s.addNumbered(1)
		s.Truncate(last)
		s.settle()
		if report, _ := inspect(s.disk); report.End != CleanEnd {
			t.Fatalf("%+v", report)
		}
		wantNumbered(t, openOn(s.disk.Crash(uint64(last))).Log, last)
	}
	if prepared := s.Stats().PreparedBytes; prepared > 3*testSegmentSize {
		t.Errorf("%d bytes were filled, so segments are not recycled", prepared)
	}
}

func TestInspectSalvagesAndChangesNothing(t *testing.T) {
	_, sealed, batches := numberedLog(17)
	disk := flipped(flipped(sealed, batches[2].File, batches[2].Offset), batches[9].File, batches[9].Offset+100)
	defer must(disk.Lock(testDir)).Close()
	disk.SetHook(func(op memfs.Op) error {
		if op.Kind != memfs.OpOpen && op.Kind != memfs.OpRead && op.Kind != memfs.OpList {
			t.Errorf("Inspect did %+v", op)
		}
		return nil
	})
	var segments int
	var good, salvaged []Position
	into := func(seen *[]Position) func(BatchInfo, []Record) error {
		return func(b BatchInfo, records []Record) error {
			if b != batches[b.First-1] || !bytes.Equal(records[0].Data, numbered(records[0].Position)) {
				t.Errorf("batch %+v is wrong", b)
			}
			*seen = append(*seen, b.First)
			return nil
		}
	}
	report := must(Inspect(testDir, Options{FS: disk}, Visitor{
		Segment: func(SegmentInfo) error { segments++; return nil }, Batch: into(&good), Salvaged: into(&salvaged),
	}))
	if segments != 3 || len(good) != 2 || len(salvaged) != 13 || !slices.Equal(report.Readable, []Range{{4, 9}, {11, 17}}) {
		t.Errorf("%d segments, good %v, salvaged %v, %+v", segments, good, salvaged, report)
	}
	_, err := Inspect(testDir, Options{FS: disk}, Visitor{Batch: func(BatchInfo, []Record) error { return syscall.EPIPE }})
	wantError(t, "failing visitor", err, syscall.EPIPE)
	_, err = Inspect("/data", Options{FS: disk}, Visitor{})
	wantError(t, "no log", err, fs.ErrNotExist)
}
