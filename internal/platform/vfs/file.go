package vfs

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"syscall"
	"unsafe"
)

// Aligned returns n zero bytes whose address is a multiple of BlockSize.
func Aligned(n int) []byte {
	// The allocator aligns most whole numbers of blocks by itself.
	if n%BlockSize == 0 {
		if b := make([]byte, n); misalignment(b) == 0 {
			return b
		}
	}
	b := make([]byte, n+BlockSize)
	skip := (BlockSize - misalignment(b)) % BlockSize
	return b[skip : skip+n : skip+n]
}

// IsAligned reports whether p and off suit a file that was opened with Direct.
func IsAligned(p []byte, off int64) bool {
	return off%BlockSize == 0 && len(p)%BlockSize == 0 && misalignment(p) == 0
}

// escaped is never set. Storing into it moves a buffer to the heap, where its
// address is stable.
var escaped struct {
	enabled bool
	buffer  []byte
}

func misalignment(b []byte) int {
	if escaped.enabled {
		escaped.buffer = b
	}
	if len(b) == 0 {
		return 0
	}
	return int(uintptr(unsafe.Pointer(&b[0])) % BlockSize)
}

// ReadFile returns the contents of the file at path.
func ReadFile(fs FS, path string) ([]byte, error) {
	f, err := fs.Open(path, 0)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	size, err := f.Size()
	if err != nil {
		return nil, err
	}
	data := make([]byte, size)
	if _, err := f.ReadAt(data, 0); errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("read %s: %w", path, io.ErrUnexpectedEOF)
	} else if err != nil {
		return nil, err
	}
	return data, nil
}

// ReplaceFile makes data the durable contents of path. A power cut leaves the
// old contents or the new. A cut or a failure may also leave path+".tmp",
// which the next call overwrites.
func ReplaceFile(fs FS, path string, data []byte) error { return ReplaceFileWith(fs, path, data, 0) }

// ReplaceFileWith is ReplaceFile that adds mode when it creates the file.
func ReplaceFileWith(fs FS, path string, data []byte, mode Mode) error {
	temp := path + ".tmp"
	f, err := fs.Open(temp, Create|mode)
	if err != nil {
		return err
	}
	if _, err = f.WriteAt(data, 0); err == nil {
		err = f.Sync()
	}
	if err = errors.Join(err, f.Close()); err != nil {
		return err
	}
	if err := fs.Rename(temp, path); err != nil {
		return err
	}
	return fs.SyncDir(filepath.Dir(path))
}

// RemoveAll removes path, if it exists, with all that is in it. It follows no link.
func RemoveAll(fs FS, path string) error {
	err := fs.Remove(path)
	if errors.Is(err, os.ErrNotExist) {
		return nil
	} else if !errors.Is(err, syscall.ENOTEMPTY) {
		return err
	}
	names, err := fs.List(path)
	if err != nil {
		return err
	}
	for _, name := range names {
		if err := RemoveAll(fs, filepath.Join(path, name)); err != nil {
			return err
		}
	}
	return fs.Remove(path)
}
