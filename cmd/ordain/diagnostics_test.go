package main

import (
	"encoding/json"
	"fmt"
	"strings"
	"syscall"
	"testing"

	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain/internal/testing/relay"
	"github.com/ordaindb/ordain/txn"
)

// failsAsJSON runs a command that must print no result, and one error as JSON.
func (s shell) failsAsJSON(reason txn.Reason, args ...string) (e errorJSON) {
	s.t.Helper()
	code := int(reason.Class())
	message := s.fails(code, "", args...)
	if err := json.Unmarshal([]byte(message), &e); err != nil || e.Reason != reason || e.ExitCode != code || e.Error == "" {
		s.t.Errorf("%q printed %s: %v", args, message, err)
	}
	return e
}

func TestEveryCommandReportsBadUsageAsJSON(t *testing.T) {
	sh := newShell(t)
	var visit func(cmd *cobra.Command)
	visit = func(cmd *cobra.Command) {
		sh.failsAsJSON(txn.ErrInvalidArgument, append(strings.Fields(cmd.CommandPath())[1:], "--colour", "--json")...)
		for _, child := range cmd.Commands() {
			visit(child)
		}
	}
	visit(rootCommand())
	for _, line := range []string{"fetch --json", "--json get", "get k --timeout soon --json", "serve --memory lots --log-format json"} {
		sh.failsAsJSON(txn.ErrInvalidArgument, strings.Fields(line)...)
	}
	sh.with("ORDAIN_JSON=true").failsAsJSON(txn.ErrInvalidArgument, "get")
	sh.with("ORDAIN_JSON=true").fails(2, "ordain: ", "get", "--json=false")
	sh.with("ORDAIN_LOG_FORMAT=json").fails(2, "ordain: ", "get", "--", "--json", "extra")
}

func TestFailuresAndNotesAsJSON(t *testing.T) {
	r := relay.Start(t, startServer(t, t.TempDir()).addr)
	sh := newShell(t, "ORDAIN_ADDR="+r.Addr, "ORDAIN_JSON=true")
	sh.failsAsJSON(txn.ErrNotFound, "get", "k")
	if e := sh.failsAsJSON(txn.ErrNotAnInteger, "txn", "put k x; add k 1"); e.Key != "k" || e.Operation != 2 {
		t.Errorf("got %+v", e)
	}
	var note noteJSON
	if _, text := sh.exits(0, "del", `a\\b`); json.Unmarshal([]byte(text), &note) != nil || note.Note == "" {
		t.Errorf("printed %s", text)
	}
	r.Silent.Store(true)
	if e := sh.failsAsJSON(txn.ErrOutcomeUnknown, "del", "k", "--id", `a\b`, "--literal", "--timeout", "1500ms"); e.ID != `a\b` {
		t.Errorf("got %+v", e)
	}
}

func TestOnlyTheFlagMakesATokenOrCredentialsJSON(t *testing.T) {
	sh := newShell(t, "ORDAIN_JSON=true")
	for command, start := range map[string]string{"token": `{"token":"`, "certs": `{"files":["`} {
		sh.says(0, start, command, "--json")
		if stdout, _ := sh.exits(0, command); strings.Contains(stdout, "{") {
			t.Errorf("%s printed %s", command, stdout)
		}
	}
}

// refusingAddress has a port that is taken, and on which nothing listens.
func refusingAddress(t *testing.T) string {
	socket := must(syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0))
	t.Cleanup(func() { syscall.Close(socket) })
	must(0, syscall.Bind(socket, &syscall.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	return fmt.Sprint("127.0.0.1:", must(syscall.Getsockname(socket)).(*syscall.SockaddrInet4).Port)
}

func TestAServerThatIsDownIsNamedPlainly(t *testing.T) {
	t.Parallel()
	down := refusingAddress(t)
	newShell(t).fails(3, "no server listens at "+down+": start a server", "put", "k", "v", "--addr", down)
	newShell(t).prints("", "put", "k", "v", "--addr", down+","+startServer(t, t.TempDir()).addr)
}
