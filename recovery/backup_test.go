package recovery

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/internal/engine/backup"
	"github.com/ordaindb/ordain/internal/engine/datadir"
	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
	"github.com/ordaindb/ordain/txn"
)

func newDatabase(t *testing.T, vShards int) (*ordain.DB, string) {
	dir := t.TempDir()
	db := must(ordain.Open(dir, ordain.Options{VShards: vShards, Memory: 8 << 20}))
	t.Cleanup(func() { _ = db.Close() })
	return db, dir
}

func restored(t *testing.T, data []byte, vShards int) string {
	dir := fresh(t)
	must(Restore(t.Context(), bytes.NewReader(data), dir, RestoreOptions{VShards: vShards}))
	return dir
}

// awaiting is a writer that lets something happen before each write.
type awaiting struct {
	bytes.Buffer
	before func()
}

func (w *awaiting) Write(p []byte) (int, error) {
	w.before()
	return w.Buffer.Write(p)
}

func TestBackupUnderWritersIsOneTimestamp(t *testing.T) {
	db, _ := newDatabase(t, 4)
	var commits sync.Map
	var count atomic.Int64
	var stop atomic.Bool
	var writers sync.WaitGroup
	for w := range 4 {
		writers.Go(func() {
			for i := 0; !stop.Load(); i++ {
				receipt, from, to := fmt.Sprintf("receipt/%d-%d", w, i), (i*7+w)%accounts, i*3%accounts
				x := txn.New().Add(account(from), txn.Int(-1)).Add(account(to), txn.Int(1)).Put(receipt, txn.String(fmt.Sprint(from, to, 1)))
				commits.Store(receipt, must(db.Exec(t.Context(), x)).Timestamp)
				count.Add(1)
			}
		})
	}
	// The backup cannot end unless the writers go on beside it.
	w := &awaiting{before: func() {
		for target := count.Load() + 20; count.Load() < target; {
			time.Sleep(time.Millisecond)
		}
	}}
	w.before()
	before := count.Load()
	info := must(db.Backup(t.Context(), w))
	stop.Store(true)
	writers.Wait()

	state := contents(t, restored(t, w.Bytes(), 3))
	wantBalanced(t, state)
	kept := int64(0)
	for receipt, at := range commits.Range {
		_, found := state[receipt.(string)]
		if found != (at.(txn.Timestamp) <= info.Timestamp) {
			t.Fatalf("%s committed at %d, the backup is as of %d, and found is %v", receipt, at, info.Timestamp, found)
		} else if found {
			kept++
		}
	}
	if kept < before || kept == count.Load() || info.Bytes != int64(w.Len()) {
		t.Errorf("%d of %d transfers were kept, of which %d came before: %+v", kept, count.Load(), before, info)
	}
}

func TestRestoreChangesTheNumberOfVShards(t *testing.T) {
	db, dir := newDatabase(t, 3)
	payments := make([]*txn.Txn, 12)
	for i := range payments {
		payments[i] = txn.New().Add(account(i), txn.Int(5)).Add("paid", txn.Int(5)).Get("paid").WithID(fmt.Sprint("payment ", i))
		must(db.Exec(t.Context(), payments[i]))
	}
	must(db.Exec(t.Context(), txn.New().Put("empty", txn.String("")).Put("\x00\xff{tag}", txn.String("\xff")).
		Put("large", txn.Bytes(make([]byte, txn.MaxValueSize))).PutTTL("lease", txn.Int(1), time.Hour).Delete(account(0))))
	want := scan(t, db)
	var live, offline bytes.Buffer
	must(db.Backup(t.Context(), &live))
	must(0, db.Close())
	must(Backup(t.Context(), unchanging(t, dir), &offline, Options{}))

	for vShards, data := range map[int][]byte{0: live.Bytes(), 1: offline.Bytes(), 7: live.Bytes()} {
		db := open(t, restored(t, data, vShards))
		// A payment that is repeated after the restore must still have no effect.
		for i, x := range payments {
			if paid := must(must(db.Exec(t.Context(), x)).Reads[0].Int()); paid != int64(5*i+5) {
				t.Errorf("payment %d now reads %d", i, paid)
			}
		}
		if got := len(must(db.Status(t.Context())).VShards); got != max(vShards, 3*(1-vShards)) || !maps.EqualFunc(scan(t, db), want, sameItem) {
			t.Errorf("a restore to %d vShards has %d, or other contents", vShards, got)
		}
	}
}

func backupOf(at uint64, rows []backup.Row) []byte {
	var data bytes.Buffer
	w := backup.NewWriter(&data, at, 2)
	for _, row := range rows {
		must(0, w.Add(row))
	}
	must(w.Finish())
	return data.Bytes()
}

// rowsOf returns the rows in the order of their keys.
func rowsOf(data []byte) (rows []string) {
	must(0, must(backup.NewReader(bytes.NewReader(data), "")).Each(func(row backup.Row) error {
		rows = append(rows, fmt.Sprint(row))
		return nil
	}))
	slices.Sort(rows)
	return rows
}

func TestBackupsHoldEveryTenantAndExpiry(t *testing.T) {
	now := uint64(time.Now().UnixNano())
	var rows []backup.Row
	for i, tenant := range []string{"", "a", "ab", "zebra"} {
		for _, key := range []string{"b", "k", "\xff"} {
			rows = append(rows, backup.Row{Key: keyspace.AppendKey(nil, []byte(tenant), key), Data: []byte(tenant + key),
				Timestamp: now - uint64(i), Position: uint32(i), Expires: uint64(i%2) * (now + uint64(time.Hour))})
		}
	}
	want := rowsOf(backupOf(now, rows))
	// This one is live in the backup, and its time has come by the restore.
	rows = append(rows, backup.Row{Key: keyspace.AppendKey(nil, nil, "gone"), Timestamp: now, Expires: now + 1})
	dir := restored(t, backupOf(now, rows), 5)
	db := open(t, dir)
	var live, offline bytes.Buffer
	must(db.Backup(t.Context(), &live))
	must(0, db.Close())
	must(Backup(t.Context(), dir, &offline, Options{}))
	if !slices.Equal(rowsOf(live.Bytes()), want) || !slices.Equal(rowsOf(offline.Bytes()), want) {
		t.Errorf("got %v and %v, want %v", rowsOf(live.Bytes()), rowsOf(offline.Bytes()), want)
	}
}

func randomRows(count, size int) (rows []backup.Row) {
	random := rand.NewChaCha8([32]byte{})
	for range count {
		row := backup.Row{Key: keyspace.AppendKey(nil, nil, fmt.Sprint(random.Uint64())), Data: make([]byte, size), Timestamp: 1}
		must(random.Read(row.Data))
		rows = append(rows, row)
	}
	return rows
}

func TestRefusedRestoreLeavesNothing(t *testing.T) {
	data := backupOf(1, randomRows(25, 100<<10))
	flipped := bytes.Clone(data)
	flipped[len(data)-1000] ^= 1
	for name, c := range map[string]struct {
		data    []byte
		vShards int
		reason  txn.Reason
	}{
		"incomplete":    {data[:len(data)-1], 0, txn.ErrCorruption},
		"checksum":      {flipped, 0, txn.ErrCorruption},
		"impossible":    {backupOf(1, []backup.Row{{Key: []byte{9}, Timestamp: 1}}), 0, txn.ErrCorruption},
		"not an Ordain": {[]byte("key,value\nalice,100\n"), 0, txn.ErrInvalidArgument},
		"1 to 1024":     {data, 1025, txn.ErrInvalidArgument},
	} {
		dir := fresh(t)
		_, err := Restore(t.Context(), bytes.NewReader(c.data), dir, RestoreOptions{VShards: c.vShards, Options: Options{budget: 2 << 20}})
		wantError(t, err, c.reason, name)
		wantAbsent(t, dir)
	}
}

func TestRestoreLargerThanItsMemory(t *testing.T) {
	data, dir := backupOf(1, randomRows(1000*int(times(8)), 1000)), fresh(t)
	must(Restore(t.Context(), bytes.NewReader(data), dir, RestoreOptions{VShards: 3, Options: Options{budget: 1 << 20}}))
	var again bytes.Buffer
	must(Backup(t.Context(), dir, &again, Options{budget: 1 << 20}))
	if !slices.Equal(rowsOf(again.Bytes()), rowsOf(data)) {
		t.Error("the rows differ")
	}
}

func TestInterruptedRestoreIsWholeOrDoesNotOpen(t *testing.T) {
	data, dir, disk := backupOf(1, randomRows(20, 10)), fresh(t), memfs.New()
	var mu sync.Mutex
	var cuts []*memfs.FS
	disk.SetHook(func(memfs.Op) error {
		mu.Lock()
		defer mu.Unlock()
		cuts = append(cuts, disk.Crash(uint64(len(cuts))))
		return nil
	})
	must(Restore(t.Context(), bytes.NewReader(data), dir, RestoreOptions{Options: Options{files: disk}}))
	for i, cut := range append(cuts, disk.Crash(0)) {
		// A node makes a new, empty database where it finds nothing of one.
		if _, err := datadir.Read(cut, dir); err != nil && i < len(cuts) {
			if names, _ := cut.List(dir); errors.Is(err, fs.ErrNotExist) && slices.Contains(names, "wal") {
				t.Fatalf("cut %d looks like no database, and has %v", i, names)
			}
			continue
		}
		var again bytes.Buffer
		if _, err := Backup(t.Context(), dir, &again, Options{files: cut}); err != nil || !slices.Equal(rowsOf(again.Bytes()), rowsOf(data)) {
			t.Fatalf("cut %d has its NODE file, and not all rows: %v", i, err)
		}
	}
}

func TestRestoreOntoAFullDiskSaysSo(t *testing.T) {
	data := backupOf(1, randomRows(400, 1000))
	for _, room := range []int64{1, 100 << 10, 500 << 10} {
		disk := memfs.New()
		disk.SetCapacity(room)
		_, err := Restore(t.Context(), bytes.NewReader(data), fresh(t), RestoreOptions{Options: Options{files: disk, budget: 1 << 20}})
		wantError(t, err, txn.ErrOutOfSpace)
	}
}

type fullWriter struct{}

func (fullWriter) Write([]byte) (int, error) { return 0, syscall.ENOSPC }

func TestBackupToAFullDiskSaysSo(t *testing.T) {
	db, dir := newDatabase(t, 1)
	_, err := db.Backup(t.Context(), fullWriter{})
	wantError(t, err, txn.ErrOutOfSpace, "cannot write the backup")
	must(0, db.Close())
	_, err = Backup(t.Context(), dir, fullWriter{}, Options{})
	wantError(t, err, txn.ErrOutOfSpace, "cannot write the backup")
}
