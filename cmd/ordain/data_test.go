package main

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/ordaindb/ordain/txn"
)

func TestTransferAndItsExitCodes(t *testing.T) {
	bothWays(t, func(t *testing.T, sh shell) {
		const transfer = "require $alice >= 10; add alice -10; add bob 10; get alice; get nobody"
		sh.prints("", "put", "alice", "15")
		sh.prints("route\tsingle-shard\nvshard\t0\nread\talice\nwrite\tcopy\n", "txn", "--explain", "put copy $alice")
		sh.prints("alice\t5\nnobody\n", "txn", transfer)
		sh.fails(1, "RequireFailed", "txn", transfer)
		sh.fails(1, "NotFound", "get", "nobody")
		sh.fails(2, "line 1, column 13", "txn", "put a 1; add")
		sh.fails(1, "NotFound", "txn", "add $owner 5")
		sh.fails(2, "KeyTooLarge", "put", strings.Repeat("k", txn.MaxKeySize+1), "v")
		sh.prints("alice\t5\nbob\t10\n", "scan")
		sh.prints("bob\t10\n", "scan", "--reverse", "--limit", "1")
		sh.prints("alice\t5\n", "scan", "--from", "a", "--to", "bob")
		sh.input("\xff\xfeg\x00e\x00t\x00 \x00b\x00o\x00b\x00\r\x00\n\x00").prints("bob\t10\n", "txn", "-")
	})
}

func TestWhateverScanPrintsGetAndDelAccept(t *testing.T) {
	bothWays(t, func(t *testing.T, sh shell) {
		sh = sh.with("ORDAIN_LITERAL=false")
		rows := [][2]string{{`\x00\x09\x0a`, ""}, {"-5", "-5"}, {"-x y", `a\\b`}, {"scan", "put"}, {"é", `\xff`}}
		want := ""
		for _, row := range rows {
			sh.prints("", "put", row[0], row[1])
			want += row[0] + "\t" + row[1] + "\n"
		}
		sh.prints(want, "scan")
		sh.prints(rows[0][0]+"\t\n", "scan", "--prefix", `\x00`)
		for _, row := range rows {
			sh.prints(row[1]+"\n", "get", row[0])
			sh.prints("", "del", row[0])
		}
		sh.exits(1, "get", rows[0][0])
		sh.prints("", "put", "--timeout", "1m", "--", "--json", "-h")
		sh.prints("--json\t-h\n", "scan")
	})
}

func TestAValueTooBigForAnArgument(t *testing.T) {
	bothWays(t, func(t *testing.T, sh shell) {
		value := strings.Repeat("\x00\\\xff\n", txn.MaxValueSize/4)
		sh.input(value).prints("", "put", "k", "--file", "-")
		sh.input(value+"x").fails(2, "ValueTooLarge", "put", "k", "--file", "-")
		sh.prints(value, "get", "k", "--raw")
	})
}

func TestJSONAndReadingThePast(t *testing.T) {
	bothWays(t, func(t *testing.T, sh shell) {
		var result resultJSON
		stdout, _ := sh.exits(0, "put", "k", `<old>\x00`, "--ttl", "1h", "--json")
		must(0, json.Unmarshal([]byte(stdout), &result))
		at := result.Timestamp
		sh.prints("", "put", "k", "new")
		want := fmt.Sprintf(`{"key":"k","value":"<old>\\x00","timestamp":"%d","expires":"%d"}`+"\n", at, at+txn.Timestamp(time.Hour))
		sh.prints(want, "get", "k", "--json", "--at", fmt.Sprint(at))
		sh.with("ORDAIN_JSON=true").prints(want, "scan", "--at", at.Time().Format(time.RFC3339Nano))
		if stdout, _ = sh.exits(0, "txn", "get k; get none", "--json"); !strings.HasPrefix(stdout,
			`{"reads":[{"key":"k","value":"new"},{"key":"none","value":null}],"timestamp":"`) {
			t.Errorf("got %s", stdout)
		}
		if stdout, _ = sh.exits(0, "status", "--json"); !strings.HasPrefix(stdout, `{"serving":true,`) {
			t.Errorf("got %s", stdout)
		}
	})
}

func TestAnIDHoldsAcrossProcesses(t *testing.T) {
	bothWays(t, func(t *testing.T, sh shell) {
		for range 2 {
			sh.prints("", "del", "n", "--id", "reset")
			sh.prints("", "put", "n", "5", "--id", "start")
			sh.prints("n\t6\n", "txn", "add n 1; get n", "--id", "step")
			sh.prints("6\n", "get", "n")
		}
		sh.fails(2, "IDReused", "put", "n", "0", "--id", "step")
	})
}

func TestASlowReaderDoesNotTimeAScanOut(t *testing.T) {
	bothWays(t, func(t *testing.T, sh shell) {
		const count, timeout = 4, time.Second
		for i := range count {
			sh.input(strings.Repeat("v", txn.MaxValueSize)).prints("", "put", fmt.Sprint(i), "--file", "-")
		}
		t.Parallel()
		cmd := sh.command("scan", "--timeout", timeout.String())
		stdout := must(cmd.StdoutPipe())
		must(0, cmd.Start())
		must(stdout.Read(make([]byte, 1)))
		time.Sleep(timeout * 3 / 2)
		lines := strings.Count(string(must(io.ReadAll(stdout))), "\n")
		if err := cmd.Wait(); err != nil || lines != count {
			t.Errorf("got %d lines, %v", lines, err)
		}
	})
}

func TestBenchmarksRun(t *testing.T) {
	addr := startServer(t, t.TempDir()).addr
	for _, args := range [][]string{
		{"bench", "wal", "--records", "300", "--writers", "4", "--size", "1KiB", "--io", "sync"},
		{"bench", "transfer", "--transfers", "300", "--accounts", "10"},
		{"bench", "transfer", "--transfers", "300", "--accounts", "10", "--addr", addr},
		{"bench", "micro", "--transactions", "300", "--keys", "20", "--vshards", "2", "--cross-shard", "0.5", "--rate", "5000"},
		{"bench", "tpcc", "--transactions", "300", "--scale", "0.001", "--addr", addr},
		{"bench", "ycsb", "--operations", "300", "--keys", "200", "--workload", "e", "--addr", addr, "--cpuprofile", t.TempDir() + "/cpu"},
	} {
		var report struct {
			Operations int
			P999       int64 `json:"p999_ns"`
		}
		stdout, _ := newShell(t).exits(0, append(args, "--json")...)
		if err := json.Unmarshal([]byte(stdout), &report); err != nil || report.Operations != 300 || report.P999 == 0 {
			t.Errorf("%q printed %s: %v", args, stdout, err)
		}
	}
	newShell(t).prints("", "scan", "--addr", addr)
}
