package promise

import (
	"regexp"
	"testing"

	// This import keeps the module in go.mod, from which `go mod tidy` would drop it.
	_ "google.golang.org/genproto/protobuf/field_mask"
)

// A dependency of Pebble requires a version of google.golang.org/genproto that
// still holds googleapis/rpc, which gRPC takes from a module of its own. Unless
// go.mod requires a later version, a user who imports the engine first and the
// client later finds that package in both. .ci/run takes those steps for real.
func TestUsersInheritAGenprotoWithoutTheRPCPackages(t *testing.T) {
	const splitOn = "20230530"
	required := regexp.MustCompile(`google\.golang\.org/genproto v0\.0\.0-(\d{8})`).FindStringSubmatch(read("go.mod"))
	if required == nil || required[1] < splitOn {
		t.Errorf("go.mod must require a google.golang.org/genproto of %s or later, and has %q", splitOn, required)
	}
}
