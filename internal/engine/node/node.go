package node

import (
	"context"
	"errors"
	"slices"
	"sync"

	"github.com/ordaindb/ordain/internal/engine/datadir"
	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/frame"
	"github.com/ordaindb/ordain/internal/engine/gateway"
	"github.com/ordaindb/ordain/internal/engine/health"
	"github.com/ordaindb/ordain/internal/engine/membership"
	"github.com/ordaindb/ordain/internal/engine/metrics"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/internal/engine/reader"
	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/vfs"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

// The types of the parts that a Node's callers use.
type (
	Request     = gateway.Request
	Session     = gateway.Session
	InitOptions = membership.InitOptions
)

// Node is an open data directory. It is safe for concurrent use.
type Node struct {
	*gateway.Gateway
	*reader.Reader
	*membership.Admin
	gossip  *membership.Gossip
	monitor *health.Monitor
	state   *nodestate.State

	dir     string
	options Options
	files   *vfs.Patient
	log     *raftlog.Log
	budget  *lsm.Budget
	env     exec.Env
	// metrics is nil if nobody has asked for them.
	metrics *metrics.Events
	// release has what Close gives back, in the order of acquisition.
	release []func() error

	hosting hosting
	control control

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
		return nil, errs.Newf(txn.ErrInvalidArgument, "no directory was given")
	}
	n := &Node{dir: dir, options: o}
	err := n.prepare()
	if err == nil {
		err = n.files.Bounded(n.start)
	}
	if err != nil {
		_ = n.Close() // The first error is the one that explains.
		return nil, errs.ExplainOpen(err, o.ReadOnly)
	}
	return n, nil
}

// prepare sets up all that needs no directory.
func (n *Node) prepare() error {
	o := &n.options
	procedures, err := exec.NewProcedures(o.Procedures)
	if err != nil {
		return err
	}
	files, runtime, cores := o.FS, o.Runtime, simulatedCores
	if files == nil {
		if files, err = vfs.NewOS(o.IO); err != nil {
			return errs.Because(err, errs.Newf(txn.ErrNotPermitted, "%v", err))
		}
		n.release = append(n.release, files.Close)
	}
	if runtime == nil {
		system := sched.NewSystem()
		runtime, cores = system, 0
		n.release = append(n.release, infallible(system.Close))
	}
	if o.ReadOnly {
		files = datadir.ReadOnly(files)
	}
	if o.Metrics != nil {
		n.metrics = metrics.New()
	}
	n.files, n.state = vfs.NewPatient(files, runtime), nodestate.New(runtime, o.Logger)
	n.env = exec.Env{Procedures: procedures, Logger: o.Logger,
		Parallel: func(count int, task func(int)) { sched.Parallel(runtime, cores, count, task) }}
	return nil
}

// simulatedCores makes a seeded run the same on every machine.
const simulatedCores = 2

func infallible(f func()) func() error {
	return func() error {
		f()
		return nil
	}
}

func (n *Node) start() error {
	if err := n.openDirectory(); err != nil {
		return err
	}
	n.buildParts()
	var err error
	n.hosting.actor.Call(func() { err = n.openReplicas() })
	if err != nil {
		return err
	}
	n.control.actor.Post(n.tick)
	if err := n.awaitStart(); err != nil {
		return err
	}
	return n.registerMetrics()
}

func (n *Node) buildParts() {
	o, state := &n.options, n.state
	peers := frame.Sender{Network: o.Network, Metrics: n.metrics}
	n.control.actor = sched.NewActor(state.Runtime, n.review)
	n.hosting.actor = sched.NewActor(state.Runtime, func() {})
	n.Reader = reader.New(reader.Config{State: state, Peers: peers, Retention: o.Retention})
	n.gossip = membership.NewGossip(membership.GossipConfig{State: state, Peers: peers, Actor: n.control.actor,
		Procedures: n.env.Procedures.List(), WaitingLimit: o.Limits.Waiting, Protected: n.Protected, PeerLost: n.PeerLost})
	n.Gateway = gateway.New(gateway.Config{State: state, Peers: peers, Reads: n.Reader, Lacks: n.gossip.Lacks, Metrics: n.metrics,
		Env: n.env, Limits: o.Limits, QueueBytes: o.queueBytes(), CrossShard: o.CrossShard, ReadOnly: n.checkWritable()})
	n.Admin = membership.NewAdmin(n.gossip, membership.AdminConfig{Token: n.hosting.identity.Token, Address: o.Address, Peers: o.Peers,
		VShards: o.VShards, Format: o.Format, ChangeMap: n.changeMap, TakeOver: n.takeOver, ExecMetadata: n.ExecMetadata})
	n.hosting.host = &replicaHost{Gateway: n.Gateway, state: state, peers: peers, reader: n.Reader, gossip: n.gossip,
		fail: n.fail, mapStored: func() { n.host(n.adoptStoredMap) }}
	n.monitor = health.New(health.Config{State: state, Actor: n.control.actor, Peers: n.gossip, Dir: n.dir, Files: n.files, Log: n.log,
		Headroom: o.Headroom, Procedures: n.env.Procedures, Holds: n.Holds})
}

// startTicks is how long Open waits for one call of a procedure.
const startTicks = 2 * vshard.StuckTicks

// awaitStart waits until every replica that is its group's only voter has
// replayed its log and leads. On a full disk, reads need not wait for a leader.
// It does not wait for a procedure that never returns: Status has to name that.
func (n *Node) awaitStart() error {
	for {
		changed := n.state.Changes.Next()
		l, started, failure := n.state.Layout(), true, n.state.Failure.Load()
		for _, h := range l.Hosted {
			view := h.View()
			if !slices.Equal(view.Members.Voters, []uint64{h.ID}) {
				continue
			}
			if failure == nil && view.Err != nil {
				failure = errs.ExplainFailure(view.Err)
			}
			started = started && view.Ready && (l.Leader(h.Group).Node != 0 || n.log.Stats().Full)
		}
		switch {
		case failure == nil && (started || n.env.Procedures.Overdue(startTicks) != ""):
			return nil
		case failure == nil:
			n.state.Runtime.Await(changed, nil)
		case errors.Is(failure, txn.ErrNewerFormat), errors.Is(failure, txn.ErrUnknownProcedure), fault.IsShortage(failure):
			return failure.Cause // No transaction is under way yet, so the plain refusal is true.
		default:
			return failure
		}
	}
}

// registerMetrics comes when all that they read is open.
func (n *Node) registerMetrics() error {
	registerer := n.options.Metrics
	if registerer == nil {
		return nil
	}
	collector := n.metrics.Collector(func() metrics.Sample {
		s := n.monitor.Sample()
		s.InboxCalls, s.InboxBytes, s.Classes = n.Load()
		return s
	})
	if err := registerer.Register(collector); err != nil {
		return errs.Because(err, errs.Newf(txn.ErrInvalidArgument, "the metrics could not be registered (%v): "+
			"give each database labels of its own, with prometheus.WrapRegistererWith", err))
	}
	n.release = append(n.release, infallible(func() { registerer.Unregister(collector) }))
	return nil
}

// Status describes the node, and the cluster as the node sees it.
func (n *Node) Status() (status.Report, error) { return n.monitor.Status() }

// Verify is the Reader's, for a cluster.
func (n *Node) Verify(ctx context.Context) ([]reader.Verified, error) {
	if err := n.CheckCluster(); err != nil {
		return nil, err
	}
	return n.Reader.Verify(ctx)
}

// Finalize is the Admin's, for a node that may write.
func (n *Node) Finalize(ctx context.Context) error {
	if err := n.checkWritable(); err != nil {
		return err
	}
	return n.Admin.Finalize(ctx)
}

func (n *Node) checkWritable() error {
	if n.options.ReadOnly {
		return errs.Newf(txn.ErrNotPermitted, "%s is open read-only: to change it, open it again without that option", n.dir)
	}
	return nil
}
