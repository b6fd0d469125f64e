package datadir

import (
	"errors"
	"io/fs"
	"math"

	"github.com/ordaindb/ordain/internal/platform/vfs"
)

// ReadOnly returns a view of files that reads as they do, and discards every
// change. A log can be recovered and appended to on it, as long as nobody
// reads back what was appended.
func ReadOnly(files vfs.FS) vfs.FS { return readOnlyFS{files} }

type readOnlyFS struct{ vfs.FS }

func (r readOnlyFS) Open(path string, mode vfs.Mode) (vfs.File, error) {
	if mode&(vfs.Write|vfs.Create) != 0 {
		return sink{path}, nil
	}
	return r.FS.Open(path, mode)
}

func (readOnlyFS) Remove(string) error { return nil }

func (readOnlyFS) Rename(_, _ string) error { return nil }

func (readOnlyFS) MkdirAll(string) error { return nil }

func (readOnlyFS) SyncDir(string) error { return nil }

// Free has no limit to report, since nothing is stored.
func (readOnlyFS) Free(string) (int64, error) { return math.MaxInt64, nil }

// sink is a file that was opened for writing. It keeps nothing.
type sink struct{ path string }

func (s sink) ReadAt([]byte, int64) (int, error) {
	return 0, &fs.PathError{Op: "read", Path: s.path, Err: errors.ErrUnsupported}
}

func (sink) WriteAt(p []byte, _ int64) (int, error) { return len(p), nil }

func (sink) WriteSyncAt([]byte, int64) error { return nil }

func (sink) Sync() error { return nil }

func (sink) Size() (int64, error) { return 0, nil }

func (sink) Direct() (bool, string) { return false, "the database is open read-only" }

func (sink) Close() error { return nil }
