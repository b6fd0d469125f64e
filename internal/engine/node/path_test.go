package node

import (
	"errors"
	"io/fs"
	"strings"
	"syscall"
	"testing"

	"github.com/ordaindb/ordain/internal/platform/vfs"
	"github.com/ordaindb/ordain/txn"
)

// unwritable refuses to open any file for writing.
type unwritable struct {
	vfs.FS
	cause error
}

func (u unwritable) Open(path string, mode vfs.Mode) (vfs.File, error) {
	if mode&(vfs.Write|vfs.Create) != 0 {
		return nil, &fs.PathError{Op: "open", Path: path, Err: u.cause}
	}
	return u.FS.Open(path, mode)
}

func TestFilesThatCannotBeWrittenPointToReadOnly(t *testing.T) {
	files, err := vfs.NewOS("sync")
	if err != nil {
		t.Fatal(err)
	}
	defer files.Close()
	dir := t.TempDir()
	n, err := Open(dir, Options{})
	if err != nil {
		t.Fatal(err)
	}
	if err := n.Close(); err != nil {
		t.Fatal(err)
	}
	for cause, step := range map[error]string{syscall.EROFS: "mount it for writing", syscall.EACCES: "change its permissions"} {
		_, err := Open(dir, Options{FS: unwritable{files, cause}})
		if !errors.Is(err, txn.ErrNotPermitted) || !strings.Contains(err.Error(), step) || !strings.Contains(err.Error(), "Options.ReadOnly") {
			t.Errorf("got %v, want %q and the read-only option", err, step)
		}
	}
}
