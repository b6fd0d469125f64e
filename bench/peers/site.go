package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"github.com/ordaindb/ordain/bench/peers/internal/child"
)

// memory is what every store gets, unless a case is about memory.
const memory = 1 << 30

// harness is what the cases and studies of one run share.
type harness struct {
	*settings
	// root holds all data, and name is the case or study under way.
	root, name string
	// metered has our nodes serve their metrics.
	metered bool
	tools   map[string]string
}

func newHarness(s *settings) (h *harness, err error) {
	parents := []string{os.TempDir(), "/var/tmp"}
	if s.dir != "" {
		parents = []string{s.dir}
	}
	for _, dir := range []string{s.profiles, s.charts} {
		if dir != "" {
			if err := os.MkdirAll(dir, 0o755); err != nil {
				return nil, err
			}
		}
	}
	h = &harness{settings: s, tools: map[string]string{}}
	for _, parent := range parents {
		if h.root, err = makeRoot(parent); err == nil {
			return h, nil
		}
	}
	return nil, fmt.Errorf("%w; choose a directory on a disk with --dir", err)
}

func makeRoot(parent string) (string, error) {
	parent, err := filepath.Abs(parent)
	if err != nil {
		return "", err
	}
	var fs unix.Statfs_t
	if err := unix.Statfs(parent, &fs); err != nil {
		return "", fmt.Errorf("%s: %w", parent, err)
	}
	if kind := uint32(fs.Type); kind == unix.TMPFS_MAGIC || kind == unix.RAMFS_MAGIC {
		return "", fmt.Errorf("%s is in memory, where a sync costs nothing", parent)
	}
	return makeDir(parent, "ordain-peers-")
}

// makeDir makes a new directory that a server under another user can pass.
func makeDir(parent, prefix string) (string, error) {
	dir, err := os.MkdirTemp(parent, prefix)
	if err != nil {
		return "", err
	}
	return dir, os.Chmod(dir, 0o711)
}

// site is where one contender lives: a directory, and all that it has started.
type site struct {
	*harness
	dir string
	// profiled is true for our side, if profiles were asked for.
	profiled bool
	// servers are the processes that it has started, in order.
	servers []*child.Process
	// metrics has the addresses at which our nodes serve theirs.
	metrics []string
	// around, if set, wraps each run.
	around  func(run func() error) error
	closers []func() error
}

func (h *harness) newSite(ours bool) (*site, error) {
	dir, err := makeDir(h.root, "")
	if err != nil {
		return nil, err
	}
	s := &site{harness: h, dir: dir, profiled: ours && h.profiles != ""}
	s.onClose(func() error { return os.RemoveAll(dir) })
	return s, nil
}

func (s *site) path(name string) string { return filepath.Join(s.dir, name) }

func (s *site) onClose(closer func() error) { s.closers = append(s.closers, closer) }

func (s *site) close() (err error) {
	for _, closer := range slices.Backward(s.closers) {
		err = errors.Join(err, closer())
	}
	s.closers = nil
	return err
}

// start runs a server, which stop ends when the site is closed.
func (s *site) start(cmd *exec.Cmd, stop os.Signal) (*child.Process, error) {
	cmd.Dir = s.dir
	p, err := child.Start(cmd, s.path(fmt.Sprintf("%d.log", len(s.servers))))
	if err != nil {
		return nil, err
	}
	s.servers = append(s.servers, p)
	s.onClose(func() error { return p.Stop(stop) })
	return p, nil
}

// missingError says that a peer is not installed, and how to get it.
type missingError string

func (e missingError) Error() string { return string(e) }

// tool builds a program that go.mod names as a tool, once, and returns its path.
func (h *harness) tool(ctx context.Context, path string) (string, error) {
	if binary, built := h.tools[path]; built {
		return binary, nil
	}
	cmd := exec.CommandContext(ctx, "go", "tool", "-n", path)
	var complaint strings.Builder
	cmd.Stderr = &complaint
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("'go tool -n %s', which must run in bench/peers: %w: %s", path, err, strings.TrimSpace(complaint.String()))
	}
	h.tools[path] = strings.TrimSpace(string(out))
	return h.tools[path], nil
}
