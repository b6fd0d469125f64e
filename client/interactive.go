package client

import (
	"context"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/txn"
)

// Timestamp returns one at which a read sees every transaction that was
// acknowledged before the call.
func (c *Client) Timestamp(ctx context.Context) (txn.Timestamp, error) {
	reply, err := ask(ctx, c, destination{}, func(ctx context.Context, n *node) (*pb.SnapshotResponse, error) {
		return n.service.Snapshot(ctx, &pb.SnapshotRequest{})
	})
	if err != nil {
		return 0, err
	}
	return txn.Timestamp(reply.Timestamp), nil
}

// Begin starts an interactive transaction. Its state is in this process, so it
// outlasts the failure of any node.
func (c *Client) Begin(ctx context.Context, o txn.TxOptions) (*txn.Tx, error) {
	return txn.Begin(ctx, c, o)
}

// Update runs fn in a serializable transaction and commits it, again if there
// is a conflict: see txn.Run.
func (c *Client) Update(ctx context.Context, fn func(tx *txn.Tx) error) error {
	return txn.Run(ctx, c, txn.TxOptions{}, fn)
}

// View runs fn on a snapshot, which takes no locks and blocks no writer.
func (c *Client) View(ctx context.Context, fn func(tx *txn.Tx) error) error {
	return txn.Run(ctx, c, txn.TxOptions{ReadOnly: true}, fn)
}
