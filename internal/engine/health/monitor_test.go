package health

import (
	"log/slog"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/internal/engine/nodestate/fake"
	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/vfs"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
	"github.com/ordaindb/ordain/wal"
)

// bench is a Monitor, and the log and the peers that it looks at.
type bench struct {
	*Monitor
	runtime *sched.Serial
	disk    *memfs.FS
	replica fake.Replica
	late    int
	logged  strings.Builder
}

type log struct{ late *int }

func (log) Stats() wal.Stats { return wal.Stats{} }
func (l log) Tick() int      { return *l.late }

type peers struct{}

func (peers) IsUp(uint16) bool                           { return true }
func (peers) Describe(*nodestate.Layout) *status.Cluster { return nil }
func (peers) PeersHolds(*nodestate.Layout) []status.Hold { return nil }
func (peers) Foreigner() string                          { return "" }
func (peers) Refresh()                                   {}

func newBench() *bench {
	b := &bench{runtime: sched.NewSerial(1), disk: memfs.New()}
	state := fake.State(b.runtime, fake.Map(3, 1), 1, func(group uint16) nodestate.Replica {
		if group == 0 {
			return &b.replica
		}
		return &fake.Replica{}
	})
	state.Logger = slog.New(slog.NewTextHandler(&b.logged, nil))
	state.SetResponsive([]uint16{2, 3})
	state.Layout().SetLeader(0, nodestate.Leader{Node: 2})
	b.Monitor = New(Config{State: state, Actor: sched.NewActor(b.runtime, func() {}), Peers: peers{}, Dir: "/", Headroom: 1000,
		Files: vfs.NewPatient(b.disk, b.runtime), Log: log{&b.late}, Holds: func() []status.Hold { return nil }})
	return b
}

// pass reports whether the disk counted as stalled at any of the ticks.
func (b *bench) pass(ticks int) (stalled bool) {
	for range ticks {
		b.Tick()
		b.runtime.Run(time.Millisecond)
		stalled = stalled || b.state.Stalled.Load()
	}
	return stalled
}

// write is one that takes that many ticks, and holds a record up or not.
func (b *bench) write(ticks int, holdsRecord bool) (stalled bool) {
	defer b.config.Files.Writes().Begin().End()
	for i := range ticks {
		if holdsRecord {
			b.late = i
		}
		stalled = b.pass(1) || stalled
	}
	b.late = 0
	return stalled
}

func TestDiskIsStalledOnlyIfItHangsOrCrawls(t *testing.T) {
	for name, c := range map[string]struct {
		writes, ticks       int
		holdsRecord, stalls bool
	}{
		"busy":                   {100, 3, true, false},
		"one hiccup":             {1, 9, true, false},
		"a long sync of a table": {1, 100, false, false},
		"hung":                   {1, 12, true, true},
		"crawling":               {5, 6, true, true},
	} {
		b, stalled := newBench(), false
		for range c.writes {
			stalled = b.write(c.ticks, c.holdsRecord) || stalled
		}
		if stalled != c.stalls {
			t.Errorf("%s: stalled is %v", name, stalled)
		}
		if b.pass(recoveryTicks); b.pass(1) {
			t.Errorf("%s: it does not recover", name)
		}
	}
}

func TestEachProblemShowsInTheLogTheStatusAndTheMetrics(t *testing.T) {
	damage := &fault.Corruption{File: "7.sst"}
	for kind, set := range map[string]func(b *bench, on bool){
		status.DiskFull:      func(b *bench, on bool) { b.disk.SetCapacity(map[bool]int64{true: 500}[on]) },
		status.DiskStalled:   func(b *bench, on bool) { b.late = map[bool]int{true: 100}[on] },
		status.ReplicaStuck:  func(b *bench, on bool) { b.replica.IsStuck = on },
		status.Diverged:      func(b *bench, on bool) { b.replica.Shown.Diverged = map[bool]string{true: "it differs"}[on] },
		status.ReplicaFailed: func(b *bench, on bool) { b.replica.Shown.Corruption = map[bool]error{true: damage}[on] },
		status.NoLeader: func(b *bench, on bool) {
			b.state.Layout().SetLeader(0, nodestate.Leader{Node: map[bool]uint16{false: 2}[on]})
		},
	} {
		b := newBench()
		for _, on := range []bool{true, false} {
			set(b, on)
			b.pass(2 * electionTicks)
			report, err := b.Status()
			sample := b.Sample()
			tells := func(p status.Problem) bool { return p.Kind == kind && p.Cause != "" && p.Next != "" }
			if err != nil || report.Serving == on || slices.ContainsFunc(report.Problems, tells) != on || sample.Serving == on {
				t.Fatalf("with %s %v, the status is %+v and the metrics have %+v (%v)", kind, on, report.Problems, sample.Problems, err)
			}
			if on && kind == status.ReplicaFailed && sample.Problems[0].File != damage.File {
				t.Errorf("the metrics do not name the file: %+v", sample.Problems)
			}
		}
		if lines := strings.Count(b.logged.String(), "kind="+kind); lines != 2 {
			t.Errorf("%s is not logged once as it begins and once as it ends:\n%s", kind, b.logged.String())
		}
	}
}
