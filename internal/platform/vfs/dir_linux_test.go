package vfs

import (
	"errors"
	"io/fs"
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

func TestFreeSpaceCountsFragments(t *testing.T) {
	if got := freeBytes(&unix.Statfs_t{Bsize: 1 << 20, Frsize: 4096, Bavail: 10}); got != 40960 {
		t.Errorf("10 fragments of 4 KiB are %d bytes", got)
	}
	if got := freeBytes(&unix.Statfs_t{Bsize: 1024, Bavail: 10}); got != 10240 {
		t.Errorf("10 blocks of 1 KiB, with no fragment size, are %d bytes", got)
	}
}

func TestPinLastsUntilItsLastHolderCloses(t *testing.T) {
	for _, dir := range []string{".", "..", "d", "../here/d", "./d/"} {
		root := t.TempDir()
		if err := errors.Join(os.MkdirAll(root+"/a/here/d", 0o700), os.MkdirAll(root+"/b/here/d", 0o700)); err != nil {
			t.Fatal(err)
		}
		t.Chdir(root + "/a/here")
		disk := &osFS{backend: plainBackend{}}
		lock, lockErr := disk.Lock(dir)
		t.Chdir(root + "/b/here")
		pin, pinErr := disk.Pin(dir)
		if err := errors.Join(lockErr, pinErr); err != nil {
			t.Fatal(err)
		}
		if _, err := disk.Lock(dir); !errors.Is(err, ErrLocked) {
			t.Errorf("%s: a second lock gave %v", dir, err)
		}
		err := errors.Join(lock.Close(), disk.MkdirAll(dir+"/x/y"), ReplaceFile(disk, dir+"/x/y/f", nil), disk.MkdirAll(dir+"/z/y"),
			RemoveAll(disk, dir+"/z"), pin.Close())
		if err != nil {
			t.Fatalf("%s: %v", dir, err)
		}
		_, madeErr := os.Stat(root + "/a/here/" + dir + "/x/y/f")
		_, removedErr := os.Stat(root + "/a/here/" + dir + "/z")
		_, unpinnedErr := disk.List(dir + "/x")
		if madeErr != nil || !errors.Is(removedErr, fs.ErrNotExist) || !errors.Is(unpinnedErr, fs.ErrNotExist) {
			t.Errorf("%s: made: %v; removed: %v; after the last Close: %v", dir, madeErr, removedErr, unpinnedErr)
		}
	}
}
