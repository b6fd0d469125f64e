package ordain_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/wal"
)

func mustDo(t *testing.T, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// pathMishaps make a path lead to theirs/bank, after ours/bank was opened by it.
// They begin in a directory that holds both, and "link", which leads to ours.
var pathMishaps = []struct {
	name, path string
	happen     func() error
	// ours and theirs are where the two directories are afterwards.
	ours, theirs string
}{
	{"chdir", "ours/bank", func() error {
		return errors.Join(os.Mkdir("sub", 0o700), os.Rename("theirs", "sub/ours"), os.Chdir("sub"))
	}, "ours/bank", "sub/ours/bank"},
	{"directory replaced", "ours/bank", func() error {
		return errors.Join(os.Rename("ours/bank", "moved"), os.Rename("theirs/bank", "ours/bank"))
	}, "moved", "ours/bank"},
	{"parent replaced", "./ours//bank/", func() error {
		return errors.Join(os.Rename("ours", "moved"), os.Rename("theirs", "ours"))
	}, "moved/bank", "ours/bank"},
	{"link swapped", "link/bank", func() error {
		return errors.Join(os.Remove("link"), os.Symlink("theirs", "link"))
	}, "ours/bank", "theirs/bank"},
}

// underPathMishaps calls write, which opens path, calls mishap and then writes.
// verify must find those writes in our directory, and the other must not change.
func underPathMishaps(t *testing.T, write func(t *testing.T, path string, mishap func()), verify func(t *testing.T, dir string)) {
	for _, m := range pathMishaps {
		t.Run(m.name, func(t *testing.T) {
			root := t.TempDir()
			t.Chdir(root)
			mustDo(t, os.Symlink("ours", "link"), os.Mkdir("ours", 0o700))
			write(t, "theirs/bank", func() {})
			var before map[string]string
			write(t, m.path, func() {
				mustDo(t, m.happen())
				before = filesIn(t, filepath.Join(root, m.theirs))
			})
			if !maps.Equal(before, filesIn(t, filepath.Join(root, m.theirs))) {
				t.Error("the other directory has changed")
			}
			verify(t, filepath.Join(root, m.ours))
		})
	}
}

// These are enough for new segments, tables and checkpoints.
const pathRows, pathRowSize = 40, 64 << 10

var pathValue = strings.Repeat("v", pathRowSize)

func putPathRows(f fixture) {
	for i := range pathRows {
		f.exec(txn.New().Put(fmt.Sprint(i), txn.String(pathValue)))
	}
}

func wantPathRows(t *testing.T, dir string) {
	f, rows := openIn(t, dir, ordain.Options{}), 0
	for item, err := range f.db.Scan(f.ctx, txn.Range{}) {
		f.check(err == nil && string(item.Value) == pathValue, "key %q is wrong: %v", item.Key, err)
		rows++
	}
	f.check(rows == pathRows, "%d rows of %d are there", rows, pathRows)
}

func TestDatabaseKeepsToItsDirectory(t *testing.T) {
	underPathMishaps(t, func(t *testing.T, path string, mishap func()) {
		f := openIn(t, path, ordain.Options{})
		mishap()
		putPathRows(f)
		f.must(f.db.Close())
	}, wantPathRows)
}

func TestDatabaseFollowsALinkToItsLog(t *testing.T) {
	t.Chdir(t.TempDir())
	mustDo(t, openIn(t, "bank", ordain.Options{}).db.Close())
	elsewhere := filepath.Join(t.TempDir(), "log")
	mustDo(t, os.Rename("bank/wal", elsewhere), os.Symlink(elsewhere, "bank/wal"))
	f := openIn(t, "bank", ordain.Options{})
	mustDo(t, os.Rename("bank", "moved"))
	putPathRows(f)
	f.must(f.db.Close())
	wantPathRows(t, "moved")
}

func TestDeletedDatabaseAcknowledgesNoWrite(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "bank")
	db, err := ordain.Open(dir, ordain.Options{})
	mustDo(t, err)
	if os.RemoveAll(dir) != nil { // The first checkpoint may have added a file meanwhile.
		mustDo(t, os.RemoveAll(dir))
	}
	_, err = db.Exec(t.Context(), txn.New().Put("a", txn.String("1")))
	if closeErr := db.Close(); err == nil || !strings.Contains(fmt.Sprint(err, closeErr), "was deleted") {
		t.Errorf("a write gave %v, and Close %v", err, closeErr)
	}
	if _, err := os.Stat(dir); !errors.Is(err, os.ErrNotExist) {
		t.Errorf("the directory is back: %v", err)
	}
}

func TestLogKeepsToItsDirectory(t *testing.T) {
	underPathMishaps(t, func(t *testing.T, path string, mishap func()) {
		log, err := wal.Open(path, wal.Options{SegmentSize: 16 << 10})
		mustDo(t, err)
		mishap()
		for range 12 {
			position, err := log.Append(t.Context(), []byte("record"))
			mustDo(t, err)
			log.Truncate(position)
		}
		mustDo(t, log.Close())
	}, func(t *testing.T, dir string) {
		if report, err := wal.Inspect(dir, wal.Options{}, wal.Visitor{}); err != nil || report.End != wal.CleanEnd || report.LastGood != 12 {
			t.Errorf("got %+v, %v", report, err)
		}
	})
}

func wantStored(t *testing.T, store *lsm.Store, want string) {
	t.Helper()
	if v, err := store.Get([]byte("key"), lsm.Latest); err != nil || !strings.Contains(string(v.Data), want) {
		t.Errorf("got %q, %v", v.Data, err)
	}
	mustDo(t, store.Close())
}

func storePath(t *testing.T, path string, afterOpen func()) {
	store, err := lsm.Open(path, lsm.Options{})
	mustDo(t, err)
	afterOpen()
	store.Put([]byte("key"), lsm.Value{Data: []byte("written by " + path), Timestamp: 1})
	store.Checkpoint(nil, 0)
	mustDo(t, store.Wait(context.Background()), store.Close())
}

func TestStoreKeepsToItsDirectory(t *testing.T) {
	underPathMishaps(t, storePath, func(t *testing.T, dir string) {
		store, err := lsm.Open(dir, lsm.Options{})
		mustDo(t, err)
		wantStored(t, store, "written")
	})
}

func TestReadOnlyStoreKeepsToItsDirectory(t *testing.T) {
	underPathMishaps(t, func(t *testing.T, path string, mishap func()) {
		storePath(t, path, func() {})
		store, err := lsm.Open(path, lsm.Options{ReadOnly: true})
		mustDo(t, err)
		mishap()
		wantStored(t, store, path)
	}, func(t *testing.T, dir string) {
		if report, err := lsm.Check(dir, lsm.Options{}); err != nil || len(report.Damage) > 0 {
			t.Errorf("got %+v, %v", report, err)
		}
	})
}
