package sim

import (
	"flag"
	"maps"
	"os"
	"runtime"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/ordaindb/ordain/internal/testing/history"
	"github.com/ordaindb/ordain/internal/testing/workload"
)

var (
	firstSeed = flag.Uint64("seed", 1, "the first seed to run")
	seedCount = flag.Uint64("seeds", 0, "how many seeds to run, instead of the usual ones")
	story     = flag.Bool("story", false, "print what happens")
	keepGoing = flag.Bool("all", false, "go on after a seed has failed")
)

// usualSeeds are enough for every rare path to run.
const usualSeeds = 150

// rarePaths are what a soak is for. It fails if one never ran.
var rarePaths = []string{
	"installed a snapshot",
	"a snapshot replaces an older state",
	"discarded a speculation",
	"became the leader" + whileWaiting,
	"checkpoint" + whileWaiting,
	"another leader's entries replace some",
	"moving entries that cannot commit to the end of the log",
	"deleting a replica that has moved",
	"storage has failed: no more writes are taken",
	"retry of an unknown outcome",
	"repeat of a commit",
	openRefused,
	voteChecked,
	busyChecked,
	gateChecked,
	finalizeBegins,
	newVersionSeen + nodeFile,
	newVersionSeen + raftRecord,
	newVersionSeen + logEntry,
	newVersionSeen + subBatch,
	newVersionSeen + checkpoint,
	workload.Tally(workload.Declared, history.Unknown),
	workload.Tally(workload.Declared, history.Aborted),
	workload.Tally(workload.Interactive, history.Refused),
}

func TestMain(m *testing.M) {
	// A simulation makes much garbage, and keeps little.
	debug.SetGCPercent(800)
	os.Exit(m.Run())
}

// scenario runs a script, and fails the test with the first thing that goes wrong.
func scenario(t *testing.T, seed uint64, script func(*World)) (trace uint64) {
	t.Helper()
	trace, err := Simulate(seed, func(w *World) {
		if *story {
			w.Trace = os.Stdout
		}
		script(w)
	})
	if err != nil {
		t.Errorf("seed %d: %v", seed, err)
	}
	return trace
}

// runSeeds runs seeds on all cores until one fails, and returns their counts.
func runSeeds(t *testing.T, count uint64) map[string]int {
	var workers sync.WaitGroup
	var taken atomic.Uint64
	each := make([]map[string]int, runtime.GOMAXPROCS(0))
	for i := range each {
		each[i] = map[string]int{}
		workers.Go(func() {
			for n := taken.Add(1); n <= count && (*keepGoing || !t.Failed()); n = taken.Add(1) {
				scenario(t, *firstSeed+n-1, func(w *World) {
					w.Counts = each[i]
					Trial(w)
				})
			}
		})
	}
	workers.Wait()
	for _, counts := range each[1:] {
		for name, n := range counts {
			each[0][name] += n
		}
	}
	return each[0]
}

func TestSeeds(t *testing.T) {
	count := *seedCount
	if count == 0 {
		if count = usualSeeds; testing.Short() {
			count = 6
		}
	}
	counts := runSeeds(t, count)
	if t.Failed() {
		t.Fatal("replay a seed: go test ./internal/testing/sim -run TestSeeds -v -story -seeds 1 -seed SEED")
	}
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		t.Logf("%9d %s", counts[name], name)
	}
	expected := slices.Clone(rarePaths)
	for _, f := range faults() {
		expected = append(expected, "fault: "+f.name)
	}
	for _, s := range sicknesses() {
		expected = append(expected, progressChecked+s.name, problemChecked+s.problem)
	}
	for _, form := range workload.Forms() {
		expected = append(expected, workload.Tally(form, history.Committed))
	}
	for _, name := range expected {
		if counts[name] == 0 && count >= usualSeeds {
			t.Errorf("%d seeds never came to this: %s", count, name)
		}
	}
}

func TestSameSeedGivesSameTrace(t *testing.T) {
	seeds, seen := uint64(12), map[uint64]bool{}
	if testing.Short() {
		seeds = 2
	}
	for seed := range seeds {
		first, second := scenario(t, seed, Trial), scenario(t, seed, Trial)
		if first != second {
			t.Errorf("seed %d gives the traces %016x and %016x", seed, first, second)
		}
		if seen[first] {
			t.Errorf("seed %d gives the trace of another", seed)
		}
		seen[first] = true
	}
}
