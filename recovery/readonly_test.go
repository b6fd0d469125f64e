package recovery

import (
	"bytes"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/testing/sim"
	"github.com/ordaindb/ordain/txn"
)

// writeProtect takes the permission to write from dir and all in it, until the test ends.
func writeProtect(t *testing.T, dir string) string {
	chmod := func(mode fs.FileMode) {
		must(0, filepath.WalkDir(dir, func(path string, _ fs.DirEntry, _ error) error { return os.Chmod(path, mode) }))
	}
	chmod(0o500)
	t.Cleanup(func() { chmod(0o700) })
	return unchanging(t, dir)
}

// killedAtWork returns the directory of a node that was killed with transfers under way.
func killedAtWork(t *testing.T, seed uint64, o node.Options, vShards int) (string, *bank) {
	t.Helper()
	return alone(t, seed, o, vShards, func(b *bank, m *sim.Machine) {
		b.transfers(m, 150)()
		wait := b.transfers(m, 1000)
		b.Sleep(time.Duration(5+seed) * time.Millisecond)
		m.Kill()
		wait()
	})
}

func TestReadOnlyOpenRecoversInMemory(t *testing.T) {
	underWay := 0
	for seed, shape := range []node.Options{unflushed, flushed, trimmed} {
		dir, b := killedAtWork(t, uint64(seed), shape, 3)
		underWay += must(Replay(t.Context(), dir, ReplayOptions{Out: fresh(t)})).Finished
		db := must(ordain.Open(writeProtect(t, dir), ordain.Options{ReadOnly: true, Memory: 8 << 20}))
		b.wantAll(t, scan(t, db))

		var saved bytes.Buffer
		must(db.Backup(t.Context(), &saved))
		restored := fresh(t)
		must(Restore(t.Context(), &saved, restored, RestoreOptions{}))
		b.wantAll(t, contents(t, restored))
		must(0, db.Close())
	}
	if underWay == 0 {
		t.Error("no directory had a transfer under way")
	}
}

func TestReadOnlyOpenDropsATornTail(t *testing.T) {
	dir, _ := alone(t, 1, unflushed, 1, func(b *bank, m *sim.Machine) { b.transfers(m, 40)() })
	all := batches(t, dir)
	last := all[len(all)-1]
	flip(last.File, inPayload(last))
	want := contents(t, copyOf(t, dir))
	db := must(ordain.Open(writeProtect(t, dir), ordain.Options{ReadOnly: true}))
	defer db.Close()
	if got := scan(t, db); len(got) == 0 || !maps.EqualFunc(got, want, sameItem) {
		t.Errorf("it holds %d keys, and a start that writes finds %d", len(got), len(want))
	}
}

func TestReadOnlyOpenReportsDamage(t *testing.T) {
	sound, _ := stopped(t, flushed, 2, 100)
	for _, name := range []string{"wal/control", "vshard-1/MANIFEST", "sequencer/MANIFEST"} {
		dir := copyOf(t, sound)
		must(0, os.Remove(filepath.Join(dir, name)))
		_, err := ordain.Open(unchanging(t, dir), ordain.Options{ReadOnly: true})
		wantError(t, err, txn.ErrCorruption, filepath.Dir(name))
	}
}
