package ordain_test

import (
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/txn"
)

// filesIn returns the time of change and the contents of all that is in dir.
func filesIn(t *testing.T, dir string) map[string]string {
	t.Helper()
	all := map[string]string{}
	err := filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		info, err := entry.Info()
		if err != nil {
			return err
		}
		all[path] = info.ModTime().String()
		if !entry.Type().IsRegular() {
			return nil
		}
		data, err := os.ReadFile(path)
		all[path] += string(data)
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	return all
}

// onReadOnly fills a database and closes it, and then tests it read-only. The test must change no file.
func onReadOnly(t *testing.T, fill, test func(fixture)) {
	t.Helper()
	for _, vShards := range []int{1, 5} {
		dir, procedures := t.TempDir(), []txn.Procedure{follow}
		writer := openIn(t, dir, ordain.Options{VShards: vShards, Procedures: procedures})
		fill(writer)
		writer.must(writer.db.Close())
		before := filesIn(t, dir)
		f := openIn(t, dir, ordain.Options{ReadOnly: true, Procedures: procedures})
		test(f)
		f.must(f.db.Close())
		f.check(maps.Equal(before, filesIn(t, dir)), "files have changed")
	}
}

func TestReadOnlyDatabaseServesEveryKindOfRead(t *testing.T) {
	onReadOnly(t, func(f fixture) { f.load("a=b b=kept c=3") }, func(f fixture) {
		f.holds("a=b b=kept c=3")
		f.check(len(f.exec(txn.New().Get("a").Get("b").Get("c").WithID("reads")).Reads) == 3, "reads are missing")
		f.check(string(f.exec(call(follow, "a")).Output) == "kept", "the output is wrong")
		f.must(f.db.View(f.ctx, func(tx *txn.Tx) error {
			_, err := tx.Get("c")
			return err
		}))
		status, err := f.db.Status(f.ctx)
		f.check(err == nil && status.Serving, "the status is %+v, %v", status, err)
	})
}

func TestReadOnlyDatabaseRefusesEveryKindOfWrite(t *testing.T) {
	onReadOnly(t, func(f fixture) { f.load("c=once once=kept") }, func(f fixture) {
		f.fails(f.db.Put(f.ctx, "a", nil), txn.ErrNotPermitted)
		f.fails(f.db.Delete(f.ctx, "c"), txn.ErrNotPermitted)
		f.fails(f.db.Checkpoint(f.ctx), txn.ErrNotPermitted)
		f.refuses(txn.New().DeleteRange(txn.Range{}), txn.ErrNotPermitted)
		f.refuses(txn.New().Delete("a").Delete("c").WithCrossShard(txn.BestEffortNonAtomic), txn.ErrNotPermitted)
		f.refuses(call(follow, "c"), txn.ErrNotPermitted)
		f.fails(f.db.Update(f.ctx, func(tx *txn.Tx) error { return tx.Delete("c") }), txn.ErrNotPermitted)
		f.holds("c=once once=kept")
	})
}

func TestValuesExpireInAReadOnlyDatabase(t *testing.T) {
	const ttl = 50 * time.Millisecond
	onReadOnly(t, func(f fixture) {
		f.exec(txn.New().PutTTL("a", txn.String("brief"), ttl).PutTTL("b", txn.String("lasting"), time.Hour))
	}, func(f fixture) {
		time.Sleep(ttl)
		_, err := f.db.Get(f.ctx, "a")
		f.fails(err, txn.ErrNotFound)
		f.holds("b=lasting")
		f.refuses(txn.New().Require(txn.Exists("a")), txn.ErrRequireFailed)
	})
}

func TestReadOnlyOpenMakesNoDatabase(t *testing.T) {
	f, empty := fixture{T: t}, t.TempDir()
	before := filesIn(t, empty)
	for _, dir := range []string{empty, filepath.Join(empty, "absent")} {
		_, err := ordain.Open(dir, ordain.Options{ReadOnly: true})
		f.fails(err, txn.ErrInvalidArgument)
	}
	f.check(maps.Equal(before, filesIn(t, empty)), "files were made")
}

func TestReaderAndWriterKeepEachOtherOut(t *testing.T) {
	dir := t.TempDir()
	writer := openIn(t, dir, ordain.Options{})
	_, err := ordain.Open(dir, ordain.Options{ReadOnly: true})
	writer.fails(err, txn.ErrDirectoryInUse)
	writer.must(writer.db.Close())

	reader := openIn(t, dir, ordain.Options{ReadOnly: true})
	_, err = ordain.Open(dir, ordain.Options{})
	reader.fails(err, txn.ErrDirectoryInUse)
}
