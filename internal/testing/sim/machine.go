package sim

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
	"github.com/ordaindb/ordain/txn"
)

// Dir is where each machine keeps its data.
const Dir = "/data"

// ErrNoReply is what a client gets from a machine that dies or stays silent.
var ErrNoReply error = &txn.Error{Reason: txn.ErrOutcomeUnknown, Message: "the node did not reply"}

var errDown error = &txn.Error{Reason: txn.ErrUnavailable, Message: "the node is down"}

// Machine is a disk and a clock, on which a node runs now and then.
type Machine struct {
	Address string
	// Disk is replaced whenever a run ends.
	Disk *memfs.FS
	// Hook, if set, sees each operation of the disk as memfs.FS.SetHook has it.
	Hook func(memfs.Op) error
	// Slowness multiplies the time that the disk takes.
	Slowness time.Duration
	// Damaged says that the disk has been tampered with, so the node may refuse it.
	Damaged bool

	world *World
	skew  time.Duration
	run   *run
	// ailments outlast a run, as those of a real disk do.
	ailments ailments
	// used is set once a node has opened on the disk.
	used bool
}

// run is one life of a node's process.
type run struct {
	process
	machine *Machine
	disk    *memfs.FS
	// opened is closed once node or err is set, and over when the process has
	// ended as far as anybody else can tell.
	opened, over chan struct{}
	node         *node.Node
	err          error
	closing      bool
	// hurt is set once an operation of its disk was made to fail.
	hurt bool
	// lastVote spares a second check of a vote that goes to several peers.
	lastVote vote
}

func (r *run) isOver() bool { return isClosed(r.over) }

// Node returns the node that runs on the machine, or nil.
func (m *Machine) Node() *node.Node {
	if m.run == nil {
		return nil
	}
	return m.run.node
}

// onNode runs f, which must not wait, in the node's process if there is one.
func (m *Machine) onNode(f func(*run)) {
	switch r := m.run; {
	case r == nil || r.node == nil:
	case r.pausedUntil > m.world.now:
		m.world.schedule(&event{process: &r.process, run: func() { f(r) }}, 0)
	default:
		f(r)
	}
}

// Start starts the node, unless it runs, and returns the error of its Open.
func (m *Machine) Start() error {
	w := m.world
	if m.run == nil {
		m.run = &run{process: process{loop: &w.loop, name: m.Address, skew: m.skew, stalls: w.Stalls},
			machine: m, disk: m.Disk, opened: make(chan struct{}), over: make(chan struct{})}
		m.Disk.SetHook(m.run.operate)
		w.Logf("%s starts", m.Address)
		m.run.Go(m.run.open)
	}
	r := m.run
	if r.Await(r.opened, r.over); r.isOver() && r.err == nil {
		return ErrNoReply
	}
	return r.err
}

func (r *run) open() {
	m, o := r.machine, r.machine.world.Options
	o.FS, o.Runtime, o.Logger = r.disk, &r.process, slog.New(&recorder{run: r})
	if !m.world.embedded {
		o.Network, o.Address = r, m.Address
	}
	n, err := node.Open(Dir, o)
	if err != nil && !r.isOver() {
		r.err = err
		m.world.Logf("%s does not open: %v", m.Address, err)
		m.end(m.Disk.Clone())
	}
	r.node, m.used = n, m.used || !r.isOver()
	close(r.opened)
}

// end makes disk what the run leaves behind. Its tasks cannot be cut short, so
// the node is closed instead, unheard and on a disk of its own that only fails.
// That puts Close to the test in every state there is.
func (m *Machine) end(disk *memfs.FS) {
	r := m.run
	if m.Disk, m.run = disk, nil; r == nil {
		return
	}
	close(r.over)
	r.pausedUntil = 0
	r.Go(func() {
		if r.Await(r.opened, nil); r.node != nil && !r.closing {
			_ = r.close() // Its disk fails by design.
		}
	})
}

func (r *run) close() error {
	r.closing = true
	err := r.node.Close()
	if open := r.disk.OpenFiles(); open > 0 {
		r.loop.fail(fmt.Errorf("%s has %d files open after Close", r.name, open))
	}
	return err
}

// Kill ends the process at once. Its connections close, and the page cache stays.
func (m *Machine) Kill() {
	if m.run != nil {
		m.world.Logf("%s is killed", m.Address)
		m.end(m.Disk.Clone())
		m.world.hangUp(m)
	}
}

// CutPower ends the process silently, and with it some of what was not durable.
func (m *Machine) CutPower() {
	m.world.Logf("%s loses power", m.Address)
	m.end(m.Disk.Crash(m.world.random.Uint64()))
}

// Wipe gives the machine an empty disk.
func (m *Machine) Wipe() {
	m.world.Logf("%s gets an empty disk", m.Address)
	m.end(memfs.New())
	m.Damaged, m.used = false, false
}

// Stop hands the node's leaderships over and closes it, as a signal would.
func (m *Machine) Stop() error {
	r := m.run
	if r == nil || r.node == nil || r.closing {
		m.Kill()
		return ErrNoReply
	}
	m.world.Logf("%s stops", m.Address)
	r.closing = true
	err := m.Call(longestWait, func(ctx context.Context, n *node.Node) error {
		n.Drain(ctx)
		return r.close()
	})
	if m.run == r {
		m.end(m.Disk.Clone())
		m.world.hangUp(m)
	}
	return err
}

// Pause keeps the process from running for d.
func (m *Machine) Pause(d time.Duration) {
	if m.run != nil {
		m.world.Logf("%s pauses for %v", m.Address, d)
		m.run.pausedUntil = m.world.now + d
	}
}

// SetSkew puts the machine's wall clock ahead of the true time by d.
func (m *Machine) SetSkew(d time.Duration) {
	m.world.Logf("%s has a clock that is %v ahead", m.Address, d)
	if m.skew = d; m.run != nil {
		m.run.skew = d
	}
}

// Call runs f in the node's process, as a client's request with a deadline.
// After ErrNoReply, f may still be running.
func (m *Machine) Call(timeout time.Duration, f func(context.Context, *node.Node) error) error {
	w, r := m.world, m.run
	if r == nil || r.node == nil {
		return errDown
	}
	ctx, cancel := context.WithCancel(context.Background())
	ended, err := make(chan struct{}), ErrNoReply
	end := func(with error) {
		if !isClosed(ended) && !r.isOver() {
			err = with
			close(ended)
		}
	}
	defer cancel()
	defer w.outside.After(timeout, cancel)()
	defer w.outside.After(timeout+time.Second, func() { end(ErrNoReply) })()
	r.Go(func() { end(f(ctx, r.node)) })
	w.outside.Await(ended, r.over)
	return err
}
