package recovery

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/testing/sim"
	"github.com/ordaindb/ordain/txn"
)

// mixed returns a copy of dir in which some parts are those of other.
func mixed(t *testing.T, dir, other string, parts ...string) string {
	mix := copyOf(t, dir)
	for _, part := range parts {
		from, to := filepath.Join(other, part), filepath.Join(mix, part)
		must(0, os.RemoveAll(to))
		if must(os.Stat(from)).IsDir() {
			must(0, os.CopyFS(to, os.DirFS(from)))
		} else {
			must(0, os.WriteFile(to, must(os.ReadFile(from)), 0o644))
		}
	}
	return mix
}

// wantRefused fails unless a start and the tools refuse dir, and leave it as it is.
func wantRefused(t *testing.T, dir string, texts ...string) {
	t.Helper()
	_, err := Check(t.Context(), unchanging(t, dir), Options{})
	wantError(t, err, txn.ErrCorruption, append(texts, "Next:")...)
	_, err = Backup(t.Context(), dir, io.Discard, Options{})
	wantError(t, err, txn.ErrCorruption, texts...)
	for _, readOnly := range []bool{false, true} {
		db, err := ordain.Open(dir, ordain.Options{ReadOnly: readOnly})
		if err == nil {
			must(0, db.Close())
		}
		wantError(t, err, txn.ErrCorruption, append(texts, "Next:")...)
	}
}

// twoAges returns the directory of one running node with two vShards, early and late.
func twoAges(t *testing.T, o node.Options) (early, late string) {
	late, _ = alone(t, 1, o, 2, func(b *bank, m *sim.Machine) {
		b.transfers(m, 40)()
		b.Sleep(time.Second)
		early = save(t, m.Disk)
		b.transfers(m, 250)()
		b.Sleep(time.Second)
	})
	return early, late
}

func TestPartsOfDifferentAgesAreRefused(t *testing.T) {
	early, late := twoAges(t, trimmed)
	for name, c := range map[string]struct{ dir, cause string }{
		"one new store":   {mixed(t, early, late, "vshard-1"), "newer than the log"},
		"an old log":      {mixed(t, late, early, "wal"), "newer than the log"},
		"a new sequencer": {mixed(t, early, late, "sequencer"), "newer than the log"},
		"one old store":   {mixed(t, late, early, "vshard-0"), "older than the log"},
		"a new log":       {mixed(t, early, late, "wal"), "older than the log"},
	} {
		t.Run(name, func(t *testing.T) {
			wantRefused(t, c.dir, c.cause, "do not belong together")
			result, state := repaired(t, c.dir)
			if wantBalanced(t, state); len(state) == 0 || len(result.Losses) == 0 {
				t.Errorf("the repair kept %d keys, and lists %+v", len(state), result.Losses)
			}
		})
	}
	t.Run("an old manifest", func(t *testing.T) { wantRefused(t, mixed(t, late, early, "vshard-1/MANIFEST"), "vshard-1") })
	t.Run("an old control file", func(t *testing.T) { wantRefused(t, mixed(t, late, early, "wal/control"), "wal") })
}

func TestAnOldStoreThatTheLogStillFollowsIsSound(t *testing.T) {
	early, late := twoAges(t, flushed)
	mix := mixed(t, late, early, "vshard-0")
	must(Check(t.Context(), mix, Options{}))
	if state := contents(t, mix); len(state) != len(contents(t, late)) {
		t.Errorf("it has %d keys", len(state))
	}
}

func TestMissingAndSwappedPartsAreRefused(t *testing.T) {
	sound, _ := stopped(t, flushed, 2, 100)
	for name, c := range map[string]struct {
		damage func(dir string) error
		place  string
	}{
		"no vShard":  {func(dir string) error { return os.RemoveAll(filepath.Join(dir, "vshard-1")) }, "vshard-1"},
		"no table":   {func(dir string) error { return os.Remove(tables(dir)[0]) }, ".sst"},
		"no segment": {func(dir string) error { return os.Remove(batches(t, dir)[0].File) }, ".wal"},
		"only a stray file for a log": {func(dir string) error {
			folder := filepath.Join(dir, "wal")
			return errors.Join(os.RemoveAll(folder), os.Mkdir(folder, 0o755), os.WriteFile(filepath.Join(folder, ".keep"), nil, 0o644))
		}, "wal"},
		"swapped vShards": {func(dir string) error {
			a, b, aside := filepath.Join(dir, "vshard-0"), filepath.Join(dir, "vshard-1"), filepath.Join(dir, "aside")
			return errors.Join(os.Rename(a, aside), os.Rename(b, a), os.Rename(aside, b))
		}, "the store of vshard-1"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := copyOf(t, sound)
			must(0, c.damage(dir))
			wantRefused(t, dir, c.place)
		})
	}
}

// twin returns a closed database whose log has the same shape as any other twin's.
func twin(t *testing.T, vShards int, value string) string {
	dir := t.TempDir()
	db := must(ordain.Open(dir, ordain.Options{VShards: vShards, Memory: 8 << 20}))
	for i := range 8 {
		must(0, db.Put(t.Context(), fmt.Sprint("key", i), []byte(value)))
	}
	must(0, db.Close())
	return dir
}

func TestPartsOfAnotherDatabaseAreRefused(t *testing.T) {
	first, second, wider := twin(t, 2, "first"), twin(t, 2, "other"), twin(t, 3, "wider")
	var unfounded string
	simulate(t, 1, unflushed, func(b *bank) { unfounded = save(t, b.Peers(1)[0].Disk) })
	for name, dir := range map[string]string{
		"a later store":       mixed(t, first, second, "vshard-0"),
		"an earlier store":    mixed(t, second, first, "vshard-1"),
		"a later log":         mixed(t, first, second, "wal"),
		"an earlier log":      mixed(t, second, first, "wal"),
		"a wider store":       mixed(t, first, wider, "vshard-0"),
		"a wider log":         mixed(t, first, wider, "wal"),
		"a narrower NODE":     mixed(t, wider, first, "NODE"),
		"the NODE of nothing": mixed(t, first, unfounded, "NODE"),
	} {
		t.Run(name, func(t *testing.T) { wantRefused(t, dir, "do not belong together") })
	}
	if _, state := repaired(t, mixed(t, first, second, "vshard-0")); string(state["key0"].Value)+string(state["key1"].Value) != "firstfirst" {
		t.Errorf("the repair did not rebuild the store from the log: %v", state)
	}
}

func TestStoresThatDisagreeAboutTheirMessagesAreRefused(t *testing.T) {
	// A sequencer has no clock, and these logs have the same entries but for their keys.
	withKeys := func(a, b string) string {
		dir, _ := alone(t, 1, unflushed, 3, func(bank *bank, m *sim.Machine) {
			must(bank.exec(m, txn.New().Put(a, txn.Int(1)).Put(b, txn.Int(1))))
			bank.Sleep(time.Second)
			bank.Must(m.Stop())
		})
		return dir
	}
	on := func(vShard uint16) string {
		for i := 0; ; i++ {
			if key := fmt.Sprint("key", i); routing.Even(3).OwnerOf([]byte(key)) == vShard {
				return key
			}
		}
	}
	wantRefused(t, mixed(t, withKeys(on(0), on(1)), withKeys(on(0), on(2)), "sequencer"), "messages")
}

func TestPartsOfAnotherMemberOrClusterAreRefused(t *testing.T) {
	script := func(b *bank, machines []*sim.Machine) {
		b.transfers(machines[0], 10)()
		b.Sleep(time.Second)
	}
	ours, _ := members(t, 1, 3, 1, script)
	theirs, _ := members(t, 2, 3, 1, script)
	for name, dir := range map[string]string{
		"a peer's log":           mixed(t, ours[1], ours[2], "wal"),
		"a peer's NODE":          mixed(t, ours[1], ours[2], "NODE"),
		"another cluster's NODE": mixed(t, ours[1], theirs[1], "NODE"),
	} {
		t.Run(name, func(t *testing.T) { wantRefused(t, dir, "do not belong together") })
	}
}
