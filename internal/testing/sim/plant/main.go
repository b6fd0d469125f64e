// Command plant shows that the simulator's checkers work. It plants one bug at
// a time, in a copy of a source file that only the compiler sees, and runs
// seeds until one fails. It fails if a bug goes unnoticed, or if that seed
// fails without it too.
//
// Run it in the module's root. Arguments choose bugs by a part of their name.
package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
)

func main() {
	seeds := flag.Int("seeds", 3000, "how many seeds a bug gets to show itself")
	flag.Parse()
	tried, missed := 0, 0
	for _, b := range bugs {
		if flag.NArg() > 0 && !slices.ContainsFunc(flag.Args(), func(part string) bool { return strings.Contains(b.name, part) }) {
			continue
		}
		tried++
		verdict, err := b.hunt(*seeds)
		if err != nil {
			verdict = "NOT CAUGHT: " + err.Error()
			missed++
		}
		fmt.Printf("%s\n    %s\n", b.name, verdict)
	}
	if tried == 0 {
		fmt.Fprintln(os.Stderr, "plant: no bug has such a name")
	}
	if tried == 0 || missed > 0 {
		os.Exit(1)
	}
}

// planted returns the source files with the bug in them, by path.
func (b bug) planted(root string) (map[string][]byte, error) {
	files := map[string][]byte{}
	for _, e := range b.edits {
		path, err := filepath.Abs(filepath.Join(root, e.file))
		if err == nil && files[path] == nil {
			files[path], err = os.ReadFile(path)
		}
		if err != nil {
			return nil, err
		}
		if n := bytes.Count(files[path], []byte(e.right)); n != 1 {
			return nil, fmt.Errorf("%s has %q %d times, not once: bring internal/testing/sim/plant/bugs.go up to date", e.file, e.right, n)
		}
		files[path] = bytes.Replace(files[path], []byte(e.right), []byte(e.wrong), 1)
	}
	return files, nil
}

// writeOverlay writes the planted files to dir, and returns the go command's flag for them.
func (b bug) writeOverlay(dir string) (string, error) {
	files, err := b.planted(".")
	if err != nil {
		return "", err
	}
	var overlay struct{ Replace map[string]string }
	overlay.Replace = map[string]string{}
	for path, source := range files {
		overlay.Replace[path] = filepath.Join(dir, fmt.Sprint(len(overlay.Replace), ".go"))
		if err := os.WriteFile(overlay.Replace[path], source, 0o600); err != nil {
			return "", err
		}
	}
	encoded, err := json.Marshal(overlay)
	if err != nil {
		return "", err
	}
	path := filepath.Join(dir, "overlay.json")
	return "-overlay=" + path, os.WriteFile(path, encoded, 0o600)
}

var failedSeed = regexp.MustCompile(`seed (\d+): .{1,140}`)

// hunt returns how the first seed failed.
func (b bug) hunt(seeds int) (verdict string, err error) {
	dir, err := os.MkdirTemp("", "plant")
	if err != nil {
		return "", err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(dir)) }()
	overlay, err := b.writeOverlay(dir)
	if err != nil {
		return "", err
	}
	output, err := runSeeds(overlay, fmt.Sprint("-seeds=", seeds))
	if err == nil {
		return "", fmt.Errorf("%d seeds pass", seeds)
	}
	caught := failedSeed.FindStringSubmatch(output)
	if caught == nil {
		return "", fmt.Errorf("no seed failed, but the test did: %w\n%s", err, output)
	}
	if output, err := runSeeds("-seeds=1", "-seed="+caught[1]); err != nil {
		return "", fmt.Errorf("seed %s fails without the bug too: %w\n%s", caught[1], err, output)
	}
	return "caught by " + strings.TrimSuffix(caught[0], ":"), nil
}

func runSeeds(flags ...string) (string, error) {
	output, err := exec.Command("go", append([]string{"test", "./internal/testing/sim", "-vet=off", "-timeout=0", "-run=^TestSeeds$"}, flags...)...).CombinedOutput()
	return string(output), err
}
