package node

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

const (
	defaultReplicas = 3
	// helloRounds is how often a node is greeted before it counts as unreachable.
	helloRounds = 3
)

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
func (n *Node) Init(ctx context.Context, o InitOptions) error {
	others := slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(n.options.Peers))),
		func(address string) bool { return address == n.options.Address })
	if err := n.checkInit(&o, others); err != nil {
		return err
	}
	// The second look finds a peer that was initialised at the same time.
	if _, err := n.greetEmpty(ctx, others); err != nil {
		return err
	}
	if err := n.hostAndWait(func() error { return n.found(o.VShards) }); err != nil {
		return err
	}
	tokens, err := n.greetEmpty(ctx, others)
	if err != nil {
		return err
	}
	return n.reshape(ctx, func(m *cluster.Map, _ map[uint16]bool) error {
		if len(m.Members) > 1 {
			return errInitialised()
		}
		m.Replicas, m.Async = o.Replicas, o.Async
		for i, address := range others {
			m.Add(address, tokens[i])
		}
		for i := range m.Members {
			m.Members[i].Sequences = slices.Contains(o.Sequencers, m.Members[i].Address)
		}
		return nil
	})
}

func errInitialised() error {
	return failf(txn.ErrInvalidArgument, "the cluster has been initialised before: `ordain cluster add` adds a node, "+
		"and `ordain cluster rebalance` finishes a change that was interrupted")
}

func (n *Node) checkInit(o *InitOptions, others []string) error {
	l, nodes := n.layout.Load(), len(others)+1
	if l.Map != nil {
		o.VShards = cmp.Or(o.VShards, l.VShards)
	}
	o.VShards, o.Replicas = cmp.Or(o.VShards, n.options.VShards, 1), cmp.Or(o.Replicas, min(defaultReplicas, nodes))
	stranger := slices.IndexFunc(o.Sequencers, func(a string) bool { return a != n.options.Address && !slices.Contains(others, a) })
	switch {
	case n.options.Network == nil:
		return errNoPeers()
	case l.Map != nil && (len(l.Members) > 1 || l.self == 0):
		return errInitialised()
	case l.Map != nil && o.VShards != l.VShards:
		return failf(txn.ErrInvalidArgument, "this node's database has %d vShards, not %d: only a backup and a restore change their number", l.VShards, o.VShards)
	case o.VShards < 1 || o.VShards > cluster.MaxVShards:
		return failf(txn.ErrInvalidArgument, "%d vShards were asked for, and a database has 1 to %d", o.VShards, cluster.MaxVShards)
	case o.Replicas < 1 || o.Replicas > nodes:
		return failf(txn.ErrInvalidArgument, "%d replicas were asked for, and the node's peers allow 1 to %d", o.Replicas, nodes)
	case stranger >= 0:
		return failf(txn.ErrInvalidArgument, "the sequencer's node %s is not among the peers", o.Sequencers[stranger])
	case len(o.Sequencers) > 0 && (o.Async || o.VShards == 1):
		return failf(txn.ErrInvalidArgument, "the sequencer's nodes can be chosen only in a synchronous cluster with several vShards")
	}
	return nil
}

func errNoPeers() error {
	return failf(txn.ErrInvalidArgument, "the node is not part of a cluster: it was started without --peers")
}

// found makes this node a cluster of one, unless it is one.
func (n *Node) found(vShards int) error {
	l := n.layout.Load()
	var m *cluster.Map
	switch {
	case l.Map == nil:
		m = cluster.New(n.newID(), n.token, vShards)
		m.SetFormat(n.options.Format)
	case isCluster(l.Map):
		return nil
	default:
		m = l.Next()
	}
	self := m.MemberWith(n.token)
	self.Address = n.options.Address
	m.Found(vshard.Metadata, self.ID)
	return n.adopt(m)
}

// hostAndWait runs step on the hosting actor and returns its error.
func (n *Node) hostAndWait(step func() error) error {
	var err error = errClosed()
	n.host(func() error {
		err = step()
		return err
	})
	n.hosting.actor.Call(func() {})
	if failure := n.failure.Load(); failure != nil {
		return failure
	}
	return Explain(err)
}

// greet asks the node at address for its directory's token, and whether that
// holds a database.
func (n *Node) greet(ctx context.Context, address string) (token uint64, used bool, err error) {
	for range helloRounds {
		var reply []byte
		answered := make(chan struct{})
		id := n.queries.add(n.boot, &openQuery{done: func(data []byte) {
			reply = data
			close(answered)
		}})
		if n.closing.Load() {
			return 0, false, errClosed()
		}
		n.options.Network.Send(address, wire.Fixed(n.frame(n.layout.Load(), 0, helloFrame, 8), id))
		if !n.runtime.Await(answered, ctx.Done()) {
			break
		}
		in := wire.NewReader(reply)
		if used, token = in.Bool(), in.Fixed(); in.End() == nil {
			return token, used, nil
		}
	}
	return 0, false, because(ctx.Err(), failf(txn.ErrUnavailable, "no node answers at %s: start it there with `ordain serve --peers`, "+
		"and with a --credential from this cluster's authority if this node has one", address))
}

func (n *Node) greetEmpty(ctx context.Context, addresses []string) (tokens []uint64, err error) {
	for _, address := range addresses {
		token, used, err := n.greet(ctx, address)
		switch {
		case err != nil:
			return nil, err
		case token == n.token || slices.Contains(tokens, token):
			return nil, failf(txn.ErrInvalidArgument, "%s is another address of a node that is among the peers already", address)
		case used:
			return nil, failf(txn.ErrInvalidArgument, "the node at %s already holds a database: run `ordain cluster init` there to keep it, "+
				"or `ordain cluster add` there if this node is to join its cluster", address)
		}
		tokens = append(tokens, token)
	}
	return tokens, nil
}

// administrable says why the cluster cannot be changed or checked from here.
func (n *Node) administrable() error {
	switch l := n.layout.Load(); {
	case n.closing.Load():
		return errClosed()
	case n.options.Network == nil:
		return errNoPeers()
	case l.unable() != nil:
		return l.unable()
	case !isCluster(l.Map):
		return failf(txn.ErrInvalidArgument, "the node's database is not a cluster yet: run `ordain cluster init`")
	}
	return nil
}

// Add makes the empty node at address a member, and moves its share of the
// replicas there. It replaces a member that had the address before.
func (n *Node) Add(ctx context.Context, address string, sequences bool) error {
	if err := n.administrable(); err != nil {
		return err
	}
	token, used, err := n.greet(ctx, address)
	if err != nil {
		return err
	}
	return n.reshape(ctx, func(m *cluster.Map, _ map[uint16]bool) error {
		member := m.MemberWith(token)
		switch {
		case member == nil && used:
			return failf(txn.ErrInvalidArgument, "the node at %s holds a database that is not part of this cluster: start it with an empty directory", address)
		case member == nil:
			member = m.Add(address, token)
		case member.Address != address:
			return failf(txn.ErrInvalidArgument, "%s is another address of the member at %s", address, member.Address)
		}
		member.Leaving, member.Sequences = false, member.Sequences || sequences
		return nil
	})
}

// Remove moves the replicas off the member at address, which may be down, and
// then drops it.
func (n *Node) Remove(ctx context.Context, address string) error {
	if err := n.administrable(); err != nil {
		return err
	}
	return n.reshape(ctx, func(m *cluster.Map, up map[uint16]bool) error {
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
			return failf(txn.ErrInvalidArgument, "no member has the address %s", address)
		case staying < m.Replicas:
			return failf(txn.ErrInvalidArgument, "%d nodes would be left for %d replicas: add a node first", staying, m.Replicas)
		case able < m.Replicas:
			return failf(txn.ErrUnavailable, "only %d of the other nodes are up, and they have to hold %d replicas", able, m.Replicas)
		}
		return nil
	})
}

// Rebalance spreads replicas and leaders evenly. It also finishes a change
// that was interrupted.
func (n *Node) Rebalance(ctx context.Context) error {
	if err := n.administrable(); err != nil {
		return err
	}
	return n.reshape(ctx, func(*cluster.Map, map[uint16]bool) error { return nil })
}

// changeMap stores the next version of the map, as edit makes it. It starts
// again if another change comes first.
func (n *Node) changeMap(ctx context.Context, edit func(*cluster.Map) error) error {
	for {
		l := n.layout.Load()
		next := l.Next()
		if err := edit(next); err != nil {
			return err
		}
		// A map that founds a cluster is ahead of the stored one.
		t := txn.New().Require(txn.Value(versionKey).Le(txn.Int(int64(l.Version)))).
			Put(versionKey, txn.Int(int64(next.Version))).Put(mapKey, txn.Bytes(next.Encode()))
		c := blankCall()
		c.request.Code, c.route = t.Encoded(), route{group: vshard.Metadata, home: vshard.Metadata, access: writes | program.Stores}
		_, err := n.exec(ctx, c)
		if err == nil {
			return n.hostAndWait(func() error { return n.adopt(next) })
		}
		if !errors.Is(err, txn.ErrRequireFailed) {
			return err
		}
		if err := n.until(ctx, func(now *layout) bool { return now.Version > l.Version }); err != nil {
			return err
		}
	}
}
