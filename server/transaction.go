package server

import (
	"fmt"
	"math"
	"time"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/frontend/script"
	"github.com/ordaindb/ordain/txn"
)

// decodeTransaction brings any of the three forms to the compact one, which
// the engine then validates.
func decodeTransaction(m *pb.Transaction) (node.Request, error) {
	if m == nil {
		return node.Request{}, invalid("the request has no transaction")
	}
	request := node.Request{Code: m.Encoded, ID: string(m.Id), Mode: txn.CrossShard(m.CrossShardTxn)}
	if m.CrossShardTxn < 0 || m.CrossShardTxn > pb.CrossShard_CROSS_SHARD_BEST_EFFORT_NON_ATOMIC {
		return request, invalid(fmt.Sprintf("the cross-shard mode %d is unknown", m.CrossShardTxn))
	}
	if s := m.Session; s != nil {
		if len(s.Id) != len(request.Session.ID) || [16]byte(s.Id) == [16]byte{} || s.Sequence == 0 {
			return request, invalid("a session needs an id of 16 random bytes and a sequence of at least 1")
		}
		request.Session = node.Session{ID: [16]byte(s.Id), Slot: s.Slot, Sequence: s.Sequence}
	}
	var err error
	switch structured, text, compact := len(m.Operations) > 0, m.Script != "", len(m.Encoded) > 0; {
	case !structured && !text:
	case compact || structured && text:
		err = invalid("give only one of operations, script and encoded")
	case structured:
		request.Code, err = encodeOperations(m.Operations)
	default:
		var t *txn.Txn
		if t, err = script.Parse(m.Script); err == nil {
			request.Code = t.Encoded()
		}
	}
	return request, err
}

func invalid(message string) *txn.Error {
	return &txn.Error{Reason: txn.ErrInvalidArgument, Message: message}
}

func put(t *txn.Txn, key []byte, value txn.Expr, ttlNanos uint64) {
	if ttlNanos == 0 {
		t.Put(string(key), value)
		return
	}
	t.PutTTL(string(key), value, duration(ttlNanos))
}

// duration does not wrap around: a negative time to live would delete the key.
func duration(nanos uint64) time.Duration { return time.Duration(min(nanos, math.MaxInt64)) }
