package node

import (
	"errors"
	"slices"
	"sync/atomic"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/datadir"
	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/vshard"
)

// The keys of the metadata group.
const (
	mapKey     = datadir.MapKey
	versionKey = "version"
)

// hosting keeps the directory's identity and its open replicas in step with
// the cluster map.
type hosting struct {
	actor    *sched.Actor
	identity datadir.Identity
	// behind is set while a full disk keeps it from following the map.
	behind atomic.Bool
}

// host runs step on the hosting actor. A full disk only puts it off.
func (n *Node) host(step func() error) {
	n.hosting.actor.Post(func() {
		if n.closing.Load() || n.failure.Load() != nil {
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
func (n *Node) publish(replicas []hosted) {
	old, next := n.layout.Load(), &layout{Map: n.hosting.identity.Map, replicas: slices.Clone(replicas)}
	slices.SortFunc(next.replicas, func(a, b hosted) int { return int(a.id.Group) - int(b.id.Group) })
	if next.Map != nil {
		if member := next.MemberWith(n.token); member != nil {
			next.self = member.ID
		}
		if next.routes, next.leaders = old.routes, old.leaders; old.Map == nil || old.ID != next.ID {
			next.routes, next.leaders = next.Routes(), make([]atomic.Uint64, next.VShards+2)
		}
	}
	n.layout.Store(next)
	n.control.refresh()
}

// openReplicas opens those that the identity lists, and then those that are due.
func (n *Node) openReplicas() error {
	id := n.hosting.identity
	if id.Map == nil || id.Map.MemberWith(n.token) == nil {
		n.publish(nil)
		return nil
	}
	var opened []hosted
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
	err := errors.Join(n.clearLeftovers(), n.follow())
	if fault.IsFull(err) && len(opened) > 0 {
		n.hosting.behind.Store(true)
		return nil
	}
	return err
}

// clearLeftovers finishes deleting the replicas that a crash has left half deleted.
func (n *Node) clearLeftovers() error {
	l := n.layout.Load()
	for _, g := range l.Groups {
		if l.replica(g.ID) == nil {
			if err := datadir.ClearStore(n.files, n.dir, g.ID); err != nil {
				return err
			}
		}
	}
	return nil
}

func (n *Node) openReplica(id raftlog.Replica) (hosted, error) {
	o, m := &n.options, n.hosting.identity.Map
	c := vshard.Config{Replica: id, Routes: m.Routes(), Dir: datadir.Store(n.dir, id.Group),
		Store: lsm.Options{Budget: n.budget, FS: n.files, Runtime: n.runtime,
			MemtableSize: o.MemtableSize, TableSize: o.TableSize, NoCompression: o.NoCompression},
		Log: n.log, Host: (*replicaHost)(n), Runtime: n.runtime, Logger: o.Logger.With("group", cluster.GroupName(id.Group)),
		Epoch: o.Epoch, Retention: o.Retention, Limits: o.Limits, Env: n.env, NoPrefetch: o.NoPrefetch,
		NoSpeculation: o.NoSpeculation, Observe: n.metrics.Observer(groupLabel(id.Group)),
		QueueBytes: 2 * o.queueBytes(), CacheBytes: o.cacheBytes(len(m.Groups))}
	if g := m.Group(id.Group); g != nil {
		c.Bootstrap = g.Bootstrap == id.ID
	}
	r, err := vshard.Open(c)
	return hosted{id: id, Replica: r}, err
}

// follow makes the replicas that the map wants here and that are not here yet.
// They are listed in the identity before they can vote.
func (n *Node) follow() error {
	n.hosting.behind.Store(false)
	l := n.layout.Load()
	var made []hosted
	var err error
	for i := 0; l.self != 0 && i < len(l.Groups) && err == nil; i++ {
		id := raftlog.Replica{Group: l.Groups[i].ID, ID: l.Groups[i].ReplicaOn(l.self)}
		if id.ID == 0 || l.replica(id.Group) != nil {
			continue
		}
		var h hosted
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
	all := slices.Concat(l.replicas, made)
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
func (n *Node) list(m *cluster.Map, replicas []hosted) error {
	id := datadir.Identity{Token: n.token, Map: m}
	for _, h := range replicas {
		id.Replicas = append(id.Replicas, h.id)
	}
	if err := n.saveIdentity(id); err != nil {
		return err
	}
	n.publish(replicas)
	return nil
}

// adopt takes m as the cluster map, if it follows the one that the node has.
func (n *Node) adopt(m *cluster.Map) error {
	l := n.layout.Load()
	member := m.MemberWith(n.token) != nil
	switch {
	case l.Map == nil && member:
	case l.Map == nil, m.ID == l.ID && m.Version <= l.Version, m.ID != l.ID && m.Parent != l.ID, m.VShards != l.VShards:
		return nil
	case !member:
		// Its data stays: after a promotion it may hold what the others lost.
		id := n.hosting.identity
		id.Map = m
		if err := n.saveIdentity(id); err != nil {
			return err
		}
		n.options.Logger.Warn("this node is no longer a member of its cluster")
		return errors.Join(n.closeReplicas()...)
	}
	return n.drop(m, func(h hosted) bool {
		return m.ID != l.ID || m.Group(h.id.Group) == nil || !m.Group(h.id.Group).Keeps(h.id.ID)
	})
}

// drop deletes the replicas that match, with m as the map from then on.
func (n *Node) drop(m *cluster.Map, match func(hosted) bool) error {
	before := n.layout.Load().replicas
	if err := n.list(m, slices.DeleteFunc(slices.Clone(before), match)); err != nil {
		return err
	}
	var errs []error
	for _, h := range before {
		if match(h) {
			n.options.Logger.Info("deleting a replica that has moved", "group", cluster.GroupName(h.id.Group))
			errs = append(errs, h.Close(), datadir.ClearStore(n.files, n.dir, h.id.Group))
			h.Forget()
		}
	}
	return errors.Join(append(errs, n.follow())...)
}

// adoptStoredMap adopts the map that the local metadata replica has applied.
func (n *Node) adoptStoredMap() error {
	r := n.layout.Load().replica(vshard.Metadata)
	if r == nil {
		return nil
	}
	key := keyspace.AppendKey(nil, nil, mapKey)
	page, err := r.Read(vshard.Fetch{Span: vshard.Span{Lower: key}, Point: true, Count: 1}, lsm.Latest)
	if err != nil || len(page.Rows) == 0 {
		return nil // The replica reports its damage, and the peers send the map.
	}
	m, err := cluster.Decode(page.Rows[0].Data)
	if err != nil {
		return err
	}
	return n.adopt(m)
}

func (n *Node) closeReplicas() (errs []error) {
	replicas := n.layout.Load().replicas
	n.publish(nil)
	var stuck []hosted
	for _, h := range replicas {
		if h.isStuck() {
			stuck = append(stuck, h) // It may never close, so it comes last.
		} else {
			errs = append(errs, h.Close())
		}
	}
	for _, h := range stuck {
		errs = append(errs, h.Close())
	}
	return errs
}
