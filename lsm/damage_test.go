package lsm

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"
	"path/filepath"
	"slices"
	"syscall"
	"testing"

	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/vfs"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
)

// twoRuns returns a closed store in which newer tables hide older ones.
func twoRuns(t testing.TB) (*memfs.FS, []row) {
	disk := memfs.New()
	o := tiny(disk, 1)
	o.MemtableSize = 1 << 20
	s := open(t, testDir, o)
	fill(t, s, 0, 60, sized(1, 30))
	fill(t, s, 20, 40, func(i int) Value {
		if i%2 == 0 {
			return tombstone(2)(i)
		}
		return sized(2, 30)(i)
	})
	rows, err := scan(s, IterOptions{At: Latest})
	must(t, errors.Join(err, s.Close()))
	return disk, rows
}

func rewritten(t testing.TB, disk *memfs.FS, name string, change func([]byte) []byte) *memfs.FS {
	disk = disk.Clone()
	path := filepath.Join(testDir, name)
	b, err := vfs.ReadFile(disk, path)
	must(t, err)
	file, err := disk.Open(path, vfs.Create)
	must(t, err)
	_, err = file.WriteAt(change(b), 0)
	must(t, errors.Join(err, file.Close()))
	return disk
}

func readOnly(t testing.TB, disk *memfs.FS) Options {
	disk.SetHook(func(op memfs.Op) error {
		if op.Kind != memfs.OpOpen && op.Kind != memfs.OpRead && op.Kind != memfs.OpList {
			t.Errorf("a read-only store did %v %s", op.Kind, op.Path)
		}
		return nil
	})
	o := tiny(disk, 1)
	o.ReadOnly = true
	return o
}

func outside(rows []row, damage []Damage) []row {
	return slices.DeleteFunc(slices.Clone(rows), func(r row) bool {
		return slices.ContainsFunc(damage, func(d Damage) bool { return r.key >= string(d.Lower) && r.key < string(d.Upper) })
	})
}

// checkDamagedTable checks that Check names the file, that no read is wrong,
// and that a salvage is right outside the ranges that it reports.
func checkDamagedTable(t *testing.T, disk *memfs.FS, name string, want []row, reverse bool) (salvaged int) {
	t.Helper()
	o := readOnly(t, disk)
	report, err := Check(testDir, o)
	if err != nil || len(report.Damage) == 0 || report.Damage[0].File != filepath.Join(testDir, name) {
		t.Fatalf("Check: %v, %v", report.Damage, err)
	}
	s, err := Open(testDir, o)
	must(t, err)
	defer s.Close()
	if got, err := scan(s, IterOptions{At: Latest, Reverse: reverse}); asCorruption(err) == nil && (err != nil || len(got) != len(want)) {
		t.Fatalf("scan: %d rows, %v", len(got), err)
	}
	unaffected := outside(want, report.Damage)
	for _, r := range want {
		v, err := s.Get([]byte(r.key), Latest)
		if !same(v, r.value) && (asCorruption(err) == nil || slices.ContainsFunc(unaffected, func(u row) bool { return u.key == r.key })) {
			t.Fatalf("Get %s: %+v, %v", r.key, v, err)
		}
	}
	var lost []Damage
	got, err := scan(s, IterOptions{At: Latest, Reverse: reverse, OnDamage: func(err *fault.Corruption, lower, upper []byte) {
		lost = append(lost, Damage{err, lower, upper})
	}})
	if reverse {
		slices.Reverse(got)
	}
	if err != nil || !sameRows(outside(got, lost), outside(want, lost)) {
		t.Fatalf("salvage: %v, with the damage %v", err, lost)
	}
	return len(outside(got, lost))
}

func TestBitFlipsInTables(t *testing.T) {
	t.Parallel()
	disk, want := twoRuns(t)
	for _, name := range tableFiles(t, disk) {
		b, err := vfs.ReadFile(disk, filepath.Join(testDir, name))
		must(t, err)
		for i := 0; i < len(b); i += 9 / scale(9) {
			flipped := rewritten(t, disk, name, func(b []byte) []byte { b[i] ^= 1 << (i % 8); return b })
			salvaged := checkDamagedTable(t, flipped, name, want, i%2 == 0)
			if (i < 100 && salvaged < len(want)-8) || (i > len(b)-200 && salvaged != len(want)) {
				t.Fatalf("a flip at %d of %d in %s left %d of %d rows", i, len(b), name, salvaged, len(want))
			}
		}
	}
}

func TestShortLongSwappedAndMissingTables(t *testing.T) {
	disk, want := twoRuns(t)
	names := tableFiles(t, disk)
	for i, name := range names {
		other, err := vfs.ReadFile(disk, filepath.Join(testDir, names[(i+1)%len(names)]))
		must(t, err)
		for j, change := range []func([]byte) []byte{
			func([]byte) []byte { return nil },
			func(b []byte) []byte { return b[:len(b)/3] },
			func(b []byte) []byte { return b[:len(b)-1] },
			func(b []byte) []byte { return append(b, 0) },
			func([]byte) []byte { return other },
		} {
			checkDamagedTable(t, rewritten(t, disk, name, change), name, want, j%2 == 0)
		}
		missing := disk.Clone()
		must(t, missing.Remove(filepath.Join(testDir, name)))
		if _, err := Open(testDir, tiny(missing, 1)); asCorruption(err) == nil {
			t.Fatalf("Open without %s: %v", name, err)
		}
		checkDamagedTable(t, missing, name, want, false)
	}
}

func TestDamagedOrMissingManifest(t *testing.T) {
	disk, _ := twoRuns(t)
	b, err := vfs.ReadFile(disk, filepath.Join(testDir, manifestName))
	must(t, err)
	damaged := []*memfs.FS{disk.Clone()}
	must(t, damaged[0].Remove(filepath.Join(testDir, manifestName)))
	for i := range b {
		damaged = append(damaged,
			rewritten(t, disk, manifestName, func(b []byte) []byte { b[i] ^= 1 << (i % 8); return b }),
			rewritten(t, disk, manifestName, func(b []byte) []byte { return b[:i] }))
	}
	for i, disk := range damaged {
		used := disk.Used()
		if _, err := Open(testDir, tiny(disk, 1)); asCorruption(err) == nil || disk.Used() != used {
			t.Fatalf("case %d: Open: %v", i, err)
		}
		if report, err := Check(testDir, readOnly(t, disk)); err != nil || len(report.Damage) != 1 {
			t.Fatalf("case %d: Check: %v, %v", i, report.Damage, err)
		}
	}
}

func TestNewerFormatsAreRefused(t *testing.T) {
	disk, _ := twoRuns(t)
	restamp := func(f format, b []byte) { f.version++; f.appendStamp(b[:0]) }
	refused := func(err error, f format) {
		t.Helper()
		if newer, ok := errors.AsType[*fault.NewerFormat](err); !ok || newer.Format != f.name || newer.Found != f.version+1 {
			t.Errorf("%s: got %v", f.name, err)
		}
	}
	_, err := Open(testDir, tiny(rewritten(t, disk, manifestName, func(b []byte) []byte { restamp(manifestFormat, b); return b }), 1))
	refused(err, manifestFormat)

	o := tiny(rewritten(t, disk, tableFiles(t, disk)[0], func(b []byte) []byte { restamp(tableFormat, b[len(b)-stampSize:]); return b }), 1)
	_, err = Check(testDir, o)
	refused(err, tableFormat)
	s := open(t, testDir, o)
	_, err = s.Get(numbered(0), Latest)
	refused(err, tableFormat)

	image, _ := smallImage(t)
	restamp(imageFormat, image)
	refused(install(s, image, 100), imageFormat)
}

func TestDamagedImagesAreRefused(t *testing.T) {
	t.Parallel()
	source, _ := twoRuns(t)
	image := exported(t, open(t, testDir, tiny(source, 1)))
	disk := memfs.New()
	s := open(t, testDir, tiny(disk, 1))
	damaged := [][]byte{append(bytes.Clone(image), 0)}
	for i := 0; i < len(image); i += 45 / scale(9) {
		flipped := bytes.Clone(image)
		flipped[i] ^= 1 << (i % 8)
		damaged = append(damaged, flipped, image[:i])
	}
	for i, b := range damaged {
		if err := install(s, b, 1000); asCorruption(err) == nil {
			t.Fatalf("case %d: %v", i, err)
		}
	}
	if must(t, s.Wait(context.Background())); len(tableFiles(t, disk)) != 0 || s.State() != nil || disk.OpenFiles() != 0 {
		t.Fatalf("refused images left %v", tableFiles(t, disk))
	}
}

func TestDamageIsNotExportedOrCompactedAway(t *testing.T) {
	disk, _ := twoRuns(t)
	name := tableFiles(t, disk)[0]
	disk = rewritten(t, disk, name, func(b []byte) []byte { b[10] ^= 1; return b })
	s := open(t, testDir, tiny(disk, 1))
	image, err := s.Export()
	must(t, err)
	defer image.Close()
	if _, err := io.ReadAll(image); asCorruption(err) == nil {
		t.Errorf("Export: %v", err)
	}
	s.Checkpoint(nil, 2)
	if err := s.Wait(context.Background()); asCorruption(err) == nil || s.Err() == nil || !slices.Contains(tableFiles(t, disk), name) {
		t.Errorf("compaction: %v", err)
	}
}

func TestFailedReadIsNeverNotFound(t *testing.T) {
	disk, want := twoRuns(t)
	for target, count := 1, 1; count >= target-1; target++ {
		o := tiny(disk.Clone(), 1)
		s := open(t, testDir, o)
		count = 0
		o.FS.(*memfs.FS).SetHook(func(memfs.Op) error {
			if count++; count == target {
				return syscall.EIO
			}
			return nil
		})
		p := s.NewPrefetch()
		for _, r := range want[10:20] {
			p.Add([]byte(r.key), true)
		}
		errs := p.Load()
		for i, r := range want[10:20] {
			if v, err := p.Get(i); err != nil || !same(v, r.value) {
				t.Fatalf("operation %d: Prefetch.Get: %+v, %v", target, v, err)
			}
		}
		p.Release()
		for _, r := range want[25:40] {
			v, err := s.Get([]byte(r.key), Latest)
			if errs = errors.Join(errs, err); err == nil && !same(v, r.value) {
				t.Fatalf("operation %d: Get: %+v", target, v)
			}
		}
		got, err := scan(s, IterOptions{At: Latest})
		if !sameRows(got, want[:len(got)]) || (err == nil && len(got) != len(want)) {
			t.Fatalf("operation %d: the scan gave %d rows, %v", target, len(got), err)
		}
		if errs = errors.Join(errs, err); errors.Is(errs, syscall.EIO) != (count >= target) {
			t.Fatalf("operation %d of %d: %v", target, count, errs)
		}
	}
}

func TestReadOnlyChangesNothing(t *testing.T) {
	if _, err := Open(testDir, readOnly(t, memfs.New())); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("no store: %v", err)
	}
	disk, _ := twoRuns(t)
	open(t, testDir, tiny(disk, 1))
	s := open(t, testDir, readOnly(t, disk))
	s.Put(numbered(0), sized(9, 5)(0))
	s.Checkpoint(nil, 9)
	if err := install(s, exported(t, s), 100); !errors.Is(err, ErrReadOnly) || !errors.Is(s.Wait(context.Background()), ErrReadOnly) {
		t.Errorf("got %v and %v", err, s.Err())
	}
}
