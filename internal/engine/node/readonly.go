package node

import (
	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/datadir"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

// A read-only node recovers and serves as any other does. Its stores keep what
// the log's replay writes in their memtables, and never flush or compact. Its
// log still takes entries, for clock ticks, for transactions that only read and
// for those that a crash left under way, but the file system discards them. A
// replica without peers never reads an entry back that it has appended.

// CheckWritable fails with txn.ErrNotPermitted if the node is read-only.
func (n *Node) CheckWritable() error {
	if n.options.ReadOnly {
		return failf(txn.ErrNotPermitted, "%s is open read-only: to change it, open it again without that option", n.dir)
	}
	return nil
}

// openReadOnlyReplicas opens the replicas that the identity lists.
func (n *Node) openReadOnlyReplicas() error {
	o, identity := &n.options, n.hosting.identity
	var opened []hosted
	for _, id := range identity.Replicas {
		r, err := vshard.Open(vshard.Config{Replica: id, Routes: identity.Map.Routes(), Dir: datadir.Store(n.dir, id.Group),
			Store: lsm.Options{Budget: n.budget, FS: n.files, Runtime: n.runtime, ReadOnly: true},
			Log:   n.log, Host: (*replicaHost)(n), Runtime: n.runtime, Logger: o.Logger.With("group", cluster.GroupName(id.Group)),
			Epoch: o.Epoch, Retention: o.Retention, Limits: o.Limits, Env: n.env, NoPrefetch: o.NoPrefetch,
			Observe: n.metrics.Observer(groupLabel(id.Group)), QueueBytes: 2 * o.queueBytes()})
		if err != nil {
			n.publish(opened)
			return err
		}
		opened = append(opened, hosted{id: id, Replica: r})
	}
	n.log.Discard()
	n.publish(opened)
	for _, h := range opened {
		h.Start()
	}
	return nil
}
