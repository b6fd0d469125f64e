package sim

import (
	"flag"
	"fmt"
	"maps"
	"os"
	"runtime/debug"
	"slices"
	"testing"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed to run")
	seedCount = flag.Uint64("seeds", 0, "how many seeds to run, instead of the usual few")
	tracing   = flag.Bool("story", false, "print what happens")
)

func TestMain(m *testing.M) {
	// A seed leaves nothing but garbage, and little of it is live at once.
	debug.SetGCPercent(800)
	os.Exit(m.Run())
}

func TestSeeds(t *testing.T) {
	count := *seedCount
	counts, failures := map[string]int{}, 0
	for seed := *firstSeed; seed < *firstSeed+count && failures < 12; seed++ {
		_, err := Simulate(seed, func(w *World) {
			if w.Counts = counts; *tracing {
				w.Trace = os.Stdout
			}
			Trial(w)
		})
		if err != nil {
			failures++
			t.Errorf("seed %d: %v", seed, err)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		t.Log(fmt.Sprintf("%9d %s", counts[name], name))
	}
}
