package recovery

import (
	"bytes"
	"context"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/cespare/xxhash/v2"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/internal/engine/datadir"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/wal"
)

func TestEndsOfTheLogAreToldApart(t *testing.T) {
	closed, _ := stopped(t, unflushed, 1, 40)
	killed, _ := killed(t, unflushed, 1, 40)
	last := func(n int) int { return n - 1 }
	for name, c := range map[string]struct {
		dir    string
		damage func(batches int) int
		end    string
	}{
		"closed":                      {closed, nil, "clean end"},
		"killed":                      {killed, nil, "clean end"},
		"killed in its last write":    {killed, last, "torn tail"},
		"closed, last batch damaged":  {closed, last, "corruption"},
		"killed, early batch damaged": {killed, func(n int) int { return n / 2 }, "corruption"},
	} {
		t.Run(name, func(t *testing.T) {
			dir := copyOf(t, c.dir)
			all := batches(t, dir)
			at := all[len(all)-1]
			offset, lastGood := at.Offset+int64(at.Size), at.Last
			if c.damage != nil {
				at = all[c.damage(len(all))]
				offset, lastGood = at.Offset, at.First-1
				flip(at.File, inPayload(at))
			}
			report, err := Verify(t.Context(), unchanging(t, dir), Options{})
			if log := report.Log; log.End != c.end || log.File != at.File || log.Offset != offset || log.Last != lastGood || log.Sealed != (c.dir == closed) {
				t.Errorf("got %+v, want %s in %s at %d, after position %d", log, c.end, at.File, offset, lastGood)
			}
			if c.end == "corruption" {
				wantError(t, err, txn.ErrCorruption, at.File, fmt.Sprint("offset ", offset), "wal repair")
			} else if err != nil || c.damage == nil && report.Log.Transactions != 40 {
				t.Errorf("got %v and %d transactions", err, report.Log.Transactions)
			}
		})
	}
}

func TestCheckNamesEachDamagedOrMissingFile(t *testing.T) {
	sound, _ := stopped(t, flushed, 2, 200)
	report, err := Check(t.Context(), unchanging(t, sound), Options{})
	if err != nil || len(report.Stores) != 3 || report.Stores[0].Versions == 0 {
		t.Fatalf("got %+v, %v", report, err)
	}
	table, segment := must(filepath.Rel(sound, tables(sound)[0])), must(filepath.Rel(sound, batches(t, sound)[0].File))
	for _, name := range []string{"NODE", "vshard-1/MANIFEST", "sequencer/MANIFEST", table, segment} {
		for how, damage := range map[string]func(string){
			"flipped": func(path string) { flip(path, 40) },
			"halved":  func(path string) { edit(path, func(data []byte) []byte { return data[:len(data)/2] }) },
			"missing": func(path string) { must(0, os.Remove(path)) },
		} {
			t.Run(filepath.Base(name)+" "+how, func(t *testing.T) {
				dir := copyOf(t, sound)
				path := filepath.Join(dir, name)
				damage(path)
				report, err := Check(t.Context(), unchanging(t, dir), Options{})
				wantError(t, err, txn.ErrCorruption, path)
				if len(report.Damage) == 0 || report.Damage[0].File != path {
					t.Errorf("got %+v", report.Damage)
				}
			})
		}
	}
}

func TestCheckGoesOnAfterDamage(t *testing.T) {
	dir, _ := stopped(t, flushed, 2, 200)
	all := tables(dir)
	batch := batches(t, dir)[20]
	flip(batch.File, inPayload(batch))
	flip(all[0], 40)
	flip(all[len(all)-1], 40)
	report, _ := Check(t.Context(), dir, Options{})
	for _, path := range []string{batch.File, all[0], all[len(all)-1]} {
		if !slices.ContainsFunc(report.Damage, func(d Damage) bool { return d.File == path && (d.Keys != nil) == (path != batch.File) }) {
			t.Errorf("%s is not in %+v", path, report.Damage)
		}
	}
}

// everyTool runs each tool that reads a whole directory.
func everyTool(ctx context.Context, t *testing.T, dir string, judge func(tool string, err error)) {
	out := fresh(t)
	_, err := Check(ctx, dir, Options{})
	judge("Check", err)
	_, err = Replay(ctx, dir, ReplayOptions{Out: out})
	judge("Replay", err)
	_, err = Repair(ctx, dir, out, Options{})
	judge("Repair", err)
	_, err = Backup(ctx, dir, io.Discard, Options{})
	judge("Backup", err)
	wantAbsent(t, out)
}

func restamp(stamp []byte) {
	stamp[8]++
	binary.LittleEndian.PutUint32(stamp[12:], uint32(xxhash.Sum64(stamp[:12])))
}

func reframe(blocks []byte) {
	for block := range slices.Chunk(blocks, 4096) {
		block[16]++
		binary.LittleEndian.PutUint64(block[8:], xxhash.Sum64(block[16:]))
	}
}

func appendRecord(dir string, record []byte) {
	log := must(wal.Open(datadir.WAL(dir), wal.Options{}))
	must(log.Append(context.Background(), record))
	must(0, log.Close())
}

// appendEntry adds an entry to the log of vShard 0, in a database that has no other.
func appendEntry(dir string, data []byte) {
	var last raftlog.Record
	must(wal.Inspect(datadir.WAL(dir), wal.Options{}, wal.Visitor{Batch: func(_ wal.BatchInfo, records []wal.Record) error {
		for _, stored := range records {
			if r := must(raftlog.DecodeRecord(stored.Data)); len(r.Entries) > 0 {
				last = r
			}
		}
		return nil
	}}))
	entry := last.Entries[len(last.Entries)-1]
	last.Previous, last.Entries = raftlog.EntryID{Index: entry.GetIndex(), Term: entry.GetTerm()}, append(last.Entries[:0], entry)
	entry.Data = data
	appendRecord(dir, last.AppendTo(nil))
}

func TestNewerFormatsAreRefusedByName(t *testing.T) {
	sound, _ := stopped(t, flushed, 1, 200)
	inPlace := func(pattern string, change func([]byte)) func(string) {
		return func(dir string) {
			edit(must(filepath.Glob(filepath.Join(dir, pattern)))[0], func(data []byte) []byte {
				change(data)
				return data
			})
		}
	}
	for format, upgrade := range map[string]func(dir string){
		"node":         inPlace("NODE", func(data []byte) { data[len("ordain node ")]++ }),
		"WAL control":  inPlace("wal/control", reframe),
		"WAL segment":  inPlace("wal/*.wal", func(data []byte) { reframe(data[:4096]) }),
		"LSM manifest": inPlace("vshard-0/MANIFEST", restamp),
		"LSM table":    inPlace("vshard-0/*.sst", func(data []byte) { restamp(data[len(data)-16:]) }),
		"Raft record":  func(dir string) { appendRecord(dir, []byte{99}) },
		"log entry":    func(dir string) { appendEntry(dir, []byte{99}) },
		"checkpoint": func(dir string) {
			store := must(lsm.Open(datadir.Store(dir, 0), lsm.Options{}))
			store.Checkpoint(append([]byte{99}, store.State()[1:]...), store.Horizon())
			must(0, store.Wait(context.Background()))
			must(0, store.Close())
		},
	} {
		t.Run(format, func(t *testing.T) {
			dir := copyOf(t, sound)
			upgrade(dir)
			judge := func(tool string, err error) {
				t.Run(tool, func(t *testing.T) { wantError(t, err, txn.ErrNewerFormat, format, "format version", "newer release") })
			}
			everyTool(t.Context(), t, unchanging(t, dir), judge)
			db, err := ordain.Open(copyOf(t, dir), ordain.Options{})
			if err == nil {
				// A table is opened when it is first read.
				_, err = db.Backup(t.Context(), io.Discard)
				_ = db.Close()
			}
			judge("a node", err)
		})
	}
}

func TestWhatIsNoStoppedDatabaseIsRefused(t *testing.T) {
	running, empty := t.TempDir(), unchanging(t, t.TempDir())
	open(t, running)
	file := filepath.Join(t.TempDir(), "file")
	must(0, os.WriteFile(file, nil, 0o644))
	for dir, reason := range map[string]txn.Reason{running: txn.ErrDirectoryInUse, empty: txn.ErrInvalidArgument,
		filepath.Join(empty, "absent"): txn.ErrInvalidArgument, file: txn.ErrInvalidArgument, "": txn.ErrInvalidArgument} {
		everyTool(t.Context(), t, dir, func(_ string, err error) { wantError(t, err, reason, dir) })
	}
}

func TestCancelledToolsLeaveNothing(t *testing.T) {
	dir, _ := stopped(t, flushed, 2, 100)
	steps := map[string]bool{}
	must(Repair(t.Context(), dir, fresh(t), Options{Progress: func(step string, done, total int64) {
		if steps[step] = true; total > 0 && done > total {
			t.Errorf("%s: %d of %d", step, done, total)
		}
	}}))
	for stop := range steps {
		ctx, cancel := context.WithCancel(t.Context())
		out := fresh(t)
		_, err := Repair(ctx, dir, out, Options{Progress: func(step string, _, _ int64) {
			if step == stop {
				cancel()
			}
		}})
		cancel()
		wantError(t, err, txn.ErrUnavailable)
		wantAbsent(t, out)
	}
	if len(steps) < 5 {
		t.Errorf("the steps were %v", steps)
	}
}

func TestOutputNeverOverwritesOrEntersTheInput(t *testing.T) {
	dir, _ := stopped(t, unflushed, 1, 5)
	other, link := unchanging(t, copyOf(t, dir)), fresh(t)
	must(0, os.Symlink(unchanging(t, dir), link))
	for _, out := range []string{dir, other, filepath.Join(dir, "a", "b"), filepath.Join(link, "a"), filepath.Join(other, "NODE"), ""} {
		_, err := Repair(t.Context(), dir, out, Options{})
		wantError(t, err, txn.ErrInvalidArgument, out)
	}
	var saved bytes.Buffer
	must(Backup(t.Context(), dir, &saved, Options{}))
	_, err := Restore(t.Context(), &saved, other, RestoreOptions{})
	wantError(t, err, txn.ErrInvalidArgument, "not empty")
}

// FuzzEntry gives the tools a log whose checksums are right, and whose last entry is anything.
func FuzzEntry(f *testing.F) {
	sound := f.TempDir()
	db := must(ordain.Open(sound, ordain.Options{}))
	must(db.Exec(f.Context(), txn.New().Add("a", txn.Int(1)).Require(txn.Exists("a")).Put("b", txn.Value("a")).WithID("once")))
	must(0, db.Close())
	must(wal.Inspect(datadir.WAL(sound), wal.Options{}, wal.Visitor{Batch: func(_ wal.BatchInfo, records []wal.Record) error {
		for _, stored := range records {
			for _, entry := range must(raftlog.DecodeRecord(stored.Data)).Entries {
				f.Add(bytes.Clone(entry.GetData()))
				f.Add(bytes.Clone(entry.GetData()[:len(entry.GetData())*3/4]))
			}
		}
		return nil
	}}))
	f.Fuzz(func(t *testing.T, data []byte) {
		dir := copyOf(t, sound)
		appendEntry(dir, data)
		_, verdict := Verify(t.Context(), dir, Options{})
		_, dumping := dumped(t, dir, DumpOptions{Key: "a"})
		_, replaying := Replay(t.Context(), dir, ReplayOptions{})
		for _, err := range []error{verdict, dumping, replaying} {
			if class := txn.ClassOf(err); err != nil && class != txn.Damaged && class != txn.Invalid {
				t.Errorf("got %v", err)
			}
		}
	})
}
