package main

import (
	"encoding/binary"
	"strings"
	"testing"
	"unicode/utf16"
)

func TestScriptsAsPeopleSaveThem(t *testing.T) {
	const script = "# March\r\nPUT k \"café\"\r\n\r\nget k  \r\n"
	wide := func(text string, order binary.ByteOrder) string {
		return string(must(binary.Append(nil, order, utf16.Encode([]rune(text)))))
	}
	sh := newShell(t, "ORDAIN_ADDR="+startServer(t, t.TempDir()).addr)
	for _, file := range []string{"\ufeff" + script, wide("\ufeff"+script, binary.LittleEndian), wide(script, binary.BigEndian)} {
		sh.input(file).prints("k\tcafé\n", "txn", "-")
	}
	if stdout, note := sh.input(strings.Replace(script, "é", "\xe9", 1)).exits(0, "txn", "-"); stdout != "k\tcafé\n" || !strings.Contains(note, "1252") {
		t.Errorf("printed %q and %q", stdout, note)
	}
	const cyrillic = "put k \xec\xe8\xf0\xe0\nget k"
	sh.input(cyrillic).fails(2, "--encoding", "txn", "-")
	sh.input(cyrillic).prints("k\tмира\n", "txn", "-", "--encoding", "windows-1251")
	sh.input(script+"add k").fails(2, "line 5, column 6", "txn", "-")
}

func TestDependentAndNonAtomicScripts(t *testing.T) {
	sh := newShell(t, "ORDAIN_ADDR="+startServer(t, t.TempDir(), "--vshards", "4").addr)
	const load = "put acct/1 20000; put acct/2 5; put acct/3 0; put owner acct/2"
	if stdout, _ := sh.exits(0, "txn", load, "--non-atomic", "--json"); !strings.Contains(stdout, `"parts":[{"vshard"`) {
		t.Errorf("printed %s", stdout)
	}
	sh.fails(4, ": committed", "txn", load+"; require exists(acct/4)", "--non-atomic")
	sh.prints("acct/1\t20005\nacct/2\t10\n", "txn", "add $owner 5; update acct/ where value > 10000 set value + 5; scan acct/ limit 2")
	stdout, _ := sh.exits(0, "txn", "del $owner; clear old/", "--explain")
	if !strings.HasPrefix(stdout, "route\tsequenced\npredicted\t") || !strings.HasSuffix(stdout, "read\towner\nwrite\tacct/2\nwrite-range\told/\told0\n") {
		t.Errorf("printed %s", stdout)
	}
}
