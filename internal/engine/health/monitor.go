package health

import (
	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/vfs"
	"github.com/ordaindb/ordain/wal"
)

// Config is what a Monitor looks at.
type Config struct {
	State *nodestate.State
	// Actor owns the Monitor and the Peers.
	Actor *sched.Actor
	Peers Peers
	// Dir is the data directory, on Files.
	Dir   string
	Files *vfs.Patient
	Log   Log
	// Headroom is the free space below which only deletes are taken.
	Headroom   int64
	Procedures exec.Procedures
	// Holds lists the reads here that keep old versions.
	Holds func() []status.Hold
}

// Peers is what a node knows of its cluster: a *membership.Gossip.
type Peers interface {
	IsUp(node uint16) bool
	Describe(l *nodestate.Layout) *status.Cluster
	PeersHolds(l *nodestate.Layout) []status.Hold
	Foreigner() string
	Refresh()
}

// Log is the node's: a *raftlog.Log.
type Log interface {
	Stats() wal.Stats
	Tick() (late int)
}

// Monitor watches one node.
type Monitor struct {
	config Config
	state  *nodestate.State
	ticks  uint64
	disk   disk
	// known has the problems of the last tick.
	known map[problemKey]*knownProblem
}

// New returns a Monitor that knows of no problem.
func New(c Config) *Monitor {
	return &Monitor{config: c, state: c.State, known: map[problemKey]*knownProblem{}}
}

// Tick moves time on by raftlog.TickInterval. It runs on the actor.
func (m *Monitor) Tick() {
	m.ticks++
	m.config.Procedures.Tick()
	m.watchDisk()
	m.watchSpace()
	m.logProblems(m.state.Layout())
}
