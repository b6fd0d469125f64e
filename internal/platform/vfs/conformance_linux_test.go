package vfs_test

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/ordaindb/ordain/internal/platform/vfs"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
)

const block = vfs.BlockSize

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

func wantError(t *testing.T, what string, got, want error) {
	t.Helper()
	if !errors.Is(got, want) {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func noise(seed byte, n int) []byte {
	b := vfs.Aligned(n)
	must(rand.NewChaCha8([32]byte{seed}).Read(b))
	return b
}

// eachFS runs test on every back end. "auto" is io_uring wherever that is allowed.
func eachFS(t *testing.T, test func(t *testing.T, disk vfs.FS, dir string)) {
	for _, name := range []string{"auto", "sync", "memory"} {
		t.Run(name, func(t *testing.T) {
			var disk vfs.FS = memfs.New()
			if name != "memory" {
				disk = must(vfs.NewOS(name))
			}
			dir := filepath.Join(t.TempDir(), "a", "b")
			check(disk.MkdirAll(dir))
			test(t, disk, dir)
			check(disk.Close())
		})
	}
}

func TestConformanceOfReadsAndWrites(t *testing.T) {
	eachFS(t, func(t *testing.T, disk vfs.FS, dir string) {
		for mode, unit := range map[vfs.Mode]int{vfs.Random: 1, vfs.Direct: block} {
			t.Logf("mode %d, seed %d", mode, unit)
			random := rand.New(rand.NewPCG(uint64(unit), 0))
			f := must(disk.Open(filepath.Join(dir, "f"), vfs.Create|mode))
			var model []byte
			for i := range 60 {
				off, n := random.IntN(40*block)/unit*unit, random.IntN(5*block)/unit*unit+unit
				p := noise(byte(i), n)
				switch i % 3 {
				case 0:
					must(f.WriteAt(p, int64(off)))
					check(f.Sync())
				case 1:
					check(f.WriteSyncAt(p, int64(off)))
				case 2:
					want := model[min(off, len(model)):min(off+n, len(model))]
					got, err := f.ReadAt(p, int64(off))
					if !bytes.Equal(p[:got], want) || errors.Is(err, io.EOF) != (got < n) {
						t.Fatalf("read of %d at %d gave %d bytes and %v, want %d", n, off, got, err, len(want))
					}
					continue
				}
				model = append(model, make([]byte, max(0, off+n-len(model)))...)
				copy(model[off:], p)
			}
			check(f.Close())
			if !bytes.Equal(must(vfs.ReadFile(disk, filepath.Join(dir, "f"))), model) {
				t.Fatal("the file differs from the model")
			}
		}
	})
}

func TestConformanceOfDirectReadOverAnUnalignedEnd(t *testing.T) {
	eachFS(t, func(t *testing.T, disk vfs.FS, dir string) {
		for _, size := range []int{0, 100, 512, block + 1024, block + 904} {
			path, want := filepath.Join(dir, "f"), noise(1, size)
			check(vfs.ReplaceFile(disk, path, want))
			f, p := must(disk.Open(path, vfs.Direct)), vfs.Aligned(2*block)
			n, err := f.ReadAt(p, 0)
			if !errors.Is(err, io.EOF) || !bytes.Equal(p[:n], want) {
				t.Errorf("file of %d bytes: read %d with %v", size, n, err)
			}
			if on, whyNot := f.Direct(); on == (whyNot != "") {
				t.Errorf("direct is %v, and the reason against it %q", on, whyNot)
			}
			check(f.Close())
		}
	})
}

func TestConformanceOfNames(t *testing.T) {
	eachFS(t, func(t *testing.T, disk vfs.FS, dir string) {
		at := func(name string) string { return filepath.Join(dir, name) }
		for _, name := range []string{"c", "a", "b"} {
			check(vfs.ReplaceFile(disk, at(name), []byte(name)))
		}
		held := must(disk.Open(at("b"), 0))
		check(disk.Rename(at("a"), at("b")))
		check(disk.MkdirAll(at("sub")))
		check(disk.MkdirAll(at("sub")))
		check(disk.SyncDir(dir))
		if got := must(disk.List(dir)); !slices.Equal(got, []string{"b", "c", "sub"}) {
			t.Errorf("listed %v", got)
		}
		old := make([]byte, 1)
		must(held.ReadAt(old, 0))
		if now := must(vfs.ReadFile(disk, at("b"))); string(old) != "b" || string(now) != "a" {
			t.Errorf("the replaced file holds %q and its name leads to %q", old, now)
		}
		check(held.Close())
		check(disk.Remove(at("c")))
		_, err := disk.Open(at("c"), vfs.Write)
		if !errors.Is(err, fs.ErrNotExist) || !strings.Contains(err.Error(), at("c")) {
			t.Errorf("open of a removed file: %v", err)
		}
		wantError(t, "remove", disk.Remove(at("c")), fs.ErrNotExist)
		wantError(t, "rename", disk.Rename(at("c"), at("d")), fs.ErrNotExist)
		wantError(t, "sync", disk.SyncDir(at("c")), fs.ErrNotExist)
		_, err = disk.List(at("c"))
		wantError(t, "list", err, fs.ErrNotExist)
		if disk.MkdirAll(at("b")) == nil {
			t.Error("made a directory over a file")
		}
		if free := must(disk.Free(dir)); free <= 0 {
			t.Errorf("%d bytes free", free)
		}
	})
}

func TestConformanceOfMisuse(t *testing.T) {
	eachFS(t, func(t *testing.T, disk vfs.FS, dir string) {
		path, p := filepath.Join(dir, "f"), make([]byte, 1)
		check(vfs.ReplaceFile(disk, path, p))
		f := must(disk.Open(path, 0))
		if _, err := f.WriteAt(p, 0); err == nil {
			t.Error("wrote to a read-only file")
		}
		if _, err := f.ReadAt(p, -1); err == nil {
			t.Error("read at a negative offset")
		}
		check(f.Close())
		_, err := f.ReadAt(p, 0)
		wantError(t, "read", err, fs.ErrClosed)
		wantError(t, "sync", f.Sync(), fs.ErrClosed)
		wantError(t, "close", f.Close(), fs.ErrClosed)
	})
}

func TestConformanceOfLock(t *testing.T) {
	eachFS(t, func(t *testing.T, disk vfs.FS, dir string) {
		lock := must(disk.Lock(dir))
		_, err := disk.Lock(dir)
		wantError(t, "second lock", err, vfs.ErrLocked)
		if names := must(disk.List(dir)); len(names) > 0 {
			t.Errorf("locking left %v", names)
		}
		check(lock.Close())
		check(must(disk.Lock(dir)).Close())
	})
}

func TestConformanceOfReadBatch(t *testing.T) {
	eachFS(t, func(t *testing.T, disk vfs.FS, dir string) {
		const blocks = 300 // Several times what a ring holds.
		path, data := filepath.Join(dir, "f"), noise(2, blocks*block)
		check(vfs.ReplaceFile(disk, path, data))
		files := []vfs.File{must(disk.Open(path, vfs.Direct)), must(disk.Open(path, 0)), must(disk.Open(path, 0))}
		check(files[2].Close())
		reads := make([]vfs.Read, blocks+6)
		for i := range reads {
			reads[i] = vfs.Read{File: files[i%3], Buf: vfs.Aligned(block), Off: int64(i * block), Err: io.ErrNoProgress}
		}
		disk.ReadBatch(nil)
		disk.ReadBatch(reads)
		for i, r := range reads {
			switch {
			case i%3 == 2:
				wantError(t, "closed file", r.Err, fs.ErrClosed)
			case i >= blocks:
				wantError(t, "past the end", r.Err, io.EOF)
			case r.Err != nil || !bytes.Equal(r.Buf, data[r.Off:][:block]):
				t.Errorf("read %d is wrong, with error %v", i, r.Err)
			}
		}
		check(errors.Join(files[0].Close(), files[1].Close()))
	})
}

func TestAligned(t *testing.T) {
	for _, n := range []int{0, 1, 100, block, block + 1, 3 * block, 9 * block, 1 << 20} {
		for range 20 {
			b := vfs.Aligned(n)
			if len(b) != n || !vfs.IsAligned(b[:n/block*block], 0) {
				t.Fatalf("Aligned(%d) has length %d at %p", n, len(b), b)
			}
		}
	}
}

func TestUnknownBackend(t *testing.T) {
	_, err := vfs.NewOS("aio")
	wantError(t, "NewOS", err, fs.ErrInvalid)
}
