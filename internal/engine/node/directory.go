package node

import (
	"cmp"
	"errors"
	"io/fs"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/datadir"
	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/wal"
)

// openDirectory locks the data directory, and opens its identity and its log.
func (n *Node) openDirectory() error {
	o := &n.options
	if err := n.lockDirectory(); err != nil {
		return err
	}
	n.budget = lsm.NewBudget(o.storeBytes(), 0)
	n.release = append(n.release, infallible(n.budget.Close))

	id, err := datadir.Read(n.files, n.dir)
	isNew := errors.Is(err, fs.ErrNotExist)
	if isNew {
		id = datadir.Identity{Token: n.state.NewID()}
	} else if err != nil {
		return err
	}
	// Nothing is written before this, so a refusal changes no file.
	survey, err := datadir.Examine(n.dir, id, lsm.Options{Budget: n.budget, FS: n.files, Runtime: n.state.Runtime}, n.env)
	if err != nil {
		return err
	}
	n.release = append(n.release, infallible(survey.Closer()))
	if err := n.checkOptionsFit(id); err != nil {
		return err
	}
	if err := n.takeIdentity(id, isNew); err != nil {
		return err
	}
	n.log, err = survey.Histories.Open(datadir.WAL(n.dir),
		wal.Options{FS: n.files, Runtime: n.state.Runtime, SegmentSize: o.SegmentSize, NoCompression: o.NoCompression})
	if err != nil {
		return err
	}
	n.release = append(n.release, n.closeLog)
	return nil
}

func (n *Node) lockDirectory() error {
	if err := n.files.MkdirAll(n.dir); err != nil {
		return errs.ExplainPath(n.dir, err)
	}
	lock, err := n.files.Lock(n.dir)
	if err != nil {
		return errs.ExplainPath(n.dir, err)
	}
	n.release = append(n.release, lock.Close)
	return nil
}

// checkOptionsFit refuses options that are not those of the directory.
func (n *Node) checkOptionsFit(id datadir.Identity) error {
	switch o, m := &n.options, id.Map; {
	case o.ReadOnly && len(id.Replicas) == 0 && (m == nil || !m.IsCluster()):
		return errs.NoDatabase(n.dir)
	case m == nil:
	case o.VShards != 0 && o.VShards != m.VShards:
		return errs.Newf(txn.ErrInvalidArgument, "%s has %d vShards, not %d: only a backup and a restore change their number", n.dir, m.VShards, o.VShards)
	case o.Network == nil && m.IsCluster():
		return errs.Newf(txn.ErrInvalidArgument, "%s belongs to a cluster: serve it with --peers, and reach it with --addr", n.dir)
	case m.IsCluster() && m.MemberWith(id.Token) != nil && m.MemberWith(id.Token).Address != o.Address:
		return errs.Newf(txn.ErrInvalidArgument, "%s belongs to the cluster's node at %s, not at %s", n.dir, m.MemberWith(id.Token).Address, o.Address)
	}
	return nil
}

// takeIdentity makes id the node's, and durable. A node without peers founds a
// database if id has none.
func (n *Node) takeIdentity(id datadir.Identity, isNew bool) error {
	if isNew {
		n.noteOtherFiles()
	}
	founds := id.Map == nil && n.options.Network == nil
	if founds {
		id.Map = cluster.New(n.state.NewID(), id.Token, cmp.Or(n.options.VShards, 1))
		id.Map.SetFormat(n.options.Format)
	}
	n.hosting.identity = id
	if isNew || founds {
		return datadir.Write(n.files, n.dir, id)
	}
	// The last run may have been killed before it made this identity durable.
	return n.files.SyncDir(n.dir)
}

// noteOtherFiles warns of what is most often a mistyped path.
func (n *Node) noteOtherFiles() {
	if others := datadir.OtherFiles(n.files, n.dir); len(others) > 0 {
		n.options.Logger.Warn("making a new database in a directory that holds other files: check that it is the one you meant",
			"dir", n.dir, "files", len(others), "first", others[0])
	}
}
