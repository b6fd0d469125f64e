package wal

import (
	"syscall"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/vfs"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
)

func TestShortageAtEachOperationIsWaitedOut(t *testing.T) {
	for _, isPatient := range []bool{false, true} {
		for first, met := 0, true; met; first++ {
			disk, clock := memfs.New(), sched.NewSerial(1)
			var files vfs.FS = disk
			if isPatient {
				files = vfs.NewPatient(disk, clock)
			}
			s := simulated{must(Open(testDir, Options{FS: files, Runtime: clock, SegmentSize: testSegmentSize})), disk, clock}
			met = false
			left, short := first, false
			disk.SetHook(func(op memfs.Op) error {
				if !op.Kind.Opens() {
					return nil
				}
				if left--; left == -1 {
					met, short = true, true
					clock.After(5*time.Second, func() { short = false })
				}
				if short {
					return syscall.EMFILE
				}
				return nil
			})
			for range 4 {
				s.addNumbered(10)
				s.Truncate(s.next - 1)
			}
			clock.Run(time.Minute)
			disk.SetHook(nil)
			wantNumbered(t, openOn(disk.Crash(uint64(first))).Log, 40)
			check(s.Close())
		}
	}
}
