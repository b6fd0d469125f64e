package node

import (
	"cmp"
	"errors"
	"io/fs"

	"github.com/ordaindb/ordain/internal/cluster"
	"github.com/ordaindb/ordain/internal/datadir"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/wal"
)

// openDirectory locks the data directory, and opens its identity and its log.
func (n *Node) openDirectory() error {
	o := &n.options
	if o.ReadOnly {
		n.files = datadir.ReadOnly(n.files)
	}
	if err := n.files.MkdirAll(n.dir); err != nil {
		return err
	}
	lock, err := n.files.Lock(n.dir)
	if o.ReadOnly && errors.Is(err, fs.ErrNotExist) {
		return errNoDatabase(n.dir)
	} else if err != nil {
		return err
	}
	n.release = append(n.release, lock.Close)
	if err := n.loadIdentity(); err != nil {
		return err
	}
	n.log, err = raftlog.Open(datadir.WAL(n.dir),
		wal.Options{FS: n.files, Runtime: n.runtime, SegmentSize: o.SegmentSize, NoCompression: o.NoCompression})
	if err != nil {
		return err
	}
	n.budget = lsm.NewBudget(o.storeBytes(), 0)
	n.release = append(n.release, infallible(n.budget.Close), n.log.Close)
	return nil
}

func (n *Node) loadIdentity() error {
	o := &n.options
	id, err := datadir.Read(n.files, n.dir)
	changed := errors.Is(err, fs.ErrNotExist)
	if changed {
		id = datadir.Identity{Token: n.newID()}
	} else if err != nil {
		return err
	}
	switch m := id.Map; {
	case o.ReadOnly && len(id.Replicas) == 0 && (m == nil || !isCluster(m)):
		return errNoDatabase(n.dir)
	case m == nil && o.Network == nil:
		id.Map, changed = cluster.New(n.newID(), id.Token, cmp.Or(o.VShards, 1)), true
	case m == nil:
	case o.VShards != 0 && o.VShards != m.VShards:
		return failf(txn.ErrInvalidArgument, "%s has %d vShards, not %d: only a backup and a restore change their number", n.dir, m.VShards, o.VShards)
	case o.Network == nil && isCluster(m):
		return failf(txn.ErrInvalidArgument, "%s belongs to a cluster: serve it with --peers, and reach it with --addr", n.dir)
	case isCluster(m) && m.MemberWith(id.Token) != nil && m.MemberWith(id.Token).Address != o.Address:
		return failf(txn.ErrInvalidArgument, "%s belongs to the cluster's node at %s, not at %s", n.dir, m.MemberWith(id.Token).Address, o.Address)
	}
	n.token, n.hosting.identity = id.Token, id
	if changed {
		return datadir.Write(n.files, n.dir, id)
	}
	if err := datadir.CheckPresent(n.files, n.dir, id); err != nil {
		return err
	}
	// The last run may have been killed before it made this identity durable.
	return n.files.SyncDir(n.dir)
}

func errNoDatabase(dir string) error {
	return failf(txn.ErrInvalidArgument, "%s holds no database: name the directory that has the file NODE", dir)
}
