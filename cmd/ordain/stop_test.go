package main

import (
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/frontend/connlimit"
)

var (
	hanging        = regexp.MustCompile("the procedure hangs")
	servingMetrics = regexp.MustCompile(`msg="serving metrics" addr=(\S+)`)
)

// hang makes the server run a procedure that never returns.
func (p *serverProcess) hang(t *testing.T) {
	caller := newShell(t).command("txn", "call hang 1", "--addr", p.addr)
	must(0, caller.Start())
	t.Cleanup(func() {
		_ = caller.Process.Kill()
		_ = caller.Wait()
	})
	p.await(t, hanging)
}

func TestASignalEndsAServerThatIsStuck(t *testing.T) {
	dir := t.TempDir()
	server := startServer(t, dir, "--stop-timeout", "100ms")
	server.hang(t)
	if code, log := server.signal(syscall.SIGTERM); code != 4 || !strings.Contains(log, "without a clean stop") {
		t.Errorf("while closing: exit code %d:\n%s", code, log)
	}

	server = launchServer(t, dir, "--stop-timeout", "100ms", "--metrics", "127.0.0.1:0")
	monitor := "http://" + server.await(t, servingMetrics)[1]
	server.await(t, hanging)
	wantPage(t, monitor+"/healthz", http.StatusServiceUnavailable, "being opened")
	wantPage(t, monitor+"/metrics", http.StatusOK, "ordain_starting 1")
	if code, log := server.signal(syscall.SIGINT); code != 4 || !strings.Contains(log, `stuck="opening the database"`) {
		t.Errorf("while opening: exit code %d:\n%s", code, log)
	}
}

func TestASecondSignalEndsAServerAtOnce(t *testing.T) {
	server := startServer(t, t.TempDir(), "--stop-timeout", "1h")
	server.hang(t)
	must(0, server.cmd.Process.Signal(syscall.SIGINT))
	server.await(t, regexp.MustCompile("msg=stopping"))
	if code, log := server.signal(syscall.SIGINT); code != 128+int(syscall.SIGINT) {
		t.Errorf("exit code %d:\n%s", code, log)
	}
}

func TestACrashIsNotTakenForBadUsage(t *testing.T) {
	cmd := newShell(t).command("txn", "call crash 1", "--dir", t.TempDir())
	output, _ := cmd.CombinedOutput()
	if cmd.ProcessState.Sys().(syscall.WaitStatus).Signal() != syscall.SIGABRT || !strings.Contains(string(output), "panic: a bug") {
		t.Errorf("%v:\n%.500s", cmd.ProcessState, output)
	}
}

func TestSilentConnectionsToTheMonitorKeepNobodyWaiting(t *testing.T) {
	server := launchServer(t, t.TempDir(), "--metrics", "127.0.0.1:0")
	addr := server.await(t, servingMetrics)[1]
	server.await(t, listening)
	var silent []net.Conn
	for range connlimit.MetricsLimit() + 1 {
		conn := must(net.Dial("tcp", addr))
		defer conn.Close()
		silent = append(silent, conn)
	}
	wantPage(t, "http://"+addr+"/healthz", http.StatusOK, "serving")
	must(0, silent[0].SetReadDeadline(time.Now().Add(monitorTimeout/2)))
	if _, err := silent[0].Read(make([]byte, 1)); !errors.Is(err, io.EOF) {
		t.Errorf("the oldest connection did not give way: %v", err)
	}
	if code, log := server.signal(os.Interrupt); code != 0 {
		t.Errorf("exit code %d:\n%s", code, log)
	}
}
