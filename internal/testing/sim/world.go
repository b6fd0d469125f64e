package sim

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
)

// World is machines, the network between them, and their clients.
type World struct {
	// Options are those of every node that starts, but for what a Machine provides.
	Options  node.Options
	Machines []*Machine
	Weather  Weather
	// Drop, if set, is asked about each frame.
	Drop func(from, to *Machine, frame []byte) bool
	// Stalls is the chance, on the nodes that start, that a task is held up.
	Stalls float64
	// NonMembers says that nodes of different clusters meet, and Alarms that
	// replicas are made to differ. Otherwise either fails the simulation.
	NonMembers, Alarms bool
	// Counts has how often each thing has happened, with each log message.
	Counts map[string]int
	// Trace, if set, gets a line for each of them.
	Trace io.Writer

	loop
	// outside is the process of the clients, the operator and the faults.
	outside  process
	links    map[link]*linkState
	latency  time.Duration
	embedded bool
	// gated is true while a database at version 1 has had no call of Finalize.
	gated bool
	// tenant owns the keys that reads and transactions reach.
	tenant string
}

// Simulate runs script in a new World, and then closes every node. It returns
// a hash of all that happened, which depends on nothing but seed and script,
// and the first thing that went wrong.
func Simulate(seed uint64, script func(*World)) (trace uint64, err error) {
	w := &World{Counts: map[string]int{}, links: map[link]*linkState{}, latency: 400 * time.Microsecond}
	w.random = rand.New(rand.NewPCG(seed, 0))
	w.outside = process{loop: &w.loop, name: "a client"}
	defer func() {
		if cause := recover(); cause != nil && cause != (halt{}) {
			panic(cause)
		}
		trace, err = w.trace, w.failure
	}()
	script(w)
	for _, m := range w.Machines {
		m.end(m.Disk)
	}
	w.drain()
	return 0, nil
}

// Failf ends the simulation with an error. It does not return.
func (w *World) Failf(format string, args ...any) {
	w.fail(fmt.Errorf(format, args...))
	panic(halt{})
}

// Must is Failf, unless err is nil.
func (w *World) Must(err error) {
	if err != nil {
		w.Failf("%w", err)
	}
}

// Logf adds a line to the Trace.
func (w *World) Logf(format string, args ...any) {
	if w.Trace != nil {
		_, _ = fmt.Fprintf(w.Trace, "%10.6f %s\n", w.now.Seconds(), fmt.Sprintf(format, args...)) // A trace is only an aid.
	}
}

// Random returns the source that the seed decides.
func (w *World) Random() *rand.Rand { return w.random }

// Now returns how much time has passed.
func (w *World) Now() time.Duration { return w.now }

// Sleep lets d pass.
func (w *World) Sleep(d time.Duration) { w.outside.sleep(d) }

// Go runs f beside its caller, and returns a function that waits for its end.
func (w *World) Go(f func()) (wait func()) {
	done := make(chan struct{})
	w.outside.Go(func() {
		f()
		close(done)
	})
	return func() { w.outside.Await(done, nil) }
}

// Until waits for lacking to return nil, and fails with what it returns if that
// has not happened within limit.
func (w *World) Until(limit time.Duration, lacking func() error) {
	start := w.now
	for err := lacking(); err != nil; err = lacking() {
		if w.now > start+limit {
			w.Failf("after %v: %w", limit, err)
		}
		w.Sleep(max(time.Millisecond, (w.now-start)/4))
	}
}

// NewMachine adds a machine with an empty disk, and does not start it.
func (w *World) NewMachine() *Machine {
	m := &Machine{Address: fmt.Sprint("n", len(w.Machines)+1), Disk: memfs.New(), world: w}
	w.Machines = append(w.Machines, m)
	return m
}

func (w *World) machineAt(address string) *Machine {
	if i := slices.IndexFunc(w.Machines, func(m *Machine) bool { return m.Address == address }); i >= 0 {
		return w.Machines[i]
	}
	return nil
}

// Embed adds the one machine of a database that has no network, and does not
// start it.
func (w *World) Embed() *Machine {
	w.embedded = true
	return w.NewMachine()
}

// Peers starts empty nodes that are each other's peers.
func (w *World) Peers(nodes int) []*Machine {
	first := len(w.Machines)
	w.Options.Peers = nil
	for range nodes {
		w.Options.Peers = append(w.Options.Peers, w.NewMachine().Address)
	}
	for _, m := range w.Machines[first:] {
		w.Must(m.Start())
	}
	return slices.Clone(w.Machines[first:])
}

// Cluster starts nodes and initialises them, through the first.
func (w *World) Cluster(nodes int, o node.InitOptions) []*Machine {
	peers := w.Peers(nodes)
	w.Must(peers[0].Call(time.Minute, func(ctx context.Context, n *node.Node) error { return n.Init(ctx, o) }))
	return peers
}
