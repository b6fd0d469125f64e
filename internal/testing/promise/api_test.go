package promise

import (
	"flag"
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"maps"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
)

var pin = flag.Bool("pin", false, "add what is new in the API to api.txt")

const module = "github.com/ordaindb/ordain"

// promised are the packages for users. buf guards the generated one in api.
var promised = []string{"", "/bench", "/client", "/lsm", "/recovery", "/server", "/tuple", "/txn", "/wal"}

// surface is an API as lines, of which a compatible change removes none.
type surface struct {
	lines map[string]bool
	seen  map[*types.TypeName]bool
}

func describe(packages ...*types.Package) []string {
	s := surface{lines: map[string]bool{}, seen: map[*types.TypeName]bool{}}
	for _, p := range packages {
		for _, name := range p.Scope().Names() {
			if o := p.Scope().Lookup(name); o.Exported() {
				s.object(p.Name()+"."+name, o)
			}
		}
	}
	return slices.Sorted(maps.Keys(s.lines))
}

func (s *surface) add(format string, args ...any) { s.lines[fmt.Sprintf(format, args...)] = true }

func (s *surface) object(name string, o types.Object) {
	switch o := o.(type) {
	case *types.Const:
		s.add("%s const %s = %s", name, s.text(o.Type()), o.Val().ExactString())
	case *types.TypeName:
		if named, ok := o.Type().(*types.Named); ok {
			s.named(named)
		} else {
			s.add("%s = %s", name, s.text(types.Unalias(o.Type())))
		}
	default:
		s.add("%s %s", name, s.text(o.Type()))
	}
}

// named also covers a type of an internal package that users can get hold of.
func (s *surface) named(t *types.Named) {
	o := t.Obj()
	if o.Pkg() == nil || !strings.HasPrefix(o.Pkg().Path(), module) || s.seen[o] {
		return
	}
	// Options name these two for the simulator. No user can make or get one.
	if o.Pkg().Name() == "vfs" || o.Pkg().Name() == "sched" {
		return
	}
	s.seen[o] = true
	name := o.Pkg().Name() + "." + o.Name()
	if fields, ok := t.Underlying().(*types.Struct); ok {
		s.add("%s struct", name)
		for f := range fields.Fields() {
			if f.Exported() {
				s.add("%s.%s %s", name, f.Name(), s.text(f.Type()))
			}
		}
	} else {
		s.add("%s %s", name, s.text(t.Underlying()))
	}
	onValue := types.NewMethodSet(t)
	for m := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		if method := m.Obj(); method.Exported() {
			s.add("%s.%s %s", name, method.Name(), s.text(m.Type()))
			if onValue.Lookup(nil, method.Name()) != nil {
				s.add("%s.%s needs no pointer", name, method.Name())
			}
		}
	}
}

// text spells a type without the names of parameters, which may change.
func (s *surface) text(t types.Type) string {
	switch t := types.Unalias(t).(type) {
	case *types.Signature:
		return "func" + s.tuple(t.Params(), t.Variadic()) + " " + s.tuple(t.Results(), false)
	case *types.Interface:
		// One line, since another method would break those who implement it.
		var methods []string
		for m := range t.Methods() {
			methods = append(methods, m.Name()+" "+s.text(m.Type()))
		}
		return "interface{" + strings.Join(methods, "; ") + "}"
	case *types.Named:
		s.named(t)
		for argument := range t.TypeArgs().Types() {
			s.text(argument)
		}
	case interface{ Elem() types.Type }:
		s.text(t.Elem())
	}
	return types.TypeString(t, (*types.Package).Name)
}

func (s *surface) tuple(t *types.Tuple, variadic bool) string {
	var parts []string
	for v := range t.Variables() {
		parts = append(parts, s.text(v.Type()))
	}
	if variadic {
		parts[len(parts)-1] = "..." + parts[len(parts)-1][2:]
	}
	return "(" + strings.Join(parts, ", ") + ")"
}

func without(all, others []string) []string {
	return slices.DeleteFunc(slices.Clone(all), func(line string) bool { return slices.Contains(others, line) })
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func TestTheAPIOnlyGrows(t *testing.T) {
	exports := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) {
		file, err := exec.CommandContext(t.Context(), "go", "list", "-export", "-f", "{{.Export}}", path).Output()
		if err != nil {
			return nil, err
		}
		return os.Open(strings.TrimSpace(string(file)))
	})
	var packages []*types.Package
	for _, path := range promised {
		packages = append(packages, must(exports.Import(module+path)))
	}
	now := describe(packages...)
	pinned := strings.FieldsFunc(string(must(os.ReadFile("api.txt"))), func(r rune) bool { return r == '\n' })
	if gone := without(pinned, now); len(gone) > 0 {
		t.Fatalf("programs that use these would break:\n%s", strings.Join(gone, "\n"))
	}
	if *pin {
		if err := os.WriteFile("api.txt", []byte(strings.Join(now, "\n")+"\n"), 0o644); err != nil {
			t.Fatal(err)
		}
	} else if added := without(now, pinned); len(added) > 0 {
		t.Fatalf("if these are meant as promises, run `go test ./internal/testing/promise -pin`:\n%s", strings.Join(added, "\n"))
	}
}

func TestBreaksAreToldFromAdditions(t *testing.T) {
	const source = "package p; const C = 1; type I interface{ M() }; type t struct{ A int }; type T = t; func (t) V() {}; func F(a int) {}"
	lines := func(source string) []string {
		files := token.NewFileSet()
		return describe(must(new(types.Config).Check(module+"/p", files, []*ast.File{must(parser.ParseFile(files, "", source, 0))}, nil)))
	}
	for change, breaks := range map[[2]string]bool{
		{"C = 1", "C = 2"}: true, {"M()", "M(); N()"}: true, {"A int", "A uint"}: true, {"(t) V", "(*t) V"}: true,
		{"a int", "a, b int"}: true, {"func F", "func G"}: true,
		{"A int", "A, B int"}: false, {"a int", "b int"}: false, {"C = 1", "C, D = 1, 2"}: false,
	} {
		if gone := without(lines(source), lines(strings.Replace(source, change[0], change[1], 1))); len(gone) > 0 != breaks {
			t.Errorf("%q: gone are %q", change, gone)
		}
	}
}
