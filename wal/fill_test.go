package wal

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
)

// fills describes the writes that filled a log's first segment of 8 MiB, its sixth.
type fills struct {
	// hurried counts those of fillSize, and adjacent those with no batch since the last.
	all, hurried, adjacent int
	ranOut                 bool
}

func watchFills(t *testing.T, recordSize int) (f fills) {
	disk, clock := memfs.New(), sched.NewSerial(1)
	l := must(Open(testDir, Options{FS: disk, Runtime: clock, SegmentSize: 8 << 20}))
	batches := 0
	disk.SetHook(func(op memfs.Op) error {
		isBatch := op.Len == recordSize+blockSize
		switch {
		case op.Kind != memfs.OpWrite || !strings.HasSuffix(op.Path, segmentSuffix):
		case isBatch:
			batches++
		case op.Off > 0 && op.Path == segmentPath(testDir, 6):
			f.all++
			if op.Len == fillSize {
				f.hurried++
			}
			if batches == 0 {
				f.adjacent++
			}
			batches = 0
		}
		f.ranOut = f.ranOut || !isBatch && op.Kind == memfs.OpWrite && op.Len >= gentleFillSize && l.Stats().Room == 0
		return nil
	})
	record := noise(1, recordSize)
	// Timers append, because the test's own stack waits for a task that rests.
	for i := range 9 << 20 / (recordSize + blockSize) {
		clock.After(time.Duration(i)*fillRest/2, func() { must(l.AppendAsync(record, func(_ Position, err error) { check(err) })) })
	}
	clock.Run(time.Second)
	check(l.Close())
	if f.all < 4 {
		t.Fatalf("too few segments were filled: %+v", f)
	}
	return f
}

func TestFillLetsBatchesPass(t *testing.T) {
	if f := watchFills(t, blockSize); f.hurried > 0 || f.adjacent > 0 || f.ranOut {
		t.Errorf("%+v", f)
	}
}

func TestFillHurriesWhenCapacityGoesFast(t *testing.T) {
	if f := watchFills(t, 15*blockSize); f.hurried == 0 || f.ranOut {
		t.Errorf("%+v", f)
	}
}

func TestFillHurriesWhileItIsBehind(t *testing.T) {
	l := must(Open(testDir, Options{FS: memfs.New(), Runtime: sched.NewSerial(1), SegmentSize: 8 << 20}))
	for l.Stats().Room < leastRestCapacity {
		must(l.Append(context.Background(), noise(1, blockSize)))
	}
	halfGone := 2 * l.Stats().Room
	if behind, ahead := l.paceFill(0.6, halfGone), l.paceFill(0.7, halfGone); behind != fillSize || ahead != gentleFillSize {
		t.Errorf("it writes %d bytes when behind, and %d when ahead", behind, ahead)
	}
	check(l.Close())
}
