package membership

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

const defaultReplicas = 3

// AdminConfig is what an Admin needs of its node, beside its Gossip.
type AdminConfig struct {
	// Token names the node's directory.
	Token uint64
	// Address is the node's own, and Peers are those that Init makes a cluster of.
	Address string
	Peers   []string
	// VShards and Format are the defaults of a new cluster. Either may be 0.
	VShards int
	Format  format.Version

	// ChangeMap makes the node's directory and replicas follow what next makes of
	// its map, which may be nil. No other change comes between the two.
	ChangeMap func(next func(now *cluster.Map) *cluster.Map) error
	// TakeOver reopens the only vShard as that of the promoted map, unless the
	// node's map is no longer old.
	TakeOver func(old, promoted *cluster.Map) error
	// ExecMetadata runs a transaction on the metadata group.
	ExecMetadata func(ctx context.Context, t *txn.Txn) error
}

// Admin changes a cluster.
type Admin struct {
	config AdminConfig
	state  *nodestate.State
	gossip *Gossip
	// greetings has an *awaitedGreeting for each random number that was sent.
	greetings sync.Map
}

// NewAdmin returns the Admin of the node that g belongs to.
func NewAdmin(g *Gossip, c AdminConfig) *Admin { return &Admin{config: c, state: g.state, gossip: g} }

// InitOptions describe a new cluster. A zero field has its default.
type InitOptions struct {
	// VShards is by default the node's setting, or else 1. Replicas is 3, or
	// the number of nodes if that is less.
	VShards, Replicas int
	// Async makes this node the only voter, and the other replicas learners.
	Async bool
	// Sequencers are the addresses of the nodes that run the sequencer. By
	// default it is placed as a vShard is.
	Sequencers []string
}

// Init makes a cluster of this node and its Peers, which must be empty, and
// returns when it serves. This node may hold a database, which is kept.
func (a *Admin) Init(ctx context.Context, o InitOptions) error {
	others := slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(a.config.Peers))),
		func(address string) bool { return address == a.config.Address })
	if err := a.checkInit(&o, others); err != nil {
		return err
	}
	greetings, err := a.greetEmpty(ctx, others)
	if err != nil {
		return err
	}
	// A new database starts at the newest version that all of its nodes know.
	version := cmp.Or(a.config.Format, format.Newest)
	for i, g := range greetings {
		if l := a.state.Layout(); l.Map != nil && g.newest < l.ActiveFormat() {
			return errTooOld(others[i], g.newest, l.ActiveFormat())
		}
		version = min(version, g.newest)
	}
	if err := a.config.ChangeMap(func(now *cluster.Map) *cluster.Map { return a.clusterOfOne(now, o.VShards, version) }); err != nil {
		return err
	}
	// The second look finds a peer that was initialised at the same time.
	if greetings, err = a.greetEmpty(ctx, others); err != nil {
		return err
	}
	return a.reconfigure(ctx, func(m *cluster.Map, _ map[uint16]bool) error {
		if len(m.Members) > 1 {
			return errInitialised()
		}
		m.Replicas, m.Async = o.Replicas, o.Async
		for i, address := range others {
			if greetings[i].newest < m.ActiveFormat() {
				return errTooOld(address, greetings[i].newest, m.ActiveFormat())
			}
			m.Add(address, greetings[i].token)
		}
		for i := range m.Members {
			m.Members[i].Sequences = slices.Contains(o.Sequencers, m.Members[i].Address)
		}
		return nil
	})
}

func errInitialised() error {
	return errs.Newf(txn.ErrInvalidArgument, "the cluster has been initialised before: `ordain cluster add` adds a node, "+
		"and `ordain cluster rebalance` finishes a change that was interrupted")
}

func (a *Admin) checkInit(o *InitOptions, others []string) error {
	l, nodes := a.state.Layout(), len(others)+1
	if l.Map != nil {
		o.VShards = cmp.Or(o.VShards, l.VShards)
	}
	o.VShards, o.Replicas = cmp.Or(o.VShards, a.config.VShards, 1), cmp.Or(o.Replicas, min(defaultReplicas, nodes))
	outsider := slices.IndexFunc(o.Sequencers, func(address string) bool { return address != a.config.Address && !slices.Contains(others, address) })
	switch {
	case !a.gossip.config.Peers.IsConnected():
		return errNoPeers()
	case l.Map != nil && (len(l.Members) > 1 || l.Self == 0):
		return errInitialised()
	case l.Map != nil && o.VShards != l.VShards:
		return errs.Newf(txn.ErrInvalidArgument, "this node's database has %d vShards, not %d: only a backup and a restore change their number", l.VShards, o.VShards)
	case o.VShards < 1 || o.VShards > cluster.MaxVShards:
		return errs.Newf(txn.ErrInvalidArgument, "%d vShards were asked for, and a database has 1 to %d", o.VShards, cluster.MaxVShards)
	case o.Replicas < 1 || o.Replicas > nodes:
		return errs.Newf(txn.ErrInvalidArgument, "%d replicas were asked for, and the node's peers allow 1 to %d", o.Replicas, nodes)
	case outsider >= 0:
		return errs.Newf(txn.ErrInvalidArgument, "the sequencer's node %s is not among the peers", o.Sequencers[outsider])
	case len(o.Sequencers) > 0 && (o.Async || o.VShards == 1):
		return errs.Newf(txn.ErrInvalidArgument, "the sequencer's nodes can be chosen only in a synchronous cluster with several vShards")
	}
	return nil
}

func errNoPeers() error {
	return errs.Newf(txn.ErrInvalidArgument, "the node is not part of a cluster: it was started without --peers")
}

// clusterOfOne returns the map that makes this node a cluster, unless it is one.
func (a *Admin) clusterOfOne(now *cluster.Map, vShards int, version format.Version) *cluster.Map {
	var m *cluster.Map
	switch {
	case now == nil:
		m = cluster.New(a.state.NewID(), a.config.Token, vShards)
		m.SetFormat(version)
	case now.IsCluster():
		return now
	default:
		m = now.Next()
	}
	self := m.MemberWith(a.config.Token)
	self.Address = a.config.Address
	m.Found(vshard.Metadata, self.ID)
	return m
}

// CheckCluster says why the cluster cannot be changed or checked from here.
func (a *Admin) CheckCluster() error {
	switch l := a.state.Layout(); {
	case a.state.Closing.Load():
		return errs.Closed()
	case !a.gossip.config.Peers.IsConnected():
		return errNoPeers()
	case l.Unable() != nil:
		return l.Unable()
	case !l.IsCluster():
		return errs.Newf(txn.ErrInvalidArgument, "the node's database is not a cluster yet: run `ordain cluster init`")
	}
	return nil
}

// Add makes the empty node at address a member, and moves its share of the
// replicas there. It replaces a member that had the address before.
func (a *Admin) Add(ctx context.Context, address string, sequences bool) error {
	if err := a.CheckCluster(); err != nil {
		return err
	}
	joining, err := a.greet(ctx, address)
	if err != nil {
		return err
	}
	return a.reconfigure(ctx, func(m *cluster.Map, _ map[uint16]bool) error {
		member := m.MemberWith(joining.token)
		switch {
		case member == nil && joining.used:
			return errs.Newf(txn.ErrInvalidArgument, "the node at %s holds a database that is not part of this cluster: start it with an empty directory", address)
		case joining.newest < m.ActiveFormat():
			return errTooOld(address, joining.newest, m.ActiveFormat())
		case member == nil:
			member = m.Add(address, joining.token)
		case member.Address != address:
			return errs.Newf(txn.ErrInvalidArgument, "%s is another address of the member at %s", address, member.Address)
		}
		member.Leaving, member.Sequences = false, member.Sequences || sequences
		return nil
	})
}

// Remove moves the replicas off the member at address, which may be down, and
// then drops it.
func (a *Admin) Remove(ctx context.Context, address string) error {
	if err := a.CheckCluster(); err != nil {
		return err
	}
	return a.reconfigure(ctx, func(m *cluster.Map, up map[uint16]bool) error {
		found, staying, able := false, 0, 0
		for i := range m.Members {
			if member := &m.Members[i]; member.Address == address {
				member.Leaving, found = true, true
			} else if !member.Leaving {
				if staying++; up[member.ID] {
					able++
				}
			}
		}
		switch {
		case !found:
			return errs.Newf(txn.ErrInvalidArgument, "no member has the address %s", address)
		case staying < m.Replicas:
			return errs.Newf(txn.ErrInvalidArgument, "%d nodes would be left for %d replicas: add a node first", staying, m.Replicas)
		case able < m.Replicas:
			return errs.Newf(txn.ErrUnavailable, "only %d of the other nodes are up and can write, and they have to hold %d replicas", able, m.Replicas)
		}
		return nil
	})
}

// Rebalance spreads replicas and leaders evenly. It also finishes a change
// that was interrupted.
func (a *Admin) Rebalance(ctx context.Context) error {
	if err := a.CheckCluster(); err != nil {
		return err
	}
	return a.reconfigure(ctx, func(*cluster.Map, map[uint16]bool) error { return nil })
}
