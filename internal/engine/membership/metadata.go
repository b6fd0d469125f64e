package membership

import (
	"context"
	"errors"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

// versionKey is where the metadata group stores the version of the map.
const versionKey = "version"

// StoredMap returns the map that a replica of the metadata group has applied. It
// returns nil if there is none, or if the replica cannot be read: that reports
// its own corruption, and the peers send the map too.
func StoredMap(r nodestate.Replica) (*cluster.Map, error) {
	key := keyspace.AppendKey(nil, nil, cluster.MapKey)
	page, err := r.Read(vshard.Fetch{Span: vshard.Span{Lower: key}, Point: true, Count: 1}, lsm.Latest)
	if err != nil || len(page.Rows) == 0 {
		return nil, nil
	}
	return cluster.Decode(page.Rows[0].Data)
}

// changeMap stores the next version of the map, as edit makes it. It starts
// again if another change comes first.
func (a *Admin) changeMap(ctx context.Context, edit func(*cluster.Map) error) error {
	for {
		l := a.state.Layout()
		next := l.Next()
		if err := edit(next); err != nil {
			return err
		}
		// A map that founds a cluster is ahead of the stored one.
		t := txn.New().Require(txn.Value(versionKey).Le(txn.Int(int64(l.Version)))).
			Put(versionKey, txn.Int(int64(next.Version))).Put(cluster.MapKey, txn.Bytes(next.Encode()))
		err := a.config.ExecMetadata(ctx, t)
		if err == nil {
			return a.config.ChangeMap(func(*cluster.Map) *cluster.Map { return next })
		}
		if !errors.Is(err, txn.ErrRequireFailed) {
			return err
		}
		if err := a.until(ctx, func(now *nodestate.Layout) bool { return now.Version > l.Version }); err != nil {
			return err
		}
	}
}
