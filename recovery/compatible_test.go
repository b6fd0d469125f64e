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
	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/internal/platform/escape"
	"github.com/ordaindb/ordain/internal/testing/sim"
	"github.com/ordaindb/ordain/txn"
)

var regenerate = flag.Bool("regenerate", false, "write the stored directories anew, which breaks the promise that released ones stay readable")

// storedDir has, for each sample, its files and what the release that wrote them saw.
const storedDir = "testdata/v1"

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
		writeSamples(t)
	}
	o := Options{Procedures: procedures}
	seen := map[string]bool{}
	for _, name := range []string{"unflushed", "vshards", "member"} {
		t.Run(name, func(t *testing.T) {
			dir, want := unpack(t, name), expected(name)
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
			}
		})
	}
	t.Run("backup", func(t *testing.T) {
		dir := fresh(t)
		must(Restore(t.Context(), bytes.NewReader(must(os.ReadFile(filepath.Join(storedDir, "vshards.backup")))), dir, RestoreOptions{VShards: 2}))
		expected("vshards").check(t, dir)
	})
	if kinds := slices.Sorted(maps.Keys(seen)); !slices.Equal(kinds, []string{"epoch", "leader", "mail", "members", "none", "s2", "tick"}) {
		t.Errorf("the samples have only entries and batches of the kinds %q", kinds)
	}
}

func expected(name string) (e expectation) {
	must(0, json.Unmarshal(must(os.ReadFile(filepath.Join(storedDir, name+".json"))), &e))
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

func unpack(t *testing.T, name string) string {
	archive := must(zip.OpenReader(filepath.Join(storedDir, name+".zip")))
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

func writeSamples(t *testing.T) {
	must(0, os.MkdirAll(storedDir, 0o755))
	var e expectation
	store := func(name, dir string) {
		var packed bytes.Buffer
		archive := zip.NewWriter(&packed)
		must(0, cmp.Or(archive.AddFS(os.DirFS(dir)), archive.Close()))
		must(0, os.WriteFile(filepath.Join(storedDir, name+".zip"), packed.Bytes(), 0o644))
		must(0, os.WriteFile(filepath.Join(storedDir, name+".json"), append(must(json.MarshalIndent(e, "", "\t")), '\n'), 0o644))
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
	must(0, os.WriteFile(filepath.Join(storedDir, "vshards.backup"), saved.Bytes(), 0o644))

	dirs, _ := members(t, 1, 3, 2, func(b *bank, machines []*sim.Machine) {
		b.everyForm(machines[0], "a/")
		e = b.observe(machines[0])
	})
	store("member", dirs[0])
}
