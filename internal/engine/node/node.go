package node

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/datadir"
	"github.com/ordaindb/ordain/internal/engine/governor"
	"github.com/ordaindb/ordain/internal/engine/metrics"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/vfs"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

// Node is an open data directory. It is safe for concurrent use.
type Node struct {
	dir     string
	options Options
	files   vfs.FS
	// patient is files, once the directory is being opened.
	patient *vfs.Patient
	runtime sched.Runtime
	log     *raftlog.Log
	budget  *lsm.Budget
	// release has what Close gives back, in the order of acquisition.
	release []func() error
	// token names the directory, and boot this run of the node.
	token, boot uint64

	layout   atomic.Pointer[layout]
	hosting  hosting
	control  control
	gateway  gateway
	resuming resuming
	// backlogged counts the replicas here at which sequencer epochs queue up.
	backlogged atomic.Int32
	queries    openQueries
	holds      holds
	clock      clock

	env      calvin.Env
	governor governor.Governor
	// metrics is nil if nobody has asked for them.
	metrics *metrics.Events

	// failure is set once storage has failed. full and stalled are true while the
	// disk is full, and while it hangs or is too slow.
	failure       atomic.Pointer[txn.Error]
	full, stalled atomic.Bool

	closing  atomic.Bool
	closed   sync.Once
	closeErr error
}

// Open opens the database in dir, and makes one there if there is none. A node
// that is the only member serves when Open returns.
func Open(dir string, o Options) (*Node, error) {
	if err := o.complete(); err != nil {
		return nil, err
	}
	if dir == "" {
		return nil, failf(txn.ErrInvalidArgument, "no directory was given")
	}
	n := &Node{dir: dir, options: o, files: o.FS, runtime: o.Runtime}
	n.layout.Store(&layout{})
	if err := n.open(); err != nil {
		_ = n.Close() // The first error is the one that explains.
		return nil, n.explainOpen(err)
	}
	return n, nil
}

func (n *Node) open() error {
	if err := n.registerProcedures(); err != nil {
		return err
	}
	if n.options.Metrics != nil {
		n.metrics = metrics.New()
	}
	if n.files == nil {
		files, err := vfs.NewOS(n.options.IO)
		if err != nil {
			return because(err, failf(txn.ErrNotPermitted, "%v", err))
		}
		n.files, n.release = files, append(n.release, files.Close)
	}
	if n.runtime == nil {
		system := sched.NewSystem()
		n.runtime, n.release = system, append(n.release, infallible(system.Close))
	}
	n.boot = n.runtime.Random()
	n.gateway.init(n)
	n.control.init(n)
	n.hosting.actor = sched.NewActor(n.runtime, func() {})
	if n.options.ReadOnly {
		n.files = datadir.ReadOnly(n.files)
	}
	n.patient = vfs.NewPatient(n.files, n.runtime)
	n.files = n.patient
	return n.patient.Bounded(n.start)
}

func (n *Node) start() error {
	if err := n.openDirectory(); err != nil {
		return err
	}
	openReplicas := n.openReplicas
	if n.options.ReadOnly {
		openReplicas = n.openReadOnlyReplicas
	}
	var err error
	n.hosting.actor.Call(func() { err = openReplicas() })
	if err != nil {
		return err
	}
	n.control.actor.Post(n.tick)
	if err := n.awaitStart(); err != nil {
		return err
	}
	return n.registerMetrics()
}

func infallible(f func()) func() error {
	return func() error {
		f()
		return nil
	}
}

// newID returns a random number that is not 0.
func (n *Node) newID() uint64 { return n.runtime.Random() | 1 }

// startTicks is how long Open waits for one call of a procedure.
const startTicks = 2 * vshard.StuckTicks

// awaitStart waits until every replica that is its group's only voter has
// replayed its log and leads. On a full disk, reads need not wait for a leader.
// It does not wait for a procedure that never returns: Status has to name that.
func (n *Node) awaitStart() error {
	for {
		changed := n.control.news.next()
		l, started := n.layout.Load(), true
		failure := n.failure.Load()
		for _, h := range l.replicas {
			view := h.View()
			if !slices.Equal(view.Members.Voters, []uint64{h.id.ID}) {
				continue
			}
			if failure == nil && view.Err != nil {
				failure = explainFailure(view.Err)
			}
			started = started && view.Ready && (l.leader(h.id.Group).node != 0 || n.log.Stats().Full)
		}
		switch {
		case failure == nil && (started || n.env.Procedures.Overdue(startTicks) != ""):
			return nil
		case failure == nil:
			n.runtime.Await(changed, nil)
		case errors.Is(failure, txn.ErrNewerFormat), errors.Is(failure, txn.ErrUnknownProcedure), fault.IsShortage(failure):
			return failure.Cause // No transaction is under way yet, so the plain refusal is true.
		default:
			return failure
		}
	}
}

// fail stops the node from taking transactions, for good.
func (n *Node) fail(err error) {
	if failure := explainFailure(err); n.failure.CompareAndSwap(nil, failure) {
		n.options.Logger.Error("storage has failed: no more writes are taken", "error", failure)
		n.control.refresh()
		n.gateway.failAll(func(*call) error { return failure })
		n.control.news.announce()
	}
}
