package main

import (
	"strings"
	"testing"
)

func TestLiteralTakesArgumentsAsTheyAre(t *testing.T) {
	const key, document = `C:\tmp\x41`, `{"path":"C:\\tmp","text":"a\nb"}`
	dir := t.TempDir()
	sh := newShell(t, "ORDAIN_DIR="+dir)
	sh.prints("", "put", key, document, "--id", `first\try`, "--literal")
	sh.prints(document, "get", key, "--raw", "--literal")
	sh.says(0, `C:\\tmp\\x41`, "scan", "--prefix", `C:\t`, "--from", `C:\a`, "--to", `C:\z`, "--literal")
	sh.with("ORDAIN_LITERAL=true", `ORDAIN_PREFIX=C:\t`).says(0, "tmp", "export")
	sh.prints("", "del", key, "--literal")
	sh.prints("", "scan")

	sh.prints("", "txn", `put a\b "{""dir"":""C:\""}"`, "--literal")
	sh.prints(`{"dir":"C:\"}`, "get", `a\b`, "--raw", "--literal")
	sh.input("k,v\nx,1\n").prints("imported 1 rows\n", "import", "-", "--key", "k", "--value", "v", "--prefix", `d\`, "--literal")
	sh.prints("1\n", "get", `d\x`, "--literal")
	sh.exits(0, "wal", "dump", "--key", `d\x`, "--literal")
}

func TestAnEscapeThatMayNotBeMeantPointsToLiteral(t *testing.T) {
	sh := newShell(t, "ORDAIN_DIR="+t.TempDir())
	for _, args := range [][]string{
		{"put", "doc", `{"path":"C:\\tmp"}`}, {"put", "dir", `C:\x64`}, {"del", `a\\b`}, {"scan", "--prefix", `\\host`}, {"txn", `put k "a\\b"`},
	} {
		if notes := sh.fails(0, "--literal", args...); strings.Count(notes, "\n") != 1 {
			t.Errorf("%q printed %q, want one note", args, notes)
		}
	}
	sh.prints(`{"path":"C:\tmp"}`, "get", "doc", "--raw")
	for _, args := range [][]string{
		{"put", "doc", `{"text":"a\nb"}`}, {"get", `a\b`}, {"scan", "--from", `a\b`}, {"del", "k", "--id", `a\b`}, {"txn", `put k "a\nb"`},
	} {
		sh.fails(2, "--literal", args...)
	}
	sh.prints("", "put", "bytes", `\x00\xff`)
	sh.prints("", "put", "meant", `a\\b`, "--literal=false")
}
