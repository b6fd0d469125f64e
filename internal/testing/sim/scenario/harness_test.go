package scenario

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"runtime/debug"
	"slices"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/internal/testing/sim"
	"github.com/ordaindb/ordain/txn"
)

var (
	story    = flag.Bool("story", false, "print what happens")
	thorough = flag.Bool("thorough", false, "leave out no operation, and run each scenario with many seeds")
)

// patience is simulated time, so it costs nothing unless it is used.
const patience = 30 * time.Second

func TestMain(m *testing.M) {
	// A simulation makes much garbage, and keeps little.
	debug.SetGCPercent(400)
	os.Exit(m.Run())
}

// world is a sim.World with what the scenarios share.
type world struct{ *sim.World }

// simulate runs script where a few kilobytes roll a segment, flush and compact.
func simulate(seed uint64, script func(world)) error {
	_, err := sim.Simulate(seed, func(w *sim.World) {
		if *story {
			w.Trace = os.Stdout
		}
		o := &w.Options
		o.Memory, o.Headroom, o.NoCompression = 8<<20, 1, true
		o.MemtableSize, o.TableSize, o.SegmentSize, o.LogSize = 8<<10, 8<<10, 32<<10, 64<<10
		script(world{w})
	})
	return err
}

// run runs a scenario with a few seeds, which vary its timing.
func run(t *testing.T, script func(world)) {
	t.Helper()
	for seed := range size(1, 2, 50) {
		if err := simulate(uint64(seed), script); err != nil {
			t.Fatalf("seed %d: %v", seed, err)
		}
	}
}

// size chooses by how much time the tests have.
func size(short, usual, full int) int {
	switch {
	case *thorough:
		return full
	case testing.Short():
		return short
	}
	return usual
}

func (w world) embed(vShards int) *sim.Machine {
	w.Options.VShards = vShards
	m := w.Embed()
	w.Must(m.Start())
	return m
}

// cluster returns nodes that have settled, with three replicas of everything.
func (w world) cluster(nodes, vShards int) []*sim.Machine {
	all := w.Cluster(nodes, node.InitOptions{VShards: vShards})
	w.Converge(all...)
	return all
}

func (w world) require(holds bool, format string, args ...any) {
	if !holds {
		w.Failf(format, args...)
	}
}

func (w world) requireError(err error, reason txn.Reason) {
	w.require(errors.Is(err, reason), "got %v, want %v", err, reason)
}

func exec(m *sim.Machine, timeout time.Duration, t *txn.Txn) (txn.Result, error) {
	return m.Exec(timeout, node.Request{Code: t.Encoded(), ID: t.ID()})
}

// commit runs t, again for as long as it is certainly not applied.
func (w world) commit(m *sim.Machine, t *txn.Txn) (result txn.Result) {
	w.Until(patience, func() (err error) {
		if result, err = exec(m, patience, t); txn.ClassOf(err) != txn.NotApplied {
			w.Must(err)
		}
		return err
	})
	return result
}

func put(key, value string) *txn.Txn { return txn.New().Put(key, txn.String(value)) }

// requireValue waits until m can read key, and fails unless it then has want.
func (w world) requireValue(m *sim.Machine, key, want string) {
	w.Until(patience, func() error {
		got, err := m.Get(patience, key, txn.ReadOptions{})
		w.require(err != nil || got == want, "%s reads %q at %s, want %q", m.Address, got, key, want)
		return err
	})
}

// churn writes enough through m that every log is cut short several times.
func (w world) churn(m *sim.Machine) {
	for i := range 60 {
		w.commit(m, put(fmt.Sprint("churn/", i%16), fmt.Sprintf("%0500d", i)))
		w.Sleep(20 * time.Millisecond)
	}
}

// keyOn returns a key that starts with name and lies on a given vShard.
func keyOn(name string, vShard, of int) string {
	for i := 0; ; i++ {
		if key := fmt.Sprint(name, i); int(routing.Even(of).OwnerOf([]byte(key))) == vShard {
			return key
		}
	}
}

func (w world) status(m *sim.Machine) status.Report {
	s, err := m.Status()
	w.Must(err)
	return s
}

func (w world) group(m *sim.Machine, id uint16) status.Group {
	groups := w.status(m).Cluster.Groups
	return groups[slices.IndexFunc(groups, func(g status.Group) bool { return g.Name == cluster.GroupName(id) })]
}

// member returns the machine that m knows by a node's ID, or nil.
func (w world) member(m *sim.Machine, id int) *sim.Machine {
	for _, n := range w.status(m).Cluster.Nodes {
		if n.ID == id {
			return w.Machines[slices.IndexFunc(w.Machines, func(m *sim.Machine) bool { return m.Address == n.Address })]
		}
	}
	return nil
}

// leader waits until m knows a leader of the group that is none of former.
func (w world) leader(m *sim.Machine, group uint16, former ...*sim.Machine) (at *sim.Machine) {
	w.Until(patience, func() error {
		if at = w.member(m, w.group(m, group).Leader); at == nil || slices.Contains(former, at) {
			return fmt.Errorf("%s knows no new leader of %s", m.Address, cluster.GroupName(group))
		}
		return nil
	})
	return at
}

// hosts returns the machines that have a replica of the group.
func (w world) hosts(m *sim.Machine, group uint16) (all []*sim.Machine) {
	for _, r := range w.group(m, group).Replicas {
		all = append(all, w.member(m, r.Node))
	}
	return all
}

func add(through, m *sim.Machine, timeout time.Duration) error {
	return through.Call(timeout, func(ctx context.Context, n *node.Node) error { return n.Add(ctx, m.Address, false) })
}

func remove(through, m *sim.Machine, timeout time.Duration) error {
	return through.Call(timeout, func(ctx context.Context, n *node.Node) error { return n.Remove(ctx, m.Address) })
}

// agree fails unless the members come to hold the same data, and no lock.
func (w world) agree(members ...*sim.Machine) {
	w.Converge(members...)
	w.Must(members[0].Verify())
}
