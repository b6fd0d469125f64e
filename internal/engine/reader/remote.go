package reader

import (
	"errors"
	"slices"
	"sync"

	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

// Bounds on a page that a peer asks for.
const (
	maxPageRows  = 64 << 10
	maxPageBytes = 4 << 20
)

func (q *query) appendTo(b []byte) []byte {
	b = wire.Uint(b, q.group)
	b = wire.Bytes(b, q.Lower)
	b = wire.Bytes(b, q.Upper)
	b = wire.Bool(b, q.Point)
	b = wire.Bool(b, q.Reverse)
	b = wire.Bool(b, q.Sum)
	b = wire.Bool(b, q.Stale)
	b = wire.Uint(b, q.Count)
	b = wire.Uint(b, q.Bytes)
	return wire.Fixed(b, q.At)
}

func readQuery(in *wire.Reader) (q query) {
	q.group, q.Lower, q.Upper = in.Uint16(), in.Bytes(), in.Bytes()
	q.Point, q.Reverse, q.Sum, q.Stale = in.Bool(), in.Bool(), in.Bool(), in.Bool()
	q.Count, q.Bytes, q.At = min(in.Int(), maxPageRows), min(in.Int(), maxPageBytes), in.Fixed()
	if len(q.Upper) == 0 {
		q.Upper = nil
	}
	return q
}

func (a *answer) appendTo(b []byte) []byte {
	b = wire.Bool(b, a.err == nil)
	if a.err != nil {
		return a.appendError(b)
	}
	b = wire.Fixed(b, a.At)
	b = wire.Fixed(b, a.NextExpiry)
	b = wire.Bool(b, a.More)
	b = wire.Uint(b, a.Count)
	b = wire.Fixed(b, a.Sum)
	for i := range a.Rows {
		b = a.Rows[i].AppendTo(b)
	}
	return b
}

// appendError says whether the snapshot is too old, and then the cause of a
// refusal. A peer that reads no further takes that for a passing trouble.
func (a *answer) appendError(b []byte) []byte {
	b = wire.Bool(b, errors.Is(a.err, lsm.ErrTooOld))
	if refusal, ok := errors.AsType[*txn.Error](errs.Explain(a.err)); ok && a.isRefusal() {
		b = wire.Bytes(b, []byte(refusal.Reason))
		b = wire.Bytes(b, []byte(refusal.Message))
	}
	return b
}

func readError(in *wire.Reader) error {
	if in.Bool() {
		return lsm.ErrTooOld
	}
	reason := in.Bytes()
	message := in.Bytes()
	if in.Err() != nil {
		return vshard.ErrNotNow
	}
	return errs.Newf(txn.Reason(reason), "%s", message)
}

// decodeAnswer takes nil, or anything malformed, for no answer.
func decodeAnswer(data []byte) (a answer) {
	in := wire.NewReader(data)
	if !in.Bool() {
		return answer{err: readError(&in)}
	}
	a.At, a.NextExpiry, a.More, a.Count, a.Sum = in.Fixed(), in.Fixed(), in.Bool(), in.Int(), in.Fixed()
	for in.Len() > 0 {
		a.Rows = append(a.Rows, vshard.ReadRow(&in))
	}
	if in.Err() != nil || a.More && len(a.Rows) == 0 {
		return answer{err: vshard.ErrNotNow}
	}
	return a
}

// openQueries are the questions that replicas, here or on peers, have yet to answer.
type openQueries struct {
	mu   sync.Mutex
	last uint64
	open map[uint64]*openQuery
}

type openQuery struct {
	// Either a peer was asked, or a replica here.
	node    uint16
	replica nodestate.Replica
	age     int
	// done gets a peer's answer, or nil if none came.
	done func([]byte)
}

func (r *openQueries) add(boot uint64, q *openQuery) (id uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.open == nil {
		r.open, r.last = map[uint64]*openQuery{}, boot>>1
	}
	r.last++
	r.open[r.last] = q
	return r.last
}

// take removes a query and returns it, or nil if it has ended.
func (r *openQueries) take(id uint64) *openQuery {
	r.mu.Lock()
	defer r.mu.Unlock()
	q := r.open[id]
	delete(r.open, id)
	return q
}

func (r *openQueries) answer(id uint64, data []byte) {
	if q := r.take(id); q != nil {
		q.done(data)
	}
}

func (r *openQueries) failAll(match func(*openQuery) bool) {
	var ids []uint64
	r.mu.Lock()
	for id, q := range r.open {
		if match(q) {
			ids = append(ids, id)
		}
	}
	r.mu.Unlock()
	slices.Sort(ids)
	for _, id := range ids {
		r.answer(id, nil)
	}
}
