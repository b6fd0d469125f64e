package node

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/ordaindb/ordain/internal/cluster"
	"github.com/ordaindb/ordain/internal/wire"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

const (
	// remoteTicks is how long a peer has to answer a query.
	remoteTicks = 15
	// Bounds on a page that a peer asks for.
	maxPageRows  = 64 << 10
	maxPageBytes = 4 << 20
)

// query is one read of one vShard.
type query struct {
	group uint16
	vshard.Fetch
	vshard.Moment
	// node, if not 0, is the only node to ask.
	node uint16
}

type answer struct {
	vshard.Instant
	vshard.Page
	err error
}

// mayPass reports whether asking again, or elsewhere, could help.
func (a *answer) mayPass() bool {
	return errors.Is(a.err, vshard.ErrNotNow) || errors.Is(a.err, vshard.ErrStopped) || errors.Is(a.err, lsm.ErrClosed)
}

// queryNow answers q on the caller's goroutine, if the replica here can.
func (l *layout) queryNow(q *query) (a answer, ok bool) {
	r := l.replica(q.group)
	if r == nil || q.node != 0 && q.node != l.self {
		return answer{}, false
	}
	if a.Instant, ok = r.Instant(q.Moment); ok {
		a.Page, a.err = r.Read(q.Fetch, a.At)
	}
	return a, ok && (a.err == nil || !a.mayPass())
}

// query answers one query, asking as often as it takes.
func (n *Node) query(ctx context.Context, q query) (answer, error) {
	if a, ok := n.layout.Load().queryNow(&q); ok {
		return a, Explain(a.err)
	}
	answers, err := n.queryAll(ctx, []query{q})
	if err != nil {
		return answer{}, err
	}
	return answers[0], nil
}

// queryAll answers all the queries, at the same time.
func (n *Node) queryAll(ctx context.Context, queries []query) ([]answer, error) {
	answers := make([]answer, len(queries))
	for i := range answers {
		answers[i].err = vshard.ErrNotNow
	}
	expired := new(atomic.Bool)
	defer n.runtime.After(leaderlessTicks*raftlog.TickInterval, func() { expired.Store(true) })()
	for round := 0; ; round++ {
		changed := n.control.news.next()
		if n.closing.Load() {
			return nil, errClosed()
		}
		if !n.runtime.Await(n.askOpen(queries, answers, round), ctx.Done()) {
			return nil, because(ctx.Err(), failf(txn.ErrUnavailable, "the read was not answered: %v", ctx.Err()))
		}
		for _, a := range answers {
			if a.err != nil && !a.mayPass() {
				return nil, Explain(a.err)
			}
		}
		open := slices.IndexFunc(answers, func(a answer) bool { return a.err != nil })
		if open < 0 {
			return answers, nil
		}
		if expired.Load() || !n.runtime.Await(changed, ctx.Done()) {
			if queries[open].node != 0 {
				return nil, because(ctx.Err(), failf(txn.ErrUnavailable, "its node is down, or cannot read %s now: %v", cluster.GroupName(queries[open].group), vshard.ErrNotNow))
			}
			return nil, because(ctx.Err(), failf(txn.ErrUnavailable, "%s cannot be read now: %v", cluster.GroupName(queries[open].group), vshard.ErrNotNow))
		}
	}
}

// askOpen asks the queries that have no answer yet, and returns a channel that
// is closed when all have one.
func (n *Node) askOpen(queries []query, answers []answer, round int) <-chan struct{} {
	l, done, left := n.layout.Load(), make(chan struct{}), new(atomic.Int32)
	count := func() {
		if left.Add(-1) == 0 {
			close(done)
		}
	}
	left.Store(1)
	for i, q := range queries {
		if answers[i].err == nil {
			continue
		}
		if a, ok := l.queryNow(&q); ok {
			answers[i] = a
			continue
		}
		left.Add(1)
		n.ask(l, l.nodeToAsk(&q, round), q, func(a answer) {
			answers[i] = a
			count()
		})
	}
	count()
	return done
}

// nodeToAsk prefers this node, unless its replica has just failed to answer.
func (l *layout) nodeToAsk(q *query, round int) uint16 {
	local, leader := l.replica(q.group) != nil, l.leader(q.group).node
	switch {
	case q.node != 0:
		return q.node
	case local && (round == 0 || leader == 0):
		return l.self
	case leader == 0 && l.Map != nil && (q.Stale || q.At != 0):
		voters := l.Group(q.group).Voters
		return vshard.NodeOf(voters[round%len(voters)])
	}
	return leader
}

// ask puts q to the replica on one node, and calls done once.
func (n *Node) ask(l *layout, node uint16, q query, done func(answer)) {
	r := l.replica(q.group)
	switch {
	case node == 0, node == l.self && r == nil:
		done(answer{err: vshard.ErrNotNow})
	case node == l.self:
		r.AwaitInstant(q.Span, q.Moment, func(at vshard.Instant, err error) {
			if err != nil || q.Count == 0 {
				done(answer{Instant: at, err: err})
				return
			}
			n.runtime.Go(func() {
				page, err := r.Read(q.Fetch, at.At)
				done(answer{Instant: at, Page: page, err: err})
			})
		})
	default:
		id := n.queries.add(n.boot, node, func(data []byte) { done(decodeAnswer(data)) })
		n.send(l, node, q.appendTo(wire.Fixed(n.frame(l, node, queryFrame, len(q.Lower)+len(q.Upper)), id)))
	}
}

func (n *Node) answerQuery(l *layout, from uint16, id uint64, q query) {
	n.ask(l, l.self, q, func(a answer) {
		n.send(l, from, a.appendTo(wire.Fixed(n.frame(l, from, answerFrame, 64), id)))
	})
}

func (q *query) appendTo(b []byte) []byte {
	b = wire.Bytes(wire.Bytes(wire.Uint(b, q.group), q.Lower), q.Upper)
	b = wire.Bool(wire.Bool(wire.Bool(wire.Bool(b, q.Point), q.Reverse), q.Sum), q.Stale)
	return wire.Fixed(wire.Uint(wire.Uint(b, q.Count), q.Bytes), q.At)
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
	if b = wire.Bool(b, a.err == nil); a.err != nil {
		// Only the age of a snapshot is the same on every node.
		return wire.Bool(b, errors.Is(a.err, lsm.ErrTooOld))
	}
	b = wire.Fixed(wire.Uint(wire.Bool(wire.Fixed(wire.Fixed(b, a.At), a.NextExpiry), a.More), a.Count), a.Sum)
	for i := range a.Rows {
		b = a.Rows[i].AppendTo(b)
	}
	return b
}

// decodeAnswer takes nil, or anything malformed, for no answer.
func decodeAnswer(data []byte) (a answer) {
	in := wire.NewReader(data)
	if !in.Bool() {
		if in.Bool() {
			return answer{err: lsm.ErrTooOld}
		}
		return answer{err: vshard.ErrNotNow}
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

// remoteQueries are the questions that peers have yet to answer.
type remoteQueries struct {
	mu   sync.Mutex
	last uint64
	open map[uint64]*remoteQuery
}

type remoteQuery struct {
	node uint16
	age  int
	// done gets the answer, or nil if none came.
	done func([]byte)
}

func (r *remoteQueries) add(boot uint64, node uint16, done func([]byte)) (id uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.open == nil {
		r.open, r.last = map[uint64]*remoteQuery{}, boot>>1
	}
	r.last++
	r.open[r.last] = &remoteQuery{node: node, done: done}
	return r.last
}

func (r *remoteQueries) answer(id uint64, data []byte) {
	r.mu.Lock()
	q := r.open[id]
	delete(r.open, id)
	r.mu.Unlock()
	if q != nil {
		q.done(data)
	}
}

func (r *remoteQueries) failAll(match func(*remoteQuery) bool) {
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

func (r *remoteQueries) tick() {
	r.failAll(func(q *remoteQuery) bool {
		q.age++
		return q.age > remoteTicks
	})
}
