package lsm

import (
	"syscall"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/platform/vfs"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
)

func TestStoreGetsByOnTheDescriptorsThatAreLeft(t *testing.T) {
	const keys, descriptorsLeft = 400, 3
	disk := memfs.New()
	o := tiny(disk, 1)
	patient := vfs.NewPatient(disk, o.Runtime)
	o.FS = patient
	defer o.Runtime.After(time.Hour, patient.GiveUp)() // A wait for its own idle files would never end.
	s := open(t, testDir, o)
	refused := 0
	disk.SetHook(func(op memfs.Op) error {
		if op.Kind.Opens() && disk.OpenFiles() >= descriptorsLeft {
			refused++
			return syscall.EMFILE
		}
		return nil
	})
	fill(t, s, 0, keys, sized(1, 100))
	fill(t, s, 0, keys, sized(2, 100))
	p := s.NewPrefetch()
	defer p.Release()
	for i := range keys {
		p.Add(numbered(i), true)
	}
	must(t, p.Load())
	rows, err := scan(s, IterOptions{At: Latest})
	if stats := s.Stats(); err != nil || len(rows) != keys || stats.PrefetchedKeys != keys || refused == 0 {
		t.Errorf("%d rows (%v) after %d refusals; %+v", len(rows), err, refused, stats)
	}
}
