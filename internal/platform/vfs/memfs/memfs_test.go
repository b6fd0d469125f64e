package memfs

import (
	"bytes"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/ordaindb/ordain/internal/platform/vfs"
)

func ok(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// sectors returns a sector of each letter.
func sectors(letters string) (b []byte) {
	for _, letter := range []byte(letters) {
		b = append(b, bytes.Repeat([]byte{letter}, sectorSize)...)
	}
	return b
}

// describe lists the files, with the first byte of each of their sectors.
func describe(t *testing.T, f *FS) string {
	names, err := f.List("/")
	ok(t, err)
	for i, name := range names {
		data, err := vfs.ReadFile(f, name)
		ok(t, err)
		names[i] += "="
		for sector := range slices.Chunk(data, sectorSize) {
			names[i] += string(max(sector[0], '.'))
		}
	}
	return strings.Join(names, " ")
}

func wantOutcomes(t *testing.T, f *FS, want ...string) {
	t.Helper()
	before, seen := describe(t, f), map[string]bool{}
	for seed := range uint64(400) {
		left := describe(t, f.Crash(seed))
		if again := describe(t, f.Clone().Crash(seed)); again != left {
			t.Fatalf("seed %d left %q, and %q of a clone", seed, left, again)
		}
		seen[left] = true
	}
	slices.Sort(want)
	if got := slices.Sorted(maps.Keys(seen)); !slices.Equal(got, want) {
		t.Errorf("power cuts left %q, want %q", got, want)
	}
	if after := describe(t, f); after != before {
		t.Errorf("crashing changed the original from %q to %q", before, after)
	}
}

func withFile(t *testing.T, letters string) (*FS, vfs.File) {
	f := New()
	ok(t, vfs.ReplaceFile(f, "f", sectors(letters)))
	file, err := f.Open("f", vfs.Write)
	ok(t, err)
	return f, file
}

func write(t *testing.T, file vfs.File, letters string, sector int64) {
	t.Helper()
	_, err := file.WriteAt(sectors(letters), sector*sectorSize)
	ok(t, err)
}

func failing(kind OpKind, err error) func(Op) error {
	return func(op Op) error {
		if op.Kind == kind {
			return err
		}
		return nil
	}
}

func TestUnsyncedSectorsAreLostOneByOne(t *testing.T) {
	f, file := withFile(t, "aaa")
	write(t, file, "bb", 0)
	wantOutcomes(t, f, "f=aaa", "f=baa", "f=aba", "f=bba")
	if lost, kept := describe(t, f.Crash(8)), describe(t, f.Crash(9)); lost != "f=aaa" || kept != "f=bba" {
		t.Errorf("the extreme seeds left %q and %q", lost, kept)
	}
	ok(t, file.Sync())
	wantOutcomes(t, f, "f=bba")
}

func TestUnsyncedSizeMayBeLost(t *testing.T) {
	f, file := withFile(t, "a")
	write(t, file, "b", 1)
	wantOutcomes(t, f, "f=a", "f=a.", "f=ab")
	ok(t, file.Sync())
	_, err := f.Open("f", vfs.Create)
	ok(t, err)
	wantOutcomes(t, f, "f=", "f=ab", "f=.b", "f=a.", "f=..")
}

func TestSyncedWriteCoversOnlyItself(t *testing.T) {
	f, file := withFile(t, "aa")
	write(t, file, "b", 0)
	var between *FS
	f.SetHook(func(op Op) error {
		if op.Kind == OpSync {
			between = f.Clone()
		}
		return nil
	})
	ok(t, file.WriteSyncAt(sectors("c"), sectorSize))
	wantOutcomes(t, f, "f=ac", "f=bc")
	wantOutcomes(t, between, "f=aa", "f=ba", "f=ac", "f=bc")
}

func TestFailedSyncIsNotMendedByAnother(t *testing.T) {
	f, file := withFile(t, "a")
	write(t, file, "b", 0)
	f.SetHook(failing(OpSync, syscall.EIO))
	if err := file.Sync(); !errors.Is(err, syscall.EIO) {
		t.Fatal(err)
	}
	f.SetHook(nil)
	ok(t, file.Sync())
	wantOutcomes(t, f, "f=a", "f=b")
	ok(t, file.WriteSyncAt(sectors("b"), 0))
	wantOutcomes(t, f, "f=b")
}

func TestDirectoryOperationsAreLostOneByOne(t *testing.T) {
	f, _ := withFile(t, "a")
	ok(t, vfs.ReplaceFile(f, "g", sectors("b")), f.Rename("f", "h"), f.Remove("g"))
	wantOutcomes(t, f, "f=a g=b", "g=b h=a", "f=a", "h=a")
	ok(t, f.SyncDir("/"))
	wantOutcomes(t, f, "h=a")
}

func TestReplaceFileIsAtomicAtEveryOperation(t *testing.T) {
	for _, planted := range []func(Op) error{nil, failing(OpSync, ErrSkip), failing(OpSyncDir, ErrSkip)} {
		f, _ := withFile(t, "aa")
		var violation error
		cut := func(allowed ...string) {
			for seed := range uint64(64) {
				left, _, _ := strings.Cut(describe(t, f.Crash(seed)), " ")
				if !slices.Contains(allowed, left) {
					violation = fmt.Errorf("seed %d left %q", seed, left)
				}
			}
		}
		f.SetHook(func(op Op) error {
			if cut("f=aa", "f=bb"); planted != nil {
				return planted(op)
			}
			return nil
		})
		ok(t, vfs.ReplaceFile(f, "f", sectors("bb")))
		if cut("f=bb"); (violation != nil) != (planted != nil) {
			t.Errorf("with a sync removed: %v; violation: %v", planted != nil, violation)
		}
	}
}

func TestCloneIsIndependentAndUnlocked(t *testing.T) {
	f, file := withFile(t, "a")
	_, err := f.Lock("/")
	ok(t, err)
	clone := f.Clone()
	write(t, file, "b", 0)
	_, err = clone.Lock("/")
	if got := describe(t, clone); err != nil || got != "f=a" || clone.OpenFiles() != 0 || f.OpenFiles() != 1 {
		t.Errorf("the clone holds %q with %d files open, and locking gave %v", got, clone.OpenFiles(), err)
	}
}

func TestCapacity(t *testing.T) {
	f, file := withFile(t, "aa")
	f.SetCapacity(3 * sectorSize)
	if _, err := file.WriteAt(sectors("bb"), 2*sectorSize); !errors.Is(err, syscall.ENOSPC) {
		t.Errorf("growing past the capacity gave %v", err)
	}
	write(t, file, "ccc", 0)
	write(t, file, "d", 1)
	ok(t, f.Remove("f"))
	if free, _ := f.Free("/"); free != 0 {
		t.Errorf("%d bytes are free while the removed file is open", free)
	}
	if ok(t, file.Close()); f.Used() != 0 {
		t.Errorf("%d bytes are used by no file", f.Used())
	}
}

func TestDirectDemandsAlignment(t *testing.T) {
	file, err := New().Open("f", vfs.Create|vfs.Direct)
	ok(t, err)
	b := vfs.Aligned(2 * pageSize)
	for what, err := range map[string]error{
		"offset":  file.WriteSyncAt(b, sectorSize),
		"length":  file.WriteSyncAt(b[:sectorSize], 0),
		"address": file.WriteSyncAt(b[1:][:pageSize], 0),
	} {
		if !errors.Is(err, syscall.EINVAL) {
			t.Errorf("unaligned %s gave %v", what, err)
		}
	}
}
