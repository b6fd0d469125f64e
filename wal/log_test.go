package wal

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"maps"
	"slices"
	"syscall"
	"testing"

	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/vfs"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
)

func TestRecordSizesAroundEveryBoundary(t *testing.T) {
	s := openOn(memfs.New())
	var want [][]byte
	for _, edge := range []int{4, 128, blockSize - batchHeaderSize, testSegmentSize - blockSize - batchHeaderSize} {
		for size := edge - 4; size <= edge+1; size++ {
			want = append(want, noise(uint64(size), size))
			must(s.Append(t.Context(), want[len(want)-1]))
		}
	}
	for _, record := range slices.Clone(want) {
		want = append(want, record)
		must(s.AppendAsync(record, nil))
	}
	check(s.Close())
	s = openOn(s.disk)
	for from := range len(want) + 1 {
		if !slices.EqualFunc(must(readAll(s.Log, Position(from+1))), want[from:], bytes.Equal) {
			t.Fatalf("the records from %d differ", from+1)
		}
	}
}

func TestLargestRecordAndBacklog(t *testing.T) {
	s := openOn(memfs.New())
	huge := noise(1, MaxRecordSize+1)
	_, err := s.AppendAsync(huge, nil)
	wantError(t, "one byte too many", err, ErrTooLarge)
	must(s.AppendAsync(huge[1:], nil))
	_, err = s.AppendAsync(nil, nil)
	wantError(t, "behind a full backlog", err, ErrBacklog)
	if p := must(s.Append(t.Context(), []byte("waits"))); p != 2 {
		t.Errorf("the waiting record got position %d", p)
	}
	check(s.Close())
	if got := must(readAll(openOn(s.disk).Log, 1)); len(got) != 2 || !bytes.Equal(got[0], huge[1:]) {
		t.Error("the largest record did not come back")
	}
}

func TestCompressionOnlyWhereItPays(t *testing.T) {
	records := [][]byte{make([]byte, 10_000), bytes.Repeat([]byte("ledger"), 50_000), noise(1, 300_000)}
	for off, want := range map[bool][]string{false: {"none", "s2", "none"}, true: {"none", "none", "none"}} {
		disk := memfs.New()
		l := must(Open(testDir, Options{FS: disk, Runtime: sched.NewSerial(1), NoCompression: off}))
		for _, record := range records {
			must(l.Append(t.Context(), record))
		}
		_, batches := inspect(disk)
		written := 0
		for i, b := range batches {
			if written += b.Size; b.Compression != want[i] || (b.StoredSize < b.RawSize) != (want[i] == "s2") {
				t.Errorf("NoCompression %v: %+v", off, b)
			}
		}
		if s := l.Stats(); s.Records != 3 || s.Batches != 3 || s.Bytes != 610_000 || s.WrittenBytes != uint64(written) || s.Size != int64(written) {
			t.Errorf("%d bytes written; %+v", written, s)
		}
		if !slices.EqualFunc(must(readAll(l, 0)), records, bytes.Equal) {
			t.Error("the records differ")
		}
	}
}

func TestNothingShowsBeforeEveryEarlierWriteIsDurable(t *testing.T) {
	s := openOn(memfs.New())
	var acked []Position
	done := func(p Position, err error) { acked = append(acked, must(p, err)) }
	syncs := 0
	s.disk.SetHook(func(op memfs.Op) error {
		if !isBatchSync(op) {
			return nil
		}
		if syncs++; syncs == 1 {
			for p := range Position(6) {
				must(s.AppendAsync(numbered(2+p), done))
				s.settle()
			}
			if syncs != defaultMaxInFlight || len(acked) > 0 {
				t.Errorf("behind a slow write, %d were begun and %v acknowledged", syncs, acked)
			}
			wantNumbered(t, s.Log, 0)
		}
		return nil
	})
	must(s.AppendAsync(numbered(1), done))
	s.settle()
	check(s.Close())
	if !slices.Equal(acked, []Position{1, 2, 3, 4, 5, 6, 7}) {
		t.Errorf("acknowledged %v", acked)
	}
}

func TestFailedSyncEndsEverything(t *testing.T) {
	for _, failing := range []int{1, 2} { // The earlier or the later of two writes in flight.
		s := openOn(memfs.New())
		s.addNumbered(16)
		var outcomes []error
		done := func(_ Position, err error) { outcomes = append(outcomes, err) }
		syncs, failed := 0, false
		s.disk.SetHook(func(op memfs.Op) error {
			if failed {
				t.Errorf("%+v after the failure", op)
			}
			if !isBatchSync(op) {
				return nil
			}
			syncs++
			mine := syncs
			if mine == 1 {
				must(s.AppendAsync(numbered(18), done))
				s.settle()
			}
			if mine != failing {
				return nil
			}
			failed = true
			return syscall.EIO
		})
		_, err := s.Append(t.Context(), numbered(17))
		wantError(t, "pending append", err, syscall.EIO)
		_, err = s.AppendAsync(nil, done)
		wantError(t, "later append", err, syscall.EIO)
		s.Truncate(17)
		s.settle()
		wantError(t, "Close", s.Close(), syscall.EIO)
		if len(outcomes) != 1 || !errors.Is(outcomes[0], syscall.EIO) || s.Stats().Durable != 16 {
			t.Errorf("callbacks got %v; %+v", outcomes, s.Stats())
		}
	}
}

func TestCallbacksMayAppendAndWait(t *testing.T) {
	s := openOn(memfs.New())
	var done func(Position, error)
	done = func(p Position, err error) {
		if must(p, err) < 19 {
			must(s.Append(t.Context(), numbered(p+1)))
			must(s.AppendAsync(numbered(p+2), done))
		}
	}
	must(s.AppendAsync(numbered(1), done))
	s.settle()
	s.settle()
	wantNumbered(t, s.Log, 19)
}

func TestCancelledAppend(t *testing.T) {
	s, _ := fullLog(t)
	ctx, cancel := context.WithCancel(t.Context())
	s.clock.Go(cancel)
	if p, err := s.Append(ctx, numbered(9)); p != 9 || !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled while waiting: %d, %v", p, err)
	}
	if p, err := s.Append(ctx, nil); p != 0 || !errors.Is(err, context.Canceled) {
		t.Errorf("cancelled before: %d, %v", p, err)
	}
	s.disk.SetCapacity(0)
	check(s.Close())
	wantNumbered(t, openOn(s.disk).Log, 9)
}

func TestReaderOvertakenByRecycling(t *testing.T) {
	disk, clock := memfs.New(), sched.NewSerial(1)
	s := simulated{must(Open(testDir, Options{FS: disk, Runtime: clock, SegmentSize: firstSegmentSize})), disk, clock}
	s.addNumbered(70)
	var last error
	for r, err := range s.Records(1) {
		if last = err; err == nil && !bytes.Equal(r.Data, numbered(r.Position)) {
			t.Fatalf("record %d is wrong", r.Position)
		}
		if r.Position == 1 {
			s.Truncate(70)
			s.addNumbered(150)
		}
	}
	wantError(t, "overtaken reader", last, ErrTruncated)
	_, err := readAll(s.Log, 63)
	wantError(t, "late reader", err, ErrTruncated)
	for _, err := range s.Records(0) {
		check(err)
		break
	}
	if check(s.Close()); disk.OpenFiles() != 0 {
		t.Errorf("%d files are open", disk.OpenFiles())
	}
}

func TestReaderSeeksAndReportsDamage(t *testing.T) {
	disk, clock := memfs.New(), sched.NewSerial(1)
	s := simulated{must(Open(testDir, Options{FS: disk, Runtime: clock})), disk, clock}
	s.addNumbered(400)
	_, batches := inspect(disk)
	read := 0
	disk.SetHook(func(op memfs.Op) error { read += op.Len; return nil })
	for _, err := range s.Records(350) {
		check(err)
		break
	}
	if read > minRead {
		t.Errorf("read %d bytes for one record", read)
	}
	b := batches[359]
	file := must(disk.Open(b.File, vfs.Write))
	for _, offset := range []int64{500, 10} {
		check(file.WriteSyncAt([]byte("rot"), b.Offset+offset))
		got, err := readAll(s.Log, 350)
		var damage *CorruptionError
		if len(got) != 10 || !errors.As(err, &damage) || damage.File != b.File || damage.Offset != b.Offset {
			t.Errorf("%d records, then %v", len(got), err)
		}
	}
}

func TestLockedClosedAndInvalid(t *testing.T) {
	s := openOn(memfs.New())
	before := contents(s.disk)
	_, err := simulate(s.disk, 2)
	if !errors.Is(err, ErrLocked) || !maps.Equal(before, contents(s.disk)) {
		t.Errorf("the second Open gave %v", err)
	}
	check(errors.Join(s.Close(), s.Close()))
	_, err = s.Append(t.Context(), nil)
	wantError(t, "Append", err, ErrClosed)
	_, err = readAll(s.Log, 1)
	wantError(t, "Records", err, ErrClosed)
	for _, o := range []Options{{FS: s.disk, SegmentSize: blockSize}, {FS: s.disk, MaxInFlight: -1}} {
		_, err = Open(testDir, o)
		wantError(t, "Open", err, fs.ErrInvalid)
	}
}
