package reader

import (
	"context"
	"slices"
	"time"

	"github.com/ordaindb/ordain/internal/engine/frame"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

// Config is what a Reader needs of its node.
type Config struct {
	State *nodestate.State
	Peers frame.Sender
	// Retention is how long old versions stay readable.
	Retention time.Duration
}

// Reader serves a node's reads.
type Reader struct {
	config  Config
	state   *nodestate.State
	peers   frame.Sender
	queries openQueries
	holds   holds
}

// New returns a Reader with no read under way.
func New(c Config) *Reader { return &Reader{config: c, state: c.State, peers: c.Peers} }

// Tick moves time on by raftlog.TickInterval.
func (rd *Reader) Tick() {
	rd.tickQueries()
	rd.tickHolds()
}

// ReceiveAnswer takes the body of a frame.Answer.
func (rd *Reader) ReceiveAnswer(in *wire.Reader) {
	if id := in.Fixed(); in.Err() == nil {
		rd.queries.answer(id, in.Rest())
	}
}

// PeerLost has the queries that wait for a node asked elsewhere.
func (rd *Reader) PeerLost(node uint16) {
	rd.queries.failAll(func(q *openQuery) bool { return q.node == node })
}

// Close ends the queries under way. The State must be closing.
func (rd *Reader) Close() { rd.queries.failAll(func(*openQuery) bool { return true }) }

// Values returns the current value of a stored key on each of the vShards: the
// zero one where there is none.
func (rd *Reader) Values(ctx context.Context, vShards []uint16, key []byte) ([]lsm.Value, error) {
	if _, _, err := rd.beginRead(ctx, txn.ReadOptions{}); err != nil {
		return nil, err
	}
	values, upper := make([]lsm.Value, len(vShards)), append(slices.Clip(key), 0)
	for i, vShard := range vShards {
		a, err := rd.queryPoint(ctx, pointQuery(vShard, upper, vshard.Moment{}))
		if err != nil {
			return nil, err
		}
		if len(a.Rows) > 0 {
			values[i] = a.Rows[0].Value
		}
	}
	return values, nil
}

// Rows yields the current rows of the stored keys in [lower, upper), which are one tenant's.
func (rd *Reader) Rows(ctx context.Context, lower, upper []byte, reverse bool, yield func([]byte, lsm.Value) bool) error {
	s, span := &Snapshot{reader: rd, reverse: reverse, hold: hold{holder: scanHolder}}, vshard.Span{Lower: lower, Upper: upper}
	if err := s.begin(ctx, ownersOf(span, rd.state.Layout().Routing), span, vshard.Moment{}); err != nil {
		return err
	}
	defer s.Close()
	return s.merge(ctx, func(row *vshard.Row) bool { return yield(row.Key, row.Value) })
}
