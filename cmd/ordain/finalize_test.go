package main

import (
	"bufio"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/internal/platform/format"
)

// oldDirectory returns that of a database at format version 1.
func oldDirectory(t *testing.T) string {
	dir := t.TempDir()
	must(0, must(node.Open(dir, node.Options{Settings: node.Settings{VShards: 2}, Format: format.V1})).Close())
	return dir
}

const (
	finalizeDue = `"format":{"active":1,"newest":2,"finalize_due":true}`
	finalized   = `"format":{"active":2,"newest":2,"finalize_due":false}`
)

func wantFinalize(sh shell) {
	sh.t.Helper()
	sh.exits(0, "txn", "put a 1; put b 2; put c 3")
	sh.says(0, "format    version 1\n          finalize is due", "status")
	sh.says(0, finalizeDue, "status", "--json")
	sh.says(0, "finalized", "cluster", "finalize")
	sh.prints(`{"finalized":true}`+"\n", "cluster", "finalize", "--json")
	sh.says(0, finalized, "status", "--json")
	sh.prints("a\t3\n", "txn", "add a 2; add b -2; get a")
}

func TestADirectoryIsFinalized(t *testing.T) {
	t.Parallel()
	wantFinalize(newShell(t, "ORDAIN_DIR="+oldDirectory(t)))
	newShell(t).fails(2, "holds no database", "cluster", "finalize", "--dir", t.TempDir())
}

func TestAServerStaysFinalizedAfterACrash(t *testing.T) {
	t.Parallel()
	dir := oldDirectory(t)
	server := startServer(t, dir)
	wantFinalize(newShell(t, "ORDAIN_ADDR="+server.addr))
	server.signal(syscall.SIGKILL)
	sh := newShell(t, "ORDAIN_DIR="+dir)
	sh.says(0, "no damage", "check")
	sh.says(0, finalized, "status", "--json")
	sh.prints("a\t3\nb\t0\nc\t3\n", "scan")
}

func TestOnlyARestoreChangesTheFormatOfACopy(t *testing.T) {
	t.Parallel()
	sh, old, out := newShell(t), oldDirectory(t), t.TempDir()
	sh.exits(0, "put", "a", "1", "--dir", old)
	sh.exits(0, "wal", "replay", "--dir", old, "--out", out+"/replayed")
	sh.exits(0, "wal", "repair", "--dir", old, "--out", out+"/repaired")
	sh.exits(0, "backup", "--dir", old, "--out", out+"/backup")
	sh.exits(0, "restore", out+"/backup", "--dir", out+"/restored")
	sh.exits(0, "wal", "repair", "--dir", out+"/restored", "--out", out+"/new")
	for name, want := range map[string]string{"replayed": finalizeDue, "repaired": finalizeDue, "restored": finalized, "new": finalized} {
		sh.says(0, want, "status", "--json", "--dir", out+"/"+name)
	}
}

func TestStatusShowsEachMembersNewestFormat(t *testing.T) {
	var text strings.Builder
	out := &output{Writer: bufio.NewWriter(&text)}
	printCluster(out, &status.Cluster{Nodes: []status.Node{{ID: 1, Up: true, NewestFormat: 2}, {ID: 2}}})
	must(0, out.finish())
	if !regexp.MustCompile(`NEWEST FORMAT\n1 +up +2\n2 +down +unknown\n`).MatchString(text.String()) {
		t.Errorf("got\n%s", &text)
	}
}
