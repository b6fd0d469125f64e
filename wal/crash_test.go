package wal

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
)

// ledger is what the log's user knows.
type ledger struct {
	appended         [][]byte
	acked, truncated Position
}

// verify recovers the log on disk, and holds it against the ledger.
func (g ledger) verify(disk *memfs.FS) error {
	s, err := simulate(disk, 1)
	if err != nil {
		return err
	}
	stats := s.Stats()
	if stats.Durable < g.acked || int(stats.Durable) > len(g.appended) || stats.First > max(g.truncated, 1) {
		return fmt.Errorf("holds %d to %d, of %d appended, %d acknowledged and truncated before %d",
			stats.First, stats.Durable, len(g.appended), g.acked, g.truncated)
	}
	records, err := readAll(s.Log, stats.First)
	if err == nil && !slices.EqualFunc(records, g.appended[stats.First-1:stats.Durable], bytes.Equal) {
		err = errors.New("holds records that were not appended there")
	}
	return errors.Join(err, s.Close())
}

// life is one process: it recovers a log, uses it and closes it. The power is
// cut, on a copy, before each of its operations.
type life struct {
	ledger
	random *rand.Rand
	clock  *sched.Serial
	disk   *memfs.FS
	// inject, if not nil, gives each operation its fate.
	inject func(memfs.Op) error

	// The next life begins with one of the moments of this one.
	nextDisk             *memfs.FS
	nextLedger           ledger
	operations, overlaps int
	violation            error
}

func newLife(seed uint64, disk *memfs.FS, g ledger) *life {
	return &life{ledger: g, random: rand.New(rand.NewPCG(seed, 1)), clock: sched.NewSerial(seed), disk: disk}
}

func (f *life) cut(moment string) {
	seed := f.random.Uint64()
	if err := f.verify(f.disk.Crash(seed)); err != nil {
		f.violation = cmp.Or(f.violation, fmt.Errorf("power cut %s: %w", moment, err))
	}
	if f.operations++; f.random.IntN(f.operations) == 0 {
		if f.nextDisk, f.nextLedger = f.disk.Crash(seed), f.ledger; f.random.IntN(3) == 0 {
			f.nextDisk = f.disk.Clone()
		}
	}
}

func (f *life) live() {
	var l *Log
	depth := 0
	f.disk.SetHook(func(op memfs.Op) error {
		if op.Kind != memfs.OpRead && op.Kind != memfs.OpOpen {
			f.cut(fmt.Sprintf("before %+v", op))
		}
		if isBatchSync(op) && depth > 0 {
			f.overlaps++
		}
		// Other tasks run while this one is in the kernel, and so overtake it.
		if l != nil && op.Kind == memfs.OpSync {
			depth++
			for range f.random.IntN(6) {
				f.clock.Step()
			}
			depth--
		}
		if f.inject != nil {
			return f.inject(op)
		}
		return nil
	})
	l, err := Open(testDir, Options{FS: f.disk, Runtime: f.clock, SegmentSize: testSegmentSize})
	if err == nil {
		f.acked = l.Stats().Durable
		f.appended = slices.Clone(f.appended[:min(int(f.acked), len(f.appended))])
		f.cut("after Open")
		f.use(l)
		err = l.Close()
	}
	if err != nil && !errors.Is(err, syscall.EIO) || f.disk.OpenFiles() > 0 {
		f.violation = cmp.Or(f.violation, fmt.Errorf("ended with %d files open: %w", f.disk.OpenFiles(), err))
	}
	f.cut("at the end")
}

func (f *life) use(l *Log) {
	// Most lives write the bytes that the one before wrote at the same position.
	variant := f.random.Uint64N(4) / 3
	delivered := f.acked
	done := func(p Position, err error) {
		if delivered++; p != delivered {
			f.violation = cmp.Or(f.violation, fmt.Errorf("callback for %d, want %d", p, delivered))
		}
		if err == nil {
			f.acked = p
		}
	}
	for range 24 {
		f.clock.After(time.Duration(f.random.Int64N(int64(4*time.Millisecond))), func() {
			record := variedRecord(uint64(len(f.appended))<<1 | variant)
			if _, err := l.AppendAsync(record, done); err == nil {
				f.appended = append(f.appended, record)
			}
			if f.random.IntN(4) == 0 {
				f.truncated = max(f.truncated, Position(f.random.Uint64N(3))+max(f.acked, 1)-1)
				l.Truncate(f.truncated)
			}
		})
	}
	f.clock.Run(4 * time.Millisecond)
}

func variedRecord(seed uint64) []byte {
	switch seed >> 1 % 23 {
	case 5:
		return nil
	case 11:
		return noise(seed, testSegmentSize+100)
	case 17:
		return bytes.Repeat(noise(seed, 70), 1000)
	}
	return noise(seed, int(seed*7919%7000))
}

// liveThrough runs several lives on one log, and returns the first violation.
func liveThrough(seed uint64, inject func(*life) func(memfs.Op) error) (overlaps int, err error) {
	disk, g := memfs.New(), ledger{}
	for n := range uint64(5) {
		f := newLife(seed*8+n, disk, g)
		f.inject = inject(f)
		if f.live(); f.violation != nil {
			return 0, fmt.Errorf("seed %d, life %d: %w", seed, n, f.violation)
		}
		disk, g, overlaps = f.nextDisk, f.nextLedger, overlaps+f.overlaps
	}
	return overlaps, nil
}

func TestPowerCutAtEveryOperation(t *testing.T) {
	overlaps := 0
	for seed := range scaled(24) {
		n, err := liveThrough(seed, func(*life) func(memfs.Op) error { return nil })
		if err != nil {
			t.Fatal(err)
		}
		overlaps += n
	}
	if overlaps == 0 {
		t.Error("no write ever overtook another")
	}
}

func TestPowerCutsCatchARemovedSync(t *testing.T) {
	for name, removed := range map[string]func(memfs.Op) bool{
		"batch":     isBatchSync,
		"directory": func(op memfs.Op) bool { return op.Kind == memfs.OpSyncDir },
		"control":   func(op memfs.Op) bool { return op.Kind == memfs.OpSync && op.Path == controlPath(testDir) },
		"new segment": func(op memfs.Op) bool {
			return op.Kind == memfs.OpSync && op.Len == 0 && strings.HasSuffix(op.Path, segmentSuffix)
		},
		"recycled header": func(op memfs.Op) bool {
			return op.Kind == memfs.OpSync && op.Off == 0 && op.Len > 0 && strings.HasSuffix(op.Path, segmentSuffix)
		},
	} {
		var err error
		for seed := uint64(0); seed < 8 && err == nil; seed++ {
			_, err = liveThrough(seed, func(*life) func(memfs.Op) error {
				return func(op memfs.Op) error {
					if removed(op) {
						return memfs.ErrSkip
					}
					return nil
				}
			})
		}
		if err == nil {
			t.Errorf("removing the sync of a %s went unnoticed", name)
		}
	}
}

// Each operation of a life fails in turn. The process is then restarted with
// the page cache as the failure left it.
func TestEachOperationFails(t *testing.T) {
	start := newLife(1, memfs.New(), ledger{})
	start.live()
	for failing, reached := 0, true; reached; failing += int(8 / scaled(8)) {
		f := newLife(2, start.nextDisk.Clone(), start.nextLedger)
		count := 0
		f.inject = func(memfs.Op) error {
			if count++; count-1 == failing {
				return syscall.EIO
			}
			return nil
		}
		f.live()
		reached = count > failing
		next := newLife(3, f.disk.Clone(), f.ledger)
		next.live()
		if err := cmp.Or(f.violation, next.violation); err != nil {
			t.Fatalf("with operation %d failing: %v", failing, err)
		}
	}
}

func TestKillDuringFirstStartThenPowerCut(t *testing.T) {
	var killed []*memfs.FS
	first := memfs.New()
	first.SetHook(func(memfs.Op) error {
		killed = append(killed, first.Clone())
		return nil
	})
	openOn(first)
	for i, disk := range killed {
		disk.SetHook(func(op memfs.Op) error {
			for seed := range uint64(8) {
				if err := (ledger{}).verify(disk.Crash(seed)); err != nil {
					t.Fatalf("killed at operation %d, cut before %+v with seed %d: %v", i, op, seed, err)
				}
			}
			return nil
		})
		openOn(disk)
	}
}
