//go:build upgrade

package rig_test

import (
	"fmt"
	"path/filepath"
	"testing"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/internal/testing/ledger"
	"github.com/ordaindb/ordain/internal/testing/rig"
	"github.com/ordaindb/ordain/txn"
)

var singleServer = rig.Options{Nodes: 1, Alone: true, Flags: []string{"--vshards", "4"}}

func TestUpgradeOfASingleServer(t *testing.T) {
	f := startRelease(t, singleServer)
	n := f.Nodes[0]
	l, err := ledger.Open(f.ctx, f.db, 1)
	f.check(err)
	l.Start(f.ctx, 8)
	progress := func() { f.check(l.AwaitProgress(f.ctx, 100)) }
	// Each binary opens both the log and the checkpoint that the other has left.
	for _, end := range []func() error{n.Kill, func() error { return n.Stop(f.ctx) }} {
		for _, program := range []string{binary, *release} {
			progress()
			f.check(end())
			f.commandOf(program, 0, "no damage", "check", "--dir", n.Dir)
			f.swap(n, program)
		}
	}
	progress()
	f.command(2, "knows only format version 1", "cluster", "finalize", "--addr", n.Address)
	f.swap(n, binary)
	f.awaitFormat(finalizeDue, n)
	progress()
	f.command(0, "finalized", "cluster", "finalize", "--addr", n.Address)
	progress()
	f.check(n.Kill())
	f.wantRefusedStart(n)
	f.check(n.Start(f.ctx))
	f.awaitFormat(finalized, n)
	progress()
	l.Stop()
	f.check(l.Check(f.ctx))
}

func TestUpgradeOfAnEmbeddedDatabase(t *testing.T) {
	f := startRelease(t, singleServer)
	f.check(f.Nodes[0].Stop(f.ctx))
	dir, a, b := f.Nodes[0].Dir, keyOn(0, 4), keyOn(1, 4)
	transfer := fmt.Sprintf("add %s -1; add %s 1; get %[2]s", a, b)
	embed := func(work func(*ordain.DB)) {
		db, err := ordain.Open(dir, ordain.Options{})
		f.check(err)
		work(db)
		_, err = db.Exec(f.ctx, txn.New().Add(a, txn.Int(-1)).Add(b, txn.Int(1)))
		f.check(err)
		f.check(db.Close())
	}
	f.commandOf(*release, 0, "\t1\n", "txn", transfer, "--dir", dir)
	embed(func(db *ordain.DB) {
		if report, err := db.Status(f.ctx); err != nil || report.Format != finalizeDue || !report.Serving {
			t.Errorf("got %+v, %v", report, err)
		}
	})
	f.commandOf(*release, 0, "\t3\n", "txn", transfer, "--dir", dir)

	embed(func(db *ordain.DB) { f.check(db.Finalize(f.ctx)) })
	f.commandOf(*release, 2, "version 2", "txn", transfer, "--dir", dir)
	f.command(0, "\t5\n", "txn", transfer, "--dir", dir)

	// A backup has no part in the gate: it is the way back that is left.
	backup, restored := filepath.Join(t.TempDir(), "backup"), t.TempDir()
	f.command(0, "", "backup", "--dir", dir, "--out", backup)
	f.commandOf(*release, 0, "", "restore", backup, "--dir", restored)
	f.commandOf(*release, 0, "\t6\n", "txn", transfer, "--dir", restored)
}

func TestUpgradeLeavesEitherCommandLineWorking(t *testing.T) {
	for name, programs := range map[string]struct{ command, server string }{
		"old command, new server": {*release, binary},
		"new command, old server": {binary, *release},
	} {
		t.Run(name, func(t *testing.T) {
			f := startWith(t, rig.Options{Nodes: 3, Binary: programs.server}, vShards(4))
			run := func(code int, text string, args ...string) {
				t.Helper()
				f.commandOf(programs.command, code, text, append(args, "--addr", f.Nodes[0].Address, "--timeout=1m")...)
			}
			run(0, "", "put", "alice", "100")
			run(0, "alice\t30\n", "txn", "require $alice >= 70; add alice -70; add bob 70; get alice")
			run(1, "", "txn", "require $alice >= 70; add alice -70; add bob 70")
			run(0, "70\n", "get", "bob")
			run(0, "alice\t30\nbob\t70\n", "scan")
			run(0, "", "del", "bob")
			run(1, "", "get", "bob")
			run(0, "state     serving", "status")
			run(0, `"serving":true`, "status", "--json")
			run(0, "", "cluster", "rebalance")
			run(0, "", "cluster", "verify")
			run(0, "", "backup", "--out", filepath.Join(t.TempDir(), "backup"))
		})
	}
}
