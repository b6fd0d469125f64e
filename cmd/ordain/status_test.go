package main

import (
	"bufio"
	"context"
	"io/fs"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/internal/engine/status"
)

var sickNode = ordain.Status{
	Problem: "the disk hangs",
	Problems: []status.Problem{
		{Kind: status.DiskStalled, Cause: "the disk hangs", Next: "check the device"},
		{Kind: status.ReplicaFailed, Group: "vshard-1", Cause: "7.sst is damaged", Next: "replace the disk"},
	},
	Holds: []status.Hold{{Holder: "scan", Tenant: "acme", AgeSeconds: 90.5, IdleSeconds: 30}},
	Cluster: &status.Cluster{
		Nodes:  []status.Node{{ID: 1, Up: true, Stalled: true}},
		Groups: []status.Group{{Name: "vshard-1", Replicas: []status.Replica{{Node: 1, Failed: true}}}},
	},
}

const sickNodeProblems = `problem   disk_stalled: the disk hangs
          next: check the device
problem   replica_failed, vshard-1: 7.sst is damaged
          next: replace the disk
`

func TestStatusShowsAllThatIsWrong(t *testing.T) {
	var text strings.Builder
	out := &output{Writer: bufio.NewWriter(&text)}
	printStatus(out, sickNode)
	must(0, out.finish())
	for _, want := range []string{sickNodeProblems, "scan, tenant acme keeps the versions of the last 1m30s, and has been idle for 30s",
		"up, disk stalled", "1 (0, FAILED)"} {
		if !strings.Contains(text.String(), want) {
			t.Errorf("no %q in\n%s", want, &text)
		}
	}
}

func TestHealthGivesTheCauseAndNeverHangs(t *testing.T) {
	t.Parallel()
	running, stop := context.WithCancel(t.Context())
	h := newHealth(running)
	server := httptest.NewServer(h)
	defer server.Close()
	h.watch(func(context.Context) (ordain.Status, error) { return sickNode, nil })
	wantPage(t, server.URL, http.StatusServiceUnavailable, "not serving\n"+sickNodeProblems)

	var hung atomic.Int32
	h.watch(func(context.Context) (ordain.Status, error) {
		hung.Add(1)
		<-t.Context().Done()
		return ordain.Status{}, nil
	})
	for range 2 {
		wantPage(t, server.URL, http.StatusServiceUnavailable, "gave no status")
	}
	if hung.Load() > 1 {
		t.Error("every request leaves a goroutine behind")
	}
	stop()
	wantPage(t, server.URL, http.StatusServiceUnavailable, "stopping")
}

func TestACheckpointLeavesNothingToRunAgain(t *testing.T) {
	dir := t.TempDir()
	sh := newShell(t)
	sh.fails(2, "holds no database", "checkpoint", "--dir", dir)
	servers := []*serverProcess{startServer(t, dir), startServer(t, t.TempDir())}
	sh.prints("", "put", "k", "v", "--addr", servers[0].addr)
	sh.says(0, " 0 tables", "cluster", "status", "--addr", servers[0].addr)
	sh.prints("checkpointed "+servers[0].addr+"\ncheckpointed "+servers[1].addr+"\n", "checkpoint", "--addr", servers[0].addr+","+servers[1].addr)
	servers[0].signal(syscall.SIGKILL)
	if report := sh.says(0, "checkpoint", "check", "--dir", dir); !strings.Contains(report, "1 tables") {
		t.Errorf("the value is in no table:\n%s", report)
	}
	sh.says(0, `{"checkpointed":"`+dir, "checkpoint", "--dir", dir, "--json")
}

// setModes gives every file and folder under dir a mode, and returns the files' contents.
func setModes(dir string, mode fs.FileMode) map[string]string {
	contents := map[string]string{}
	must(0, filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
		if err != nil {
			return err
		}
		if !entry.IsDir() {
			contents[path] = string(must(os.ReadFile(path)))
		}
		return os.Chmod(path, mode)
	}))
	return contents
}

func TestReadingCommandsWorkOnReadOnlyFiles(t *testing.T) {
	dir := t.TempDir()
	server := startServer(t, dir, "--vshards", "2")
	newShell(t).prints("", "txn", "put a 1; put b 2; put c 3", "--addr", server.addr)
	server.signal(syscall.SIGKILL)
	must(0, os.Chmod(filepath.Dir(dir), 0o755))
	before := setModes(dir, 0o555)
	defer setModes(dir, 0o755)

	sh := newShell(t, "ORDAIN_DIR="+dir, asNobody+"=1")
	sh.prints("1\n", "get", "a")
	sh.prints("a\t1\nb\t2\nc\t3\n", "scan")
	sh.prints("a\t1\nb\t2\n", "txn", "get a; get b")
	sh.says(0, "read\ta", "txn", "get a", "--explain")
	sh.says(0, `{"key":"c","value":"3"}`, "export")
	sh.says(0, "serving", "status")
	sh.says(0, "no damage", "check")
	sh.says(0, "no damage", "wal", "verify")
	sh.says(0, "put a 1", "wal", "dump")
	sh.says(0, "digest", "wal", "replay")
	sh.exits(0, "backup", "--out", "-")
	sh.fails(2, "permission denied", "put", "a", "2")

	// A user who could write changes nothing either.
	setModes(dir, 0o755)
	newShell(t).prints("1\n", "get", "a", "--dir", dir)
	if !maps.Equal(before, setModes(dir, 0o755)) {
		t.Error("the files have changed")
	}
}
