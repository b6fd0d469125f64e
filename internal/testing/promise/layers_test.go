package promise

import (
	"os/exec"
	"slices"
	"strings"
	"testing"
)

const modulePath = "github.com/ordaindb/ordain"

// layers lists the folders of each, the lowest first. A package may import those
// of its own layer and of lower ones.
var layers = [][]string{
	{"internal/platform"},
	{"wal", "lsm"},
	{"txn", "tuple", "calvin", "raftlog", "vshard", "internal/engine"},
	{"", "recovery"},
	{"api", "client", "server", "internal/frontend"},
	{"internal/testing"},
	{"bench", "cmd", "examples"},
}

// layerOf returns -1 for a package that is in none.
func layerOf(importPath string) int {
	path := strings.TrimPrefix(strings.TrimPrefix(importPath, modulePath), "/")
	return slices.IndexFunc(layers, func(folders []string) bool {
		return slices.ContainsFunc(folders, func(folder string) bool { return path == folder || strings.HasPrefix(path, folder+"/") })
	})
}

// misplaced takes a line for each package: its path, and then its imports.
func misplaced(listing string) (faults []string) {
	for line := range strings.Lines(listing) {
		importer, imports, _ := strings.Cut(strings.TrimSpace(line), " ")
		if layerOf(importer) < 0 {
			faults = append(faults, importer+" is in no layer")
			continue
		}
		for imported := range strings.FieldsSeq(imports) {
			if strings.HasPrefix(imported, modulePath) && layerOf(imported) > layerOf(importer) {
				faults = append(faults, importer+" imports "+imported+", which is in a higher layer")
			}
		}
	}
	return faults
}

func TestImportsPointDown(t *testing.T) {
	listing, err := exec.Command("go", "list", "-f", `{{.ImportPath}} {{join .Imports " "}}`, modulePath+"/...").Output()
	if err != nil || !strings.Contains(string(listing), modulePath+"/lsm ") {
		t.Fatalf("the packages were not listed: %v", err)
	}
	for _, fault := range misplaced(string(listing)) {
		t.Error(fault)
	}
	for _, planted := range []string{modulePath + "/vshard " + modulePath + "/client", modulePath + "/internal/loose"} {
		if len(misplaced(planted)) != 1 {
			t.Errorf("%q passes", planted)
		}
	}
}
