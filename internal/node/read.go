package node

import (
	"context"
	"errors"
	"time"

	"github.com/ordaindb/ordain/internal/escape"
	"github.com/ordaindb/ordain/internal/keyspace"
	"github.com/ordaindb/ordain/internal/program"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

// beginRead checks that a read can be served, and returns its moment.
func (n *Node) beginRead(ctx context.Context, o txn.ReadOptions) (*layout, vshard.Moment, error) {
	l, m := n.layout.Load(), vshard.Moment{At: uint64(o.At)}
	switch {
	case n.closing.Load():
		return nil, m, errClosed()
	case l.unable() != nil:
		return nil, m, l.unable()
	case ctx.Err() != nil:
		return nil, m, because(ctx.Err(), failf(txn.ErrUnavailable, "the read was not started: %v", ctx.Err()))
	case o.At == 0:
		m.Stale = o.Stale && isCluster(l.Map)
		return l, m, nil
	case o.Stale:
		return nil, m, failf(txn.ErrInvalidArgument, "a read is either stale or at a timestamp, not both")
	}
	now := n.now()
	if m.At > max(now, n.control.newestClock.Load())+uint64(2*maxSkew) {
		return nil, m, failf(txn.ErrInvalidArgument, "the timestamp %d lies in the future: it is now %d", m.At, now)
	}
	if age := time.Duration(now - min(now, m.At)); age > n.options.Retention {
		return nil, m, failf(txn.ErrSnapshotTooOld, "the timestamp is %v old, and versions are kept for %v", age.Round(time.Millisecond), n.options.Retention)
	}
	return l, m, nil
}

// canTick reports whether a read at m may move a vShard's clock to the present.
//
// Expiry goes by the log's clock, which stands still on an idle vShard. A read
// that merely hid a value by the wall clock could be followed by a transaction
// that finds it alive, so it has the clock moved first. Where that cannot be
// done, hiding is the best there is.
func (n *Node) canTick(m vshard.Moment) bool {
	return !m.Stale && !n.full.Load() && n.failure.Load() == nil
}

// Read returns the value of key, or fails with txn.ErrNotFound.
func (n *Node) Read(ctx context.Context, key string, o txn.ReadOptions) (txn.Item, error) {
	if err := program.CheckKey(len(key)); err != nil {
		return txn.Item{}, err
	}
	l, moment, err := n.beginRead(ctx, o)
	if err != nil {
		return txn.Item{}, err
	}
	upper := append(keyspace.AppendKey(make([]byte, 0, len(key)+2), nil, key), 0)
	span := vshard.Span{Lower: upper[:len(upper)-1], Upper: upper}
	q := query{group: keyspace.VShard(span.Lower[1:], l.VShards), Moment: moment, Fetch: vshard.Fetch{Span: span, Point: true, Count: 1}}
	a, err := n.query(ctx, q)
	if err != nil && o.At == 0 && errors.Is(err, txn.ErrSnapshotTooOld) {
		// A very short retention has passed the clock that the read had taken.
		defer n.holds.release(n.holds.take())
		a, err = n.query(ctx, q)
	}
	if len(a.Rows) > 0 && a.Rows[0].Expires != 0 && o.At == 0 {
		if now := n.now(); a.Rows[0].Expires <= now && n.canTick(moment) {
			q.At = now
			a, err = n.query(ctx, q)
		} else if a.Rows[0].Expires <= now {
			a.Rows = nil
		}
	}
	if err != nil {
		return txn.Item{}, err
	}
	if len(a.Rows) == 0 {
		return txn.Item{}, &txn.Error{Reason: txn.ErrNotFound, Message: "no value at the key " + escape.String(key), Key: key}
	}
	return item(key, &a.Rows[0]), nil
}

func item(key string, row *vshard.Row) txn.Item {
	value := row.Data
	if value == nil {
		value = []byte{}
	}
	return txn.Item{Key: key, Value: value, Timestamp: txn.Timestamp(row.Timestamp), Expires: txn.Timestamp(row.Expires)}
}
