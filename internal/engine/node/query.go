package node

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

const (
	// remoteTicks is how long a peer has to answer a query. A replica here has as
	// long as it takes while it is well, and else sickTicks.
	remoteTicks = 15
	sickTicks   = 3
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

// isRefusal reports whether the replica cannot serve the read, being damaged,
// failed or diverged. Another may.
func (a *answer) isRefusal() bool {
	return a.err != nil && !a.mayPass() && !errors.Is(a.err, lsm.ErrTooOld)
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
		nodes := n.nodesToAsk(l, &q)
		first := round % len(nodes)
		n.askInTurn(l, slices.Concat(nodes[first:], nodes[:first]), q, func(a answer) {
			answers[i] = a
			count()
		})
	}
	count()
	return done
}

// nodesToAsk returns at least one, the best first: this node unless it is sick,
// then the leader, then the group's other members.
func (n *Node) nodesToAsk(l *layout, q *query) []uint16 {
	if q.node != 0 || l.Map == nil {
		return []uint16{q.node}
	}
	leader, group := l.leader(q.group).node, l.Group(q.group)
	var peers []uint16
	for _, node := range *n.control.responsive.Load() {
		if node == leader {
			peers = slices.Insert(peers, 0, node)
		} else if group != nil && group.ReplicaOn(node) != 0 {
			peers = append(peers, node)
		}
	}
	switch local := l.replica(q.group); {
	case local == nil && len(peers) == 0:
		return []uint16{leader}
	case local == nil:
		return peers
	case n.isSick(local):
		return append(peers, l.self)
	}
	return slices.Insert(peers, 0, l.self)
}

// isSick reports whether a read of a replica here may hang.
func (n *Node) isSick(r *vshard.Replica) bool {
	_, stuck := r.Stuck()
	return stuck || n.stalled.Load()
}

// askInTurn asks the first of the nodes, and the next at once if that refuses.
func (n *Node) askInTurn(l *layout, nodes []uint16, q query, done func(answer)) {
	n.ask(l, nodes[0], q, func(a answer) {
		if a.isRefusal() && len(nodes) > 1 {
			n.askInTurn(l, nodes[1:], q, done)
		} else {
			done(a)
		}
	})
}

// ask puts q to the replica on one node, and calls done once.
func (n *Node) ask(l *layout, node uint16, q query, done func(answer)) {
	r := l.replica(q.group)
	switch {
	case node == 0, node == l.self && r == nil:
		done(answer{err: vshard.ErrNotNow})
	case node == l.self:
		id := n.queries.add(n.boot, &openQuery{replica: r, done: func([]byte) { done(answer{err: vshard.ErrNotNow}) }})
		n.askReplica(r, q, func(a answer) {
			if n.queries.take(id) != nil {
				done(a)
			}
		})
	default:
		id := n.queries.add(n.boot, &openQuery{node: node, done: func(data []byte) {
			a := decodeAnswer(data)
			if refusal, ok := errors.AsType[*txn.Error](a.err); ok {
				refusal.Message = "on the node at " + l.address(node) + ", " + refusal.Message
			}
			done(a)
		}})
		n.send(l, node, q.appendTo(wire.Fixed(n.frame(l, node, queryFrame, len(q.Lower)+len(q.Upper)), id)))
	}
}

func (n *Node) askReplica(r *vshard.Replica, q query, done func(answer)) {
	q.Audit = q.Sum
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
}

// tickQueries gives up on those that will not be answered soon.
func (n *Node) tickQueries() {
	hasPeers := len(*n.control.responsive.Load()) > 0
	n.queries.failAll(func(q *openQuery) bool {
		q.age++
		if q.replica == nil {
			return q.age > remoteTicks
		}
		return n.isSick(q.replica) && (q.age > remoteTicks || hasPeers && q.age > sickTicks)
	})
}

func (n *Node) answerQuery(l *layout, from uint16, id uint64, q query) {
	n.ask(l, l.self, q, func(a answer) {
		n.send(l, from, a.appendTo(wire.Fixed(n.frame(l, from, answerFrame, 64), id)))
	})
}
