package main

import (
	"bufio"
	"encoding/json"
	"io"
	"net/http"
	"runtime"
	"strings"
	"syscall"
	"testing"

	"github.com/spf13/cobra"
)

func TestEveryCommandHasExamplesWhoseFlagsExist(t *testing.T) {
	var visit func(cmd *cobra.Command)
	visit = func(cmd *cobra.Command) {
		if !strings.Contains(cmd.Example, cmd.CommandPath()) {
			t.Errorf("%s has no example", cmd.CommandPath())
		}
		for line := range strings.Lines(cmd.Example) {
			for _, call := range strings.Split(line, " ordain ")[1:] {
				args := strings.Fields(call)
				shown, _, _ := cmd.Root().Find(args)
				for _, arg := range args {
					if name, isFlag := strings.CutPrefix(arg, "--"); isFlag && shown.Flag(name) == nil {
						t.Errorf("%s has no flag %s", shown.CommandPath(), arg)
					}
				}
			}
		}
		for _, child := range cmd.Commands() {
			visit(child)
		}
	}
	visit(rootCommand())
}

func TestVersionAndCompletion(t *testing.T) {
	sh := newShell(t)
	for line, want := range map[string]string{
		"version":                 runtime.Version(),
		"--version":               "formats 1 to 2, " + runtime.Version(),
		"version --json":          `"platform":"` + runtime.GOOS,
		"completion bash":         "__start_ordain",
		"__complete clu":          "cluster",
		"__complete get --sta":    "--stale",
		"__complete serve --io u": "uring",
	} {
		if stdout, _ := sh.exits(0, strings.Fields(line)...); !strings.Contains(stdout, want) {
			t.Errorf("%s printed %.200q", line, stdout)
		}
	}
}

func TestAServerLogsJSONServesMetricsAndStopsCleanly(t *testing.T) {
	cmd := newShell(t).command("serve", "--listen", "127.0.0.1:0", "--log-format", "json", "--metrics", "127.0.0.1:0")
	lines := bufio.NewScanner(must(cmd.StderrPipe()))
	must(0, cmd.Start())
	var record struct{ Level, Msg, Addr string }
	var monitor string
	for lines.Scan() {
		if err := json.Unmarshal(lines.Bytes(), &record); err != nil {
			t.Errorf("%s: %v", lines.Text(), err)
		}
		if record.Msg == "serving metrics" {
			monitor = "http://" + record.Addr
		}
		if record.Msg == "listening" {
			newShell(t).prints("", "put", "k", "v", "--addr", record.Addr)
			wantPage(t, monitor+"/metrics", http.StatusOK, `ordain_admissions_total{outcome="admitted"} 1`)
			wantPage(t, monitor+"/healthz", http.StatusOK, "serving")
			wantPage(t, monitor+"/debug/pprof/goroutine?debug=1", http.StatusOK, "goroutine profile")
			must(0, cmd.Process.Signal(syscall.SIGTERM))
		}
	}
	if err := cmd.Wait(); err != nil || record.Msg != "stopped" {
		t.Errorf("the server ended with %v, after %+v", err, record)
	}
}

func wantPage(t *testing.T, url string, code int, want string) {
	t.Helper()
	response := must(http.Get(url))
	defer response.Body.Close()
	if page := string(must(io.ReadAll(response.Body))); response.StatusCode != code || !strings.Contains(page, want) {
		t.Errorf("%s: %s, and no %s in %.200s", url, response.Status, want, page)
	}
}
