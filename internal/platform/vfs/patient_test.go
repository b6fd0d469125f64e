package vfs_test

import (
	"errors"
	"syscall"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/vfs"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
)

// shortDisk is a Patient over a disk that holds /d/f, and that fails every
// operation while shortage is set.
type shortDisk struct {
	*vfs.Patient
	clock    *sched.Serial
	file     vfs.File
	shortage error
	attempts int
}

func newShortDisk(t *testing.T, shortage error) *shortDisk {
	disk := memfs.New()
	d := &shortDisk{clock: sched.NewSerial(1), shortage: shortage}
	d.Patient = vfs.NewPatient(disk, d.clock)
	if err := errors.Join(d.MkdirAll("/d"), vfs.ReplaceFile(d, "/d/f", []byte("x"))); err != nil {
		t.Fatal(err)
	}
	var err error
	if d.file, err = d.Open("/d/f", vfs.Write); err != nil {
		t.Fatal(err)
	}
	disk.SetHook(func(memfs.Op) error {
		d.attempts++
		return d.shortage
	})
	return d
}

func errorOf[T any](_ T, err error) error { return err }

func TestPatientWaitsOutAShortage(t *testing.T) {
	operations := map[string]func(*shortDisk) error{
		"open":    func(d *shortDisk) error { return errorOf(d.Open("/d/f", 0)) },
		"create":  func(d *shortDisk) error { return errorOf(d.Open("/d/g", vfs.Create)) },
		"list":    func(d *shortDisk) error { return errorOf(d.List("/d")) },
		"mkdir":   func(d *shortDisk) error { return d.MkdirAll("/d/e") },
		"syncdir": func(d *shortDisk) error { return d.SyncDir("/d") },
		"rename":  func(d *shortDisk) error { return d.Rename("/d/f", "/d/g") },
		"remove":  func(d *shortDisk) error { return d.Remove("/d/f") },
		"read":    func(d *shortDisk) error { return errorOf(d.file.ReadAt(make([]byte, 1), 0)) },
		"batch": func(d *shortDisk) error {
			reads := []vfs.Read{{File: d.file, Buf: make([]byte, 1)}}
			d.ReadBatch(reads)
			return reads[0].Err
		},
	}
	for name, operation := range operations {
		for _, shortage := range []error{syscall.EMFILE, syscall.ENFILE, syscall.ENOMEM} {
			d := newShortDisk(t, shortage)
			var reported error
			d.clock.After(time.Minute, func() { reported, d.shortage = d.Shortage(), nil })
			if err := operation(d); err != nil || !errors.Is(reported, shortage) || d.Shortage() != nil {
				t.Errorf("%s under %q gave %v. The shortage was %v, and is %v", name, shortage, err, reported, d.Shortage())
			}
		}
	}
}

func TestPatientRepeatsNoWriteSyncOrOtherFailure(t *testing.T) {
	d := newShortDisk(t, syscall.ENOMEM)
	failures := []error{errorOf(d.file.WriteAt([]byte("y"), 0)), d.file.WriteSyncAt([]byte("y"), 0), d.file.Sync()}
	d.shortage = syscall.EIO
	failures = append(failures, d.SyncDir("/d"), errorOf(d.Open("/d/f", 0)))
	for i, err := range failures {
		if err == nil || fault.IsShortage(err) {
			t.Errorf("operation %d gave %v, want a final failure", i, err)
		}
	}
	if d.attempts != len(failures) {
		t.Errorf("%d attempts at %d operations", d.attempts, len(failures))
	}
}

func TestPatientGivesUp(t *testing.T) {
	d := newShortDisk(t, syscall.EMFILE)
	if _, err := d.Open("/d/f", vfs.NoWait); !errors.Is(err, syscall.EMFILE) {
		t.Errorf("an open that must not wait gave %v", err)
	}
	d.clock.After(time.Hour, d.GiveUp)
	for range 2 {
		if err := d.SyncDir("/d"); !errors.Is(err, syscall.EMFILE) || !fault.IsShortage(err) {
			t.Errorf("got %v, want the shortage", err)
		}
	}
}

func TestPatientBoundsOnlyTheWaitsWithinBounded(t *testing.T) {
	d := newShortDisk(t, syscall.EMFILE)
	start := d.clock.Now()
	err := d.Bounded(func() error { return errors.Join(d.SyncDir("/d"), d.SyncDir("/d"), d.SyncDir("/d")) })
	waited := d.clock.Now().Sub(start)
	if !errors.Is(err, syscall.EMFILE) || waited < vfs.BoundedWait || waited >= 2*vfs.BoundedWait {
		t.Errorf("got %v after %v", err, waited)
	}
	d.clock.After(time.Minute, func() { d.shortage = nil })
	if err := d.SyncDir("/d"); err != nil {
		t.Errorf("afterwards: %v", err)
	}
}
