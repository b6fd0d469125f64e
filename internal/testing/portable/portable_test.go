package portable

import (
	"bytes"
	"cmp"
	"encoding/json"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// listed is what `go list` says of a package.
type listed struct {
	ImportPath, Dir string
	GoFiles         []string
	ImportMap       map[string]string
	Module          struct{ Main bool }
}

type importer func(path string) *types.Package

func (i importer) Import(path string) (*types.Package, error) { return i(path), nil }

// TestBuildsBeyondLinux checks types from source, since a real build would take
// minutes with a cold cache. Of all systems, Windows lacks the most.
func TestBuildsBeyondLinux(t *testing.T) {
	target := "../../../cmd/ordain"
	if testing.Short() {
		target = "../../../tuple"
	}
	list := exec.CommandContext(t.Context(), "go", "list", "-deps", "-json=ImportPath,Dir,GoFiles,ImportMap,Module", target)
	list.Env, list.Stderr = append(os.Environ(), "GOOS=windows", "GOARCH=amd64", "CGO_ENABLED=0"), t.Output()
	out, err := list.Output()
	if err != nil {
		t.Fatal(err)
	}
	checked := map[string]*types.Package{"unsafe": types.Unsafe}
	for in := json.NewDecoder(bytes.NewReader(out)); in.More(); {
		var p listed
		if err := in.Decode(&p); err != nil {
			t.Fatal(err)
		}
		if checked[p.ImportPath] != nil {
			continue
		}
		if checked[p.ImportPath], err = p.check(checked); err != nil {
			t.Fatal(err)
		}
	}
}

func (p *listed) check(checked map[string]*types.Package) (*types.Package, error) {
	positions := token.NewFileSet()
	var files []*ast.File
	for _, name := range p.GoFiles {
		file, err := parser.ParseFile(positions, filepath.Join(p.Dir, name), nil, parser.SkipObjectResolution)
		if err != nil {
			return nil, err
		}
		files = append(files, file)
	}
	config := types.Config{IgnoreFuncBodies: !p.Module.Main, Importer: importer(func(path string) *types.Package {
		return checked[cmp.Or(p.ImportMap[path], path)]
	})}
	return config.Check(p.ImportPath, positions, files, nil)
}
