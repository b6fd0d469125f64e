package main

import (
	"fmt"
	"strings"
	"testing"
)

func TestImportIsAtomicAndExportIsReadBack(t *testing.T) {
	bothWays(t, func(t *testing.T, sh shell) {
		table := []string{"import", "-", "--key", "name", "--value", "balance"}
		sh.input("Name;Balance\r\nalice;007\r\nbob;C:\\x41\r\n").prints("imported 2 rows\n", table...)
		sh.input("name,balance\ncarol,1\ncarol,2\n").fails(2, `line 3: duplicate key "carol"`, table...)
		sh.prints("", "txn", `put "\xff" "\x00\xfe"; put empty ""`)
		const exported = `{"key":"alice","value":"007"}
{"key":"bob","value":"C:\\x41"}
{"key":"empty","value":""}
{"key_base64":"/w==","value_base64":"AP4="}
`
		sh.prints(exported, "export")
		sh.prints("", "put", "lease", "x", "--ttl", "1h")
		other := newShell(t, "ORDAIN_DIR="+t.TempDir())
		other.input(sh.says(0, `"expires"`, "export")).prints("imported 5 rows\n", "import", "-")
		other.says(0, `"expires"`, "get", "lease", "--json")
		other.prints("", "del", "lease")
		other.prints(exported, "export")
	})
}

func TestLargeImportNeedsConsentAndCanBeResumed(t *testing.T) {
	var file strings.Builder
	for i := range 50 {
		fmt.Fprintf(&file, "{\"key\":\"%02d\",\"value\":%q}\n", i, strings.Repeat("v", 90_000))
	}
	sh := newShell(t, "ORDAIN_DIR="+t.TempDir()).input(file.String())
	sh.fails(2, "--non-atomic", "import", "-")
	sh.fails(2, "holds no database", "export")
	sh.prints("imported 10 rows\n", "import", "-", "--non-atomic", "--resume", "41")
	sh.prints("imported 50 rows\n", "import", "-", "--non-atomic")
	sh.prints(file.String(), "export")
}

func TestNonAtomicImportSpansAnyNumberOfVShards(t *testing.T) {
	file := "id\n"
	for i := range 400 {
		file += fmt.Sprintln(i)
	}
	sh := newShell(t, "ORDAIN_ADDR="+startServer(t, t.TempDir(), "--vshards", "66").addr).input(file)
	sh.fails(2, "--non-atomic", "import", "-", "--key", "id")
	sh.prints("imported 400 rows\n", "import", "-", "--key", "id", "--non-atomic")
}

func TestImportTakesTheJSONOfAScan(t *testing.T) {
	sh, other := newShell(t, "ORDAIN_DIR="+t.TempDir()), newShell(t, "ORDAIN_DIR="+t.TempDir())
	sh.prints("", "txn", `put "\xff " "C:\\x41\x0d\x0a"; put empty ""; put lease x ttl 1h`, "--literal=false")
	other.input(sh.says(0, `"timestamp"`, "scan", "--json")).prints("imported 3 rows\n", "import", "-")
	other.prints(sh.says(0, "lease", "scan"), "scan")
	other.says(0, `"expires"`, "get", "lease", "--json")
}

func TestAmbiguousQuotesNeedAChoice(t *testing.T) {
	sh := newShell(t, "ORDAIN_DIR="+t.TempDir(), "ORDAIN_KEY=id", "ORDAIN_VALUE=size").input("id\tsize\na\t\"\nb\t27\"\n")
	sh.fails(2, "--quotes none", "import", "-")
	sh.fails(2, "must be csv or none", "import", "-", "--quotes", "off")
	sh.prints("imported 2 rows\n", "import", "-", "--quotes", "none")
	sh.prints("a\t\"\nb\t27\"\n", "scan")
}
