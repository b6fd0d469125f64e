package reader

import (
	"context"
	"errors"
	"time"

	"github.com/ordaindb/ordain/internal/engine/caller"
	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/platform/escape"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

// beginRead checks that a read can be served, and returns its moment.
func (rd *Reader) beginRead(ctx context.Context, o txn.ReadOptions) (*nodestate.Layout, vshard.Moment, error) {
	l, m := rd.state.Layout(), vshard.Moment{At: uint64(o.At)}
	switch {
	case rd.state.Closing.Load():
		return nil, m, errs.Closed()
	case l.Unable() != nil:
		return nil, m, l.Unable()
	case ctx.Err() != nil:
		return nil, m, errs.Because(ctx.Err(), errs.Newf(txn.ErrUnavailable, "the read was not started: %v", ctx.Err()))
	case o.At == 0:
		m.Stale = o.Stale && l.IsCluster()
		return l, m, nil
	case o.Stale:
		return nil, m, errs.Newf(txn.ErrInvalidArgument, "a read is either stale or at a timestamp, not both")
	}
	now := rd.state.Now()
	if m.At > now {
		return l, m, rd.awaitTime(ctx, l, m.At)
	}
	if age := time.Duration(now - m.At); age > rd.config.Retention {
		return nil, m, errs.Newf(txn.ErrSnapshotTooOld, "the timestamp is %v old, and versions are kept for %v", age.Round(time.Millisecond), rd.config.Retention)
	}
	return l, m, nil
}

// awaitTime waits until the wall clock or some vShard's has reached at. A read
// moves clocks to its timestamp, so it must not get ahead of them all. It waits
// only as long as another node's clock may be ahead.
func (rd *Reader) awaitTime(ctx context.Context, l *nodestate.Layout, at uint64) error {
	const longest = 2 * nodestate.MaxSkew
	for waited := time.Duration(0); ; waited += nodestate.PollInterval {
		reached := max(rd.state.Now(), rd.state.NewestClock.Load())
		for i := 0; i < len(l.Hosted) && reached < at && l.Hosted[i].Group < vshard.Sequencer; i++ {
			reached = max(reached, l.Hosted[i].View().Clock)
		}
		switch {
		case at <= reached:
			return nil
		case at-reached > uint64(longest) || waited > longest:
			return errs.Newf(txn.ErrInvalidArgument, "the timestamp %d lies in the future: it is now %d", at, rd.state.Now())
		case !rd.state.Sleep(ctx, nodestate.PollInterval):
			return errs.Because(ctx.Err(), errs.Newf(txn.ErrUnavailable, "the read was not started: %v", ctx.Err()))
		}
	}
}

// recent returns a timestamp that every vShard which is in working order has
// reached, and none has dropped.
func (rd *Reader) recent() uint64 {
	newest := rd.state.NewestClock.Load()
	return max(newest-min(newest, uint64(rd.config.Retention/2)), 1)
}

// canTick reports whether a read at m may move a vShard's clock to the present.
//
// Expiry goes by the log's clock, which stands still on an idle vShard. A read
// that merely hid a value by the wall clock could be followed by a transaction
// that finds it alive, so it has the clock moved first. Where that cannot be
// done, hiding is the best there is.
func (rd *Reader) canTick(m vshard.Moment) bool {
	l := rd.state.Layout()
	if !l.IsCluster() {
		return !rd.state.Full.Load() && rd.state.Failure.Load() == nil
	}
	// The leaders log the tick, whatever this node's disk is like.
	for vShard := range uint16(l.VShards) {
		if leader := l.Leader(vShard); leader.Full && !leader.Yielding {
			return false
		}
	}
	return !m.Stale
}

// Read returns the value of key, or fails with txn.ErrNotFound.
func (rd *Reader) Read(ctx context.Context, key string, o txn.ReadOptions) (txn.Item, error) {
	if err := program.CheckKey(len(key)); err != nil {
		return txn.Item{}, err
	}
	l, moment, err := rd.beginRead(ctx, o)
	if err != nil {
		return txn.Item{}, err
	}
	tenant, err := caller.Of(ctx).StoredTenant()
	if err != nil {
		return txn.Item{}, err
	}
	upper := append(keyspace.AppendKey(make([]byte, 0, len(tenant)+len(key)+2), tenant, key), 0)
	q := pointQuery(l.Routing.OwnerOf(upper[1+len(tenant):len(upper)-1]), upper, moment)
	a, err := rd.queryPoint(ctx, q)
	if len(a.Rows) > 0 && a.Rows[0].Expires != 0 && o.At == 0 {
		if now := rd.state.Now(); a.Rows[0].Expires <= now && rd.canTick(moment) {
			q.At = now
			a, err = rd.query(ctx, q)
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

// pointQuery returns the query for the stored key that is upper without its last byte, a 0.
func pointQuery(group uint16, upper []byte, m vshard.Moment) query {
	span := vshard.Span{Lower: upper[:len(upper)-1], Upper: upper}
	return query{group: group, Moment: m, Fetch: vshard.Fetch{Span: span, Point: true, Count: 1}}
}

func (rd *Reader) queryPoint(ctx context.Context, q query) (answer, error) {
	a, err := rd.query(ctx, q)
	if err != nil && q.At == 0 && errors.Is(err, txn.ErrSnapshotTooOld) {
		// A very short retention has passed the clock that the read had taken, or
		// the key has long been locked for a vShard that is down.
		h := &hold{holder: scanHolder}
		rd.holds.take(h)
		defer rd.holds.release(h)
		if q.Stale {
			q.At = rd.recent()
		}
		return rd.query(ctx, q)
	}
	return a, err
}

// Timestamp returns one at which a read sees all that was acknowledged before
// the call. It is less than a second old, so most of the retention is ahead of it.
func (rd *Reader) Timestamp(ctx context.Context) (txn.Timestamp, error) {
	l, moment, err := rd.beginRead(ctx, txn.ReadOptions{})
	if err != nil {
		return 0, err
	}
	// An empty span waits for no transaction. One that was acknowledged is
	// within the clock of the vShard that answered it.
	s, empty := &Snapshot{reader: rd, fixed: true, hold: hold{holder: scanHolder}}, vshard.Span{Lower: []byte{0}, Upper: []byte{0}}
	if err := s.begin(ctx, l.Routing.All(), empty, moment); err != nil {
		return 0, err
	}
	s.Close()
	// The clock of an idle log stands still. The first read moves it on.
	if now := rd.state.Now(); s.at+uint64(min(time.Second, rd.config.Retention/4)) < now && rd.canTick(moment) {
		return txn.Timestamp(now), nil
	}
	return txn.Timestamp(s.at), nil
}

func item(key string, row *vshard.Row) txn.Item {
	value := row.Data
	if value == nil {
		value = []byte{}
	}
	return txn.Item{Key: key, Value: value, Timestamp: txn.Timestamp(row.Timestamp), Expires: txn.Timestamp(row.Expires)}
}
