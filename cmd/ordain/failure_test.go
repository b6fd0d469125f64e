package main

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/ordaindb/ordain/internal/testing/relay"
)

func TestBadUsageIsExitCode2AndCreatesNothing(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "absent")
	sh := newShell(t, "ORDAIN_DIR="+dir, "ORDAIN_LISTEN=127.0.0.1:0")
	for line, message := range map[string]string{
		"fetch k":                "unknown command",
		"bench other":            "unknown command",
		"get":                    "an argument is missing",
		"get a b":                `unexpected argument "b"`,
		"get k --colour":         "unknown flag",
		"get k --timeout":        "needs an argument",
		"get k --at yesterday":   "expected a timestamp",
		"put k":                  "either a VALUE or --file",
		`put k C:\temp`:          "bad escape",
		"put k v --ttl 0s":       "positive duration",
		"put k v --dir=":         "cannot be empty",
		"scan --limit -1":        "cannot be negative",
		"serve --memory lots":    "expected a size",
		"serve --log-level loud": "must be debug",
		"serve --log-format xml": "text or json",
		"serve --tokens=":        "cannot be empty",
		"serve --tokens none --listen 127.0.0.1:0": "tokens cannot be used",
		"put k v --token t":                        "no --token",
		"serve --io fast":                          "fast",
		"serve --listen 0.0.0.0:0":                 "--insecure",
		"serve --listen :0":                        "--insecure",
		"get k":                                    "holds no database",
		"scan":                                     "holds no database",
		"status":                                   "holds no database",
	} {
		sh.fails(2, message, strings.Fields(line)...)
	}
	sh.fails(2, "holds no database", "txn", "get k")
	sh.fails(2, "holds no database", "txn", "put k v", "--explain")
	sh.with("ORDAIN_TIMEOUT=soon").fails(2, "ORDAIN_TIMEOUT", "put", "k", "v")
	sh.with("ORDAIN_ADDR="+relay.Start(t, "").Addr).fails(2, "not both", "put", "k", "v")
	if _, err := os.Stat(dir); err == nil {
		t.Error("the directory was created")
	}
}

func TestInsecureAllowsAnyAddress(t *testing.T) {
	if _, err := (&serveFlags{listen: "0.0.0.0:0", insecure: true}).listenAddress(); err != nil {
		t.Error(err)
	}
}

func TestAFlagOutranksAVariable(t *testing.T) {
	dir, dead := t.TempDir(), relay.Start(t, "").Addr
	newShell(t, "ORDAIN_ADDR="+dead, "ORDAIN_TIMEOUT=soon").prints("", "put", "k", "v", "--dir", dir, "--timeout", "1m")
	newShell(t, "ORDAIN_DIR="+dir).fails(3, "Unavailable", "get", "k", "--addr", dead, "--timeout", "50ms")
}

func TestNoServerIsExitCode3(t *testing.T) {
	sh := newShell(t, "ORDAIN_ADDR="+relay.Start(t, "").Addr, "ORDAIN_TIMEOUT=50ms")
	for _, line := range []string{"put k v", "scan", "status", "bench transfer"} {
		sh.fails(3, "Unavailable", strings.Fields(line)...)
	}
}

func TestADirectoryInUseIsRefusedUntilItsOwnerEnds(t *testing.T) {
	dir := t.TempDir()
	sh := newShell(t, "ORDAIN_DIR="+dir)
	for signal, want := range map[syscall.Signal]int{syscall.SIGKILL: -1, syscall.SIGTERM: 0, syscall.SIGINT: 0} {
		server := startServer(t, dir)
		sh.prints("", "put", "k", signal.String(), "--addr", server.addr)
		sh.fails(2, "DirectoryInUse", "put", "k", "intruder")
		sh.fails(2, "DirectoryInUse", "serve", "--listen", "127.0.0.1:0")
		if code, log := server.signal(signal); code != want {
			t.Errorf("after %v, exit code %d:\n%s", signal, code, log)
		}
		if stdout, _ := sh.exits(0, "get", "k"); stdout != signal.String()+"\n" {
			t.Errorf("after %v, got %q", signal, stdout)
		}
	}
}

func TestALostReplyIsRetriedWithOneEffect(t *testing.T) {
	r := relay.Start(t, startServer(t, t.TempDir()).addr)
	sh := newShell(t, "ORDAIN_ADDR="+r.Addr)
	r.Cuts.Store(3)
	sh.prints("n\t1\n", "txn", "add n 1; get n")
	if left := r.Cuts.Load(); left != 0 {
		t.Errorf("%d replies were not lost", left)
	}
	sh.prints("1\n", "get", "n")
}

func TestADeadlineAfterSendingGivesTheIDToRetryWith(t *testing.T) {
	r := relay.Start(t, startServer(t, t.TempDir()).addr)
	sh := newShell(t, "ORDAIN_ADDR="+r.Addr)
	r.Silent.Store(true)
	message := sh.fails(4, "OutcomeUnknown", "txn", "add n 1; get n", "--timeout", "1500ms")
	r.Silent.Store(false)
	_, id, _ := strings.Cut(strings.TrimSpace(message), "--id ")
	sh.prints("n\t1\n", "txn", "add n 1; get n", "--id", id)
	sh.prints("1\n", "get", "n")
}

func TestDamageIsExitCode5AndNamesTheFile(t *testing.T) {
	dir := t.TempDir()
	sh := newShell(t, "ORDAIN_DIR="+dir)
	sh.prints("", "put", "k", "v")
	for _, file := range must(filepath.Glob(filepath.Join(dir, "wal", "*"))) {
		data := must(os.ReadFile(file))
		for i := range data {
			data[i] ^= 0x55
		}
		must(0, os.WriteFile(file, data, 0o644))
	}
	sh.fails(5, filepath.Join(dir, "wal"), "get", "k")
}

func TestADanglingLinkIsNamed(t *testing.T) {
	link := filepath.Join(t.TempDir(), "data")
	must(0, os.Symlink("unmounted", link))
	sh := newShell(t, "ORDAIN_DIR="+link, "ORDAIN_LISTEN=127.0.0.1:0")
	for _, line := range []string{"put k v", "get k", "status", "checkpoint", "serve", "check", "backup --out -"} {
		sh.fails(2, "symbolic link to unmounted", strings.Fields(line)...)
	}
}

func TestADatabaseAmongOtherFilesIsMadeWithANote(t *testing.T) {
	dir := t.TempDir()
	must(0, os.WriteFile(filepath.Join(dir, "notes.txt"), nil, 0o644))
	sh := newShell(t, "ORDAIN_DIR="+dir)
	sh.fails(2, "holds no database", "get", "k")
	sh.fails(0, "other files", "put", "k", "v")
	sh.prints("", "put", "k", "w")
}
