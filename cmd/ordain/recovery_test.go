package main

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/recovery"
)

func (s shell) says(code int, text string, args ...string) string {
	s.t.Helper()
	stdout, _ := s.exits(code, args...)
	if !strings.Contains(stdout, text) {
		s.t.Errorf("%q printed %q, which lacks %q", args, stdout, text)
	}
	return stdout
}

func TestBackupOfAServerIsRestored(t *testing.T) {
	dir, work := t.TempDir(), t.TempDir()
	sh, file := newShell(t), filepath.Join(work, "monday.backup")
	remote := sh.with("ORDAIN_ADDR=" + startServer(t, dir, "--vshards", "3").addr)
	remote.prints("", "txn", "put alice 90; put bob 10; put lease x ttl 1h")
	want, _ := remote.exits(0, "scan", "--json")
	remote.says(0, "backed up", "backup", "--out", file)
	remote.fails(2, "exists", "backup", "--out", file)
	sh.fails(2, "ordain backup --addr", "backup", "--dir", dir, "--out", file+"2")
	piped, _ := remote.exits(0, "backup", "--out", "-")

	sh.says(0, "restored", "restore", file, "--dir", filepath.Join(work, "a"), "--vshards", "5")
	sh.prints(want, "scan", "--json", "--dir", filepath.Join(work, "a"))
	sh.input(piped).says(0, "restored", "restore", "-", "--dir", filepath.Join(work, "b"))
	sh.prints(want, "scan", "--json", "--dir", filepath.Join(work, "b"))
	sh.input(piped[:len(piped)-1]).fails(5, "incomplete", "restore", "-", "--dir", filepath.Join(work, "c"))
	sh.fails(2, "not empty", "restore", file, "--dir", filepath.Join(work, "a"))
	if left := must(os.ReadDir(work)); len(left) != 3 {
		t.Errorf("the failures left something: %v", left)
	}
}

func TestLogToolsOnAKilledServerAndThenOnDamage(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "data")
	server := startServer(t, dir)
	sh, remote := newShell(t, "ORDAIN_DIR="+dir), newShell(t, "ORDAIN_ADDR="+server.addr)
	for _, script := range []string{"put alice 100", "del alice", "put bob 1", "put carol 2"} {
		remote.prints("", "txn", script)
	}
	var live ordain.Status
	must(0, json.Unmarshal([]byte(remote.says(0, "digest", "status", "--json")), &live))
	server.signal(os.Kill)

	sh.says(0, "not stopped properly", "wal", "verify")
	sh.says(0, "no damage", "check")
	sh.says(0, "digest "+live.VShards[0].Digest, "wal", "replay")
	sh.says(0, ": del alice\n", "wal", "dump", "--key", "alice")
	var last recovery.Item
	for line := range strings.Lines(sh.says(0, "committed", "wal", "dump", "--key", "alice", "--json")) {
		must(0, json.Unmarshal([]byte(line), &last))
	}
	sh.says(0, "wrote", "wal", "replay", "--to", fmt.Sprint(last.Transaction.Position-1), "--out", dir+".before")
	sh.prints("alice\t100\n", "scan", "--dir", dir+".before")

	data := must(os.ReadFile(last.Batch.File))
	data[last.Batch.Offset+80] ^= 1
	must(0, os.WriteFile(last.Batch.File, data, 0o644))
	place := fmt.Sprintf("%s at offset %d", last.Batch.File, last.Batch.Offset)
	sh.says(5, "corruption in "+place, "wal", "verify")
	sh.says(5, place, "check")
	sh.fails(5, "wal repair", "get", "alice")
	sh.fails(5, "wal repair", "wal", "replay")
	sh.says(0, "with 2 transactions are intact", "wal", "repair")
	sh.prints("alice\t100\n", "scan", "--dir", dir+".repaired")
}
