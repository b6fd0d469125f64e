package recovery

import (
	"archive/zip"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"flag"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/internal/engine/caller"
	"github.com/ordaindb/ordain/internal/engine/datadir"
	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/internal/platform/escape"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/testing/sim"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/wal"
)

var regenerate = flag.Bool("regenerate", false, "write the newest version's samples anew: only for a version that has not been released")

// samples is the folder of one format version. For each sample it has the files,
// and what the release that wrote them saw.
type samples string

func samplesOf(v format.Version) samples { return samples(fmt.Sprint("testdata/v", v)) }

func (s samples) path(file string) string { return filepath.Join(string(s), file) }

// expectation is what a sample holds.
type expectation struct {
	// Digests are those of the running node.
	Digests []digest `json:"digests,omitempty"`
	Rows    []string `json:"rows"`
}

type digest struct {
	VShard  int    `json:"vshard"`
	Applied uint64 `json:"applied"`
	Digest  string `json:"digest"`
}

func TestStoredDataStaysReadable(t *testing.T) {
	if *regenerate {
		samplesOf(format.Newest).write(t)
	}
	for v := format.V1; v <= format.Newest; v++ {
		t.Run(fmt.Sprint("v", v), func(t *testing.T) { checkSamples(t, v) })
	}
}

func checkSamples(t *testing.T, version format.Version) {
	s, names := samplesOf(version), []string{"unflushed", "vshards", "member"}
	if version > format.V1 {
		names = append(names, "finalized")
	}
	o := Options{Procedures: procedures}
	seen := map[string]bool{}
	for _, name := range names {
		t.Run(name, func(t *testing.T) {
			dir, want := s.unpack(t, name), s.expected(name)
			if file := must(os.ReadFile(filepath.Join(dir, "NODE"))); !bytes.HasPrefix(file, fmt.Appendf(nil, "ordain node %d ", version)) {
				t.Fatalf("the sample is of another version: %s", file)
			}
			if marked := hasMarks(dir); marked != (version >= format.V2) {
				t.Fatalf("the sample's log has marks: %t", marked)
			}
			must(Check(t.Context(), dir, o))
			for _, item := range must(dumped(t, dir, DumpOptions{Options: o})) {
				if item.Entry != nil {
					seen[item.Entry.Kind] = true
				} else if item.Batch != nil {
					seen[item.Batch.Compression] = true
				}
			}
			var live []status.VShard
			for _, d := range want.Digests {
				live = append(live, status.VShard{ID: d.VShard, Applied: d.Applied, Digest: d.Digest})
			}
			replayed := fresh(t)
			wantDigests(t, must(Replay(t.Context(), dir, ReplayOptions{Out: replayed, Options: o})).Groups, live)
			// A cluster's member does not open alone.
			if want.check(t, replayed); name != "member" {
				want.check(t, dir)
				db := open(t, dir)
				must(0, cmp.Or(db.Finalize(t.Context()), db.Close()))
				want.check(t, dir)
			}
		})
	}
	t.Run("backup", func(t *testing.T) {
		dir := fresh(t)
		must(Restore(t.Context(), bytes.NewReader(must(os.ReadFile(s.path("vshards.backup")))), dir, RestoreOptions{VShards: 2}))
		s.expected("vshards").check(t, dir)
	})
	if kinds := slices.Sorted(maps.Keys(seen)); !slices.Equal(kinds, []string{"epoch", "leader", "mail", "members", "none", "s2", "tick"}) {
		t.Errorf("the samples have only entries and batches of the kinds %q", kinds)
	}
}

// hasMarks reports whether the log has digests for a replay to check.
func hasMarks(dir string) (found bool) {
	must(wal.Inspect(datadir.WAL(dir), wal.Options{}, wal.Visitor{Batch: func(_ wal.BatchInfo, records []wal.Record) error {
		for _, stored := range records {
			found = found || must(raftlog.DecodeRecord(stored.Data)).Mark != raftlog.Mark{}
		}
		return nil
	}}))
	return found
}

func (s samples) expected(name string) (e expectation) {
	must(0, json.Unmarshal(must(os.ReadFile(s.path(name+".json"))), &e))
	return e
}

func (e expectation) check(t *testing.T, dir string) {
	t.Helper()
	db := open(t, dir)
	defer db.Close()
	var got []string
	for _, tenant := range []string{"", "guest"} {
		for item, err := range db.Scan(ordain.WithTenant(t.Context(), tenant), txn.Range{}) {
			got = append(got, describe(tenant, must(item, err)))
		}
	}
	for i := range max(len(got), len(e.Rows)) {
		if i >= len(got) || i >= len(e.Rows) || got[i] != e.Rows[i] {
			t.Fatalf("from row %d on: got %q, want %q", i, got[i:min(i+2, len(got))], e.Rows[i:min(i+2, len(e.Rows))])
		}
	}
}

func describe(tenant string, item txn.Item) string {
	return fmt.Sprintf("%s:%s = %s at %d until %d", tenant, escape.String(item.Key), escape.String(string(item.Value)), item.Timestamp, item.Expires)
}

func (s samples) unpack(t *testing.T, name string) string {
	archive := must(zip.OpenReader(s.path(name + ".zip")))
	defer archive.Close()
	dir := t.TempDir()
	must(0, os.CopyFS(dir, archive))
	return dir
}

// observe returns what a running node holds.
func (b *bank) observe(m *sim.Machine) (e expectation) {
	b.Sleep(time.Second)
	b.Must(m.Call(5*time.Second, func(ctx context.Context, n *node.Node) error {
		for _, tenant := range []string{"", "guest"} {
			for item, err := range n.Scan(caller.With(ctx, caller.Caller{Tenant: tenant}), txn.Range{}) {
				e.Rows = append(e.Rows, describe(tenant, must(item, err)))
			}
		}
		return nil
	}))
	for _, v := range b.settled(m) {
		e.Digests = append(e.Digests, digest{v.ID, v.Applied, v.Digest})
	}
	return e
}

func (s samples) write(t *testing.T) {
	must(0, os.MkdirAll(string(s), 0o755))
	var e expectation
	store := func(name, dir string) {
		var packed bytes.Buffer
		archive := zip.NewWriter(&packed)
		must(0, cmp.Or(archive.AddFS(os.DirFS(dir)), archive.Close()))
		must(0, os.WriteFile(s.path(name+".zip"), packed.Bytes(), 0o644))
		must(0, os.WriteFile(s.path(name+".json"), append(must(json.MarshalIndent(e, "", "\t")), '\n'), 0o644))
	}

	dir, _ := alone(t, 1, unflushed, 1, func(b *bank, m *sim.Machine) {
		b.everyForm(m, "a/")
		// A batch of this size is compressed.
		_, err := b.exec(m, txn.New().Put("large", txn.Bytes(make([]byte, 70<<10))).Delete("large"))
		b.Must(err)
		e = b.observe(m)
	})
	store("unflushed", dir)

	dir, _ = alone(t, 1, flushed, 3, func(b *bank, m *sim.Machine) {
		b.everyForm(m, "flushed/")
		b.transfers(m, 200)()
		_, err := b.exec(m, txn.New().DeleteRange(txn.Range{From: "receipt/00005", To: "receipt0"}))
		b.Must(err)
		b.Must(m.Stop())
		b.Must(m.Start())
		b.everyForm(m, "across/")
		b.everyForm(m, "{tag}/")
		e = b.observe(m)
	})
	if store("vshards", dir); len(tables(dir)) == 0 {
		t.Fatal("the sample has no table")
	}
	var saved bytes.Buffer
	must(Backup(t.Context(), dir, &saved, Options{Procedures: procedures}))
	must(0, os.WriteFile(s.path("vshards.backup"), saved.Bytes(), 0o644))

	// Its log has entries of both versions, and transactions were under way at the change.
	old := unflushed
	old.Format = format.Newest - 1
	dir, _ = alone(t, 1, old, 3, func(b *bank, m *sim.Machine) {
		b.everyForm(m, "before/")
		wait := b.transfers(m, 100)
		b.Sleep(10 * time.Millisecond)
		b.Must(m.Call(5*time.Second, func(ctx context.Context, n *node.Node) error { return n.Finalize(ctx) }))
		wait()
		b.everyForm(m, "after/")
		e = b.observe(m)
	})
	store("finalized", dir)

	dirs, _ := members(t, 1, 3, 2, func(b *bank, machines []*sim.Machine) {
		b.everyForm(machines[0], "a/")
		e = b.observe(machines[0])
	})
	store("member", dirs[0])
}
