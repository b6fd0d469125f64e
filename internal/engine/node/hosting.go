package node

import (
	"errors"
	"slices"
	"sync/atomic"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/datadir"
	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/membership"
	"github.com/ordaindb/ordain/internal/engine/metrics"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/vshard"
)

// hosting keeps the directory's identity and its open replicas in step with
// the cluster map.
type hosting struct {
	actor    *sched.Actor
	identity datadir.Identity
	// behind is set while a full disk keeps it from following the map.
	behind atomic.Bool
	// host is that of all replicas.
	host *replicaHost
}

// host runs step on the hosting actor. A full disk only puts it off.
func (n *Node) host(step func() error) {
	n.hosting.actor.Post(func() {
		if n.state.Closing.Load() || n.state.Failure.Load() != nil {
			return
		}
		if err := step(); fault.IsFull(err) {
			n.hosting.behind.Store(true)
		} else if err != nil {
			n.fail(err)
		}
	})
}

func (n *Node) saveIdentity(id datadir.Identity) error {
	if err := datadir.Write(n.files, n.dir, id); err != nil {
		return err
	}
	n.hosting.identity = id
	return nil
}

// publish makes the identity's map and these replicas the node's layout.
func (n *Node) publish(replicas []nodestate.Hosted) {
	n.state.Publish(n.hosting.identity.Map, n.hosting.identity.Token, replicas)
	n.gossip.Refresh()
}

// openReplicas opens those that the identity lists, and then those that are due.
func (n *Node) openReplicas() error {
	id := n.hosting.identity
	if id.Map == nil || id.Map.MemberWith(n.hosting.identity.Token) == nil {
		n.publish(nil)
		return nil
	}
	var opened []nodestate.Hosted
	for _, r := range id.Replicas {
		h, err := n.openReplica(r)
		if err != nil {
			n.publish(opened)
			return err
		}
		opened = append(opened, h)
	}
	n.log.Discard()
	n.publish(opened)
	for _, h := range opened {
		h.Start()
	}
	if n.options.ReadOnly {
		return nil
	}
	err := errors.Join(n.clearLeftovers(), n.follow())
	if fault.IsFull(err) && len(opened) > 0 {
		n.hosting.behind.Store(true)
		return nil
	}
	return err
}

// clearLeftovers finishes deleting the replicas that a crash has left half deleted.
func (n *Node) clearLeftovers() error {
	l := n.state.Layout()
	for _, g := range l.Groups {
		if l.Replica(g.ID) == nil {
			if err := datadir.ClearStore(n.files, n.dir, g.ID); err != nil {
				return err
			}
		}
	}
	return nil
}

// A read-only node recovers and serves as any other does. Its stores keep what
// the log's replay writes in their memtables. Its log still takes entries, as for
// clock ticks, but the file system discards them, and a replica without peers
// never reads one back.
func (n *Node) openReplica(id raftlog.Replica) (nodestate.Hosted, error) {
	o, m := &n.options, n.hosting.identity.Map
	c := vshard.Config{Replica: id, Routes: m.Routes(), Dir: datadir.Store(n.dir, id.Group),
		Store: lsm.Options{Budget: n.budget, FS: n.files, Runtime: n.state.Runtime,
			MemtableSize: o.MemtableSize, TableSize: o.TableSize, NoCompression: o.NoCompression, ReadOnly: o.ReadOnly},
		Log: n.log, Host: n.hosting.host, Runtime: n.state.Runtime, Logger: o.Logger.With("group", cluster.GroupName(id.Group)),
		Epoch: o.Epoch, Retention: o.Retention, Limits: o.Limits, Env: n.env, NoPrefetch: o.NoPrefetch,
		NoSpeculation: o.NoSpeculation, Observe: n.metrics.Observer(metrics.GroupLabel(id.Group)),
		QueueBytes: 2 * o.queueBytes(), CacheBytes: o.cacheBytes(len(m.Groups))}
	if g := m.Group(id.Group); g != nil && !o.ReadOnly {
		c.Bootstrap = g.Bootstrap == id.ID
	}
	r, err := vshard.Open(c)
	return nodestate.Hosted{Group: id.Group, ID: id.ID, Replica: r}, err
}

// follow makes the replicas that the map wants here and that are not here yet.
// They are listed in the identity before they can vote.
func (n *Node) follow() error {
	n.hosting.behind.Store(false)
	l := n.state.Layout()
	var made []nodestate.Hosted
	var err error
	for i := 0; l.Self != 0 && i < len(l.Groups) && err == nil; i++ {
		id := raftlog.Replica{Group: l.Groups[i].ID, ID: l.Groups[i].ReplicaOn(l.Self)}
		if id.ID == 0 || l.Replica(id.Group) != nil {
			continue
		}
		var h nodestate.Hosted
		if err = datadir.ClearStore(n.files, n.dir, id.Group); err == nil {
			h, err = n.openReplica(id)
		}
		if err == nil {
			made = append(made, h)
		}
	}
	if len(made) == 0 {
		return err
	}
	all := slices.Concat(l.Hosted, made)
	if err == nil {
		err = n.list(n.hosting.identity.Map, all)
	}
	for _, h := range made {
		if err == nil {
			h.Start()
		} else {
			_ = h.Close() // It holds nothing, and err says what went wrong.
			h.Forget()
		}
	}
	return err
}

// list makes m and these replicas the identity, and then the layout.
func (n *Node) list(m *cluster.Map, replicas []nodestate.Hosted) error {
	id := datadir.Identity{Token: n.hosting.identity.Token, Map: m}
	for _, h := range replicas {
		id.Replicas = append(id.Replicas, raftlog.Replica{Group: h.Group, ID: h.ID})
	}
	if err := n.saveIdentity(id); err != nil {
		return err
	}
	n.publish(replicas)
	return nil
}

// adopt takes m as the cluster map, if it follows the one that the node has.
func (n *Node) adopt(m *cluster.Map) error {
	l := n.state.Layout()
	m = cluster.Successor(l.Map, m)
	if m == nil {
		return nil
	}
	isMember := m.MemberWith(n.hosting.identity.Token) != nil
	switch {
	case l.Map == nil && !isMember:
		return nil
	case !isMember:
		// Its data stays: after a promotion it may hold what the others lost.
		id := n.hosting.identity
		id.Map = m
		if err := n.saveIdentity(id); err != nil {
			return err
		}
		n.options.Logger.Warn("this node is no longer a member of its cluster")
		return errors.Join(n.closeReplicas()...)
	}
	return n.drop(m, func(h nodestate.Hosted) bool {
		return m.ID != l.ID || m.Group(h.Group) == nil || !m.Group(h.Group).Keeps(h.ID)
	})
}

// drop deletes the replicas that match, with m as the map from then on.
func (n *Node) drop(m *cluster.Map, match func(nodestate.Hosted) bool) error {
	before := n.state.Layout().Hosted
	if err := n.list(m, slices.DeleteFunc(slices.Clone(before), match)); err != nil {
		return err
	}
	var failures []error
	for _, h := range before {
		if match(h) {
			n.options.Logger.Info("deleting a replica that has moved", "group", cluster.GroupName(h.Group))
			failures = append(failures, h.Close(), datadir.ClearStore(n.files, n.dir, h.Group))
			h.Forget()
		}
	}
	return errors.Join(append(failures, n.follow())...)
}

// adoptStoredMap adopts the map that the local metadata replica has applied.
func (n *Node) adoptStoredMap() error {
	r := n.state.Layout().Replica(vshard.Metadata)
	if r == nil {
		return nil
	}
	m, err := membership.StoredMap(r)
	if m == nil || err != nil {
		return err
	}
	return n.adopt(m)
}

// catchUp does what a full disk has put off. A peer sends a newer map again, but
// the stored one may be known to no peer that is left.
func (n *Node) catchUp() error {
	if err := n.adoptStoredMap(); err != nil {
		return err
	}
	return n.follow()
}

// hostAndWait runs step on the hosting actor and returns its error.
func (n *Node) hostAndWait(step func() error) error {
	var err error = errs.Closed()
	n.host(func() error {
		err = step()
		return err
	})
	n.hosting.actor.Call(func() {})
	if failure := n.state.Failure.Load(); failure != nil {
		return failure
	}
	return errs.Explain(err)
}

func (n *Node) changeMap(next func(now *cluster.Map) *cluster.Map) error {
	return n.hostAndWait(func() error { return n.adopt(next(n.state.Layout().Map)) })
}

// takeOver reopens the vShard's store as the bootstrap replica of a new group.
func (n *Node) takeOver(old, promoted *cluster.Map) error {
	return n.hostAndWait(func() error {
		l := n.state.Layout()
		if l.Map != old {
			return nil
		}
		id := n.hosting.identity
		id.Map, id.Replicas = promoted, []raftlog.Replica{{Group: 0, ID: promoted.Groups[0].Bootstrap}}
		if err := n.saveIdentity(id); err != nil {
			return err
		}
		if err := errors.Join(n.closeReplicas()...); err != nil {
			return err
		}
		for _, h := range l.Hosted {
			h.Forget()
		}
		return n.openReplicas()
	})
}

func (n *Node) closeReplicas() (failures []error) {
	replicas := n.state.Layout().Hosted
	n.publish(nil)
	var stuck []nodestate.Hosted
	for _, h := range replicas {
		if h.IsStuck() {
			stuck = append(stuck, h) // It may never close, so it comes last.
		} else {
			failures = append(failures, h.Close())
		}
	}
	for _, h := range stuck {
		failures = append(failures, h.Close())
	}
	return failures
}
