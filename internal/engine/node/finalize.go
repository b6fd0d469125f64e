package node

import (
	"cmp"
	"context"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/txn"
)

// Finalize raises the database's active format version to the newest, for good.
// It does nothing if that version is active.
func (n *Node) Finalize(context.Context) error {
	if err := n.CheckWritable(); err != nil {
		return err
	}
	// An error of the step itself would count as a failure of storage.
	var refusal error
	err := n.hostAndWait(func() error {
		switch l := n.layout.Load(); {
		case l.unable() != nil:
			refusal = l.unable()
		case l.ActiveFormat() == format.Newest:
		case isCluster(l.Map):
			refusal = failf(txn.ErrUnavailable, "the cluster's members have not announced format version %d", format.Newest)
		default:
			// The NODE file is durable before any replica learns of the version.
			next := l.Next()
			next.SetFormat(format.Newest)
			return n.adopt(next)
		}
		return nil
	})
	return cmp.Or(err, refusal)
}

// describeFormat takes nil for a node without a database.
func describeFormat(m *cluster.Map) status.Format {
	f := status.Format{Newest: int(format.Newest)}
	if m != nil {
		f.Active = int(m.ActiveFormat())
		f.FinalizeDue = f.Active < f.Newest
	}
	return f
}
