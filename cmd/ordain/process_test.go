package main

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/ordaindb/ordain/txn"
)

// asBinary makes the test binary run main, so that the tests drive the real
// program without a second build, and under the race detector when it is on.
const asBinary = "TEST_AS_ORDAIN"

func TestMain(m *testing.M) {
	if os.Getenv(asBinary) != "" {
		prepareChild()
		main()
		return
	}
	os.Exit(m.Run())
}

// asNobody makes a child of root give up its right to ignore permissions.
const asNobody = "TEST_AS_NOBODY"

// prepareChild also adds two procedures that misbehave.
func prepareChild() {
	const nobody = 65534
	if os.Getenv(asNobody) != "" && os.Geteuid() == 0 {
		must(0, syscall.Setuid(nobody))
	}
	keys := func(txn.Reader, []byte) (txn.Keys, error) { return txn.Keys{Writes: []string{"k"}}, nil }
	procedures = append(procedures,
		txn.Procedure{Name: "hang", Version: 1, Keys: keys, Run: func(txn.Call, []byte) ([]byte, error) {
			fmt.Fprintln(os.Stderr, "the procedure hangs")
			select {}
		}},
		txn.Procedure{Name: "crash", Version: 1, Keys: keys, Run: func(txn.Call, []byte) ([]byte, error) {
			must(0, syscall.Setrlimit(syscall.RLIMIT_CORE, &syscall.Rlimit{}))
			go panic("a bug")
			select {}
		}})
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// shell runs commands with its own environment and input.
type shell struct {
	t     *testing.T
	env   []string
	stdin string
}

func newShell(t *testing.T, env ...string) shell { return shell{t: t, env: env} }

func (s shell) with(env ...string) shell {
	s.env = slices.Concat(s.env, env)
	return s
}

func (s shell) input(stdin string) shell {
	s.stdin = stdin
	return s
}

func (s shell) command(args ...string) *exec.Cmd {
	ctx, cancel := context.WithTimeout(context.Background(), 2*time.Minute)
	s.t.Cleanup(cancel)
	cmd := exec.CommandContext(ctx, must(os.Executable()), args...)
	cmd.Dir, cmd.Stdin = s.t.TempDir(), strings.NewReader(s.stdin)
	cmd.Env = append([]string{asBinary + "=1", "GORACE=atexit_sleep_ms=0 halt_on_error=1", "TMPDIR=" + cmd.Dir}, s.env...)
	return cmd
}

// exits runs a command that must end with the given code.
func (s shell) exits(code int, args ...string) (stdout, stderr string) {
	s.t.Helper()
	var out, diagnostics bytes.Buffer
	cmd := s.command(args...)
	cmd.Stdout, cmd.Stderr = &out, &diagnostics
	if err := cmd.Run(); cmd.ProcessState.ExitCode() != code {
		s.t.Fatalf("%.60q: %v, want exit code %d\n%s", args, err, code, &diagnostics)
	}
	return out.String(), diagnostics.String()
}

// prints runs a command that must succeed with just that output.
func (s shell) prints(want string, args ...string) {
	s.t.Helper()
	if stdout, stderr := s.exits(0, args...); stdout != want || stderr != "" {
		s.t.Errorf("%.60q printed %.200q and %q, want %.200q", args, stdout, stderr, want)
	}
}

// fails runs a command that must print no result, and a message with that text.
func (s shell) fails(code int, text string, args ...string) string {
	s.t.Helper()
	stdout, stderr := s.exits(code, args...)
	if stdout != "" || !strings.Contains(stderr, text) {
		s.t.Errorf("%.60q printed %q and %q, want a message with %q", args, stdout, stderr, text)
	}
	return stderr
}

type serverProcess struct {
	addr   string
	cmd    *exec.Cmd
	stderr *bufio.Reader
}

var listening = regexp.MustCompile(`msg=listening addr=(\S+) .* io=(io_uring|sync) direct_io=(true|false)`)

func startServer(t *testing.T, dir string, flags ...string) *serverProcess {
	t.Helper()
	p := launchServer(t, dir, flags...)
	p.addr = p.await(t, listening)[1]
	return p
}

// launchServer is startServer without the wait.
func launchServer(t *testing.T, dir string, flags ...string) *serverProcess {
	p := &serverProcess{cmd: newShell(t).command(append([]string{"serve", "--dir", dir, "--listen", "127.0.0.1:0"}, flags...)...)}
	p.stderr = bufio.NewReader(must(p.cmd.StderrPipe()))
	must(0, p.cmd.Start())
	t.Cleanup(func() {
		if p.cmd.ProcessState == nil {
			if code, log := p.signal(os.Interrupt); code != 0 {
				t.Errorf("the server ended with code %d:\n%s", code, log)
			}
		}
	})
	return p
}

// await reads the log up to a line that matches, and returns the submatches.
func (p *serverProcess) await(t *testing.T, pattern *regexp.Regexp) []string {
	t.Helper()
	for log := ""; ; {
		line, err := p.stderr.ReadString('\n')
		if log += line; err != nil {
			t.Fatalf("the server ended before it logged %s:\n%s", pattern, log)
		}
		if match := pattern.FindStringSubmatch(line); match != nil {
			return match
		}
	}
}

// signal waits for the end of the server, and returns its exit code and log.
func (p *serverProcess) signal(s os.Signal) (int, string) {
	must(0, p.cmd.Process.Signal(s))
	log := must(io.ReadAll(p.stderr))
	_ = p.cmd.Wait()
	return p.cmd.ProcessState.ExitCode(), string(log)
}

// bothWays runs a test with --dir, and with --addr.
func bothWays(t *testing.T, test func(t *testing.T, sh shell)) {
	t.Run("dir", func(t *testing.T) { test(t, newShell(t, "ORDAIN_DIR="+t.TempDir())) })
	t.Run("addr", func(t *testing.T) { test(t, newShell(t, "ORDAIN_ADDR="+startServer(t, t.TempDir()).addr)) })
}
