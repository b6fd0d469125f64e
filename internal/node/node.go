package node

import (
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/governor"
	"github.com/ordaindb/ordain/internal/metrics"
	"github.com/ordaindb/ordain/internal/sched"
	"github.com/ordaindb/ordain/internal/vfs"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/txn"
)

// Node is an open data directory. It is safe for concurrent use.
type Node struct {
	dir     string
	options Options
	files   vfs.FS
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
	queries    remoteQueries
	holds      holds
	clock      clock

	env      calvin.Env
	governor governor.Governor
	// metrics is nil if nobody has asked for them.
	metrics *metrics.Events

	// failure is set once storage has failed, and full while the disk is.
	failure atomic.Pointer[txn.Error]
	full    atomic.Bool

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

// awaitStart waits until every replica has replayed its log and, if it is its
// group's only member, leads. On a full disk, reads need not wait for that.
func (n *Node) awaitStart() error {
	for {
		changed := n.control.news.next()
		if failure := n.failure.Load(); failure != nil && (errors.Is(failure, txn.ErrNewerFormat) || errors.Is(failure, txn.ErrUnknownProcedure)) {
			return failure.Cause // No transaction is under way yet, so the plain refusal is true.
		} else if failure != nil {
			return failure
		}
		l, started := n.layout.Load(), true
		for _, h := range l.replicas {
			view := h.View()
			alone := len(view.Members.Voters) == 1 && view.Members.Voters[0] == h.id.ID
			started = started && (!alone || view.Ready && (l.leader(h.id.Group).node != 0 || n.log.Stats().Full))
		}
		if started {
			return nil
		}
		n.runtime.Await(changed, nil)
	}
}

// fail stops the node from taking transactions, for good.
func (n *Node) fail(err error) {
	if failure := explainFailure(err); n.failure.CompareAndSwap(nil, failure) {
		n.options.Logger.Error("storage has failed: no more writes are taken", "error", failure)
		n.gateway.failAll(func(*call) error { return failure })
		n.control.news.announce()
	}
}

// Close finishes the transactions under way if it can, and releases all that
// the node holds. Later calls fail with txn.ErrClosed. A callback of Submit
// must not call it.
func (n *Node) Close() error {
	n.closed.Do(func() {
		var errs []error
		if n.hosting.actor != nil {
			n.gateway.close()
			n.awaitParticipants()
			n.closing.Store(true)
			n.control.actor.Call(n.control.stop)
			n.queries.failAll(func(*remoteQuery) bool { return true })
			n.hosting.actor.Call(func() { errs = slices.DeleteFunc(n.closeReplicas(), isSkippedCheckpoint) })
		}
		for i := len(n.release) - 1; i >= 0; i-- {
			errs = append(errs, n.release[i]())
		}
		n.closeErr = Explain(errors.Join(errs...))
	})
	return n.closeErr
}
