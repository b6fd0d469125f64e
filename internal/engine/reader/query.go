package reader

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/frame"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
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
	// agreeRounds is how often it is asked again while the replicas have diverged.
	agreeRounds = 20
	// answerTicks is how long a query is asked again. That outlasts an election.
	answerTicks = 30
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

// isRefusal reports whether the replica cannot serve the read, being corrupt,
// failed or diverged. Another may.
func (a *answer) isRefusal() bool {
	return a.err != nil && !a.mayPass() && !errors.Is(a.err, lsm.ErrTooOld)
}

// queryNow answers q on the caller's goroutine, if the replica here can.
func queryNow(l *nodestate.Layout, q *query) (a answer, ok bool) {
	r := l.Replica(q.group)
	if r == nil || q.node != 0 && q.node != l.Self {
		return answer{}, false
	}
	if a.Instant, ok = r.Instant(q.Moment); ok {
		a.Page, a.err = r.Read(q.Fetch, a.At)
	}
	return a, ok && (a.err == nil || !a.mayPass())
}

// query answers one query, asking as often as it takes.
func (rd *Reader) query(ctx context.Context, q query) (answer, error) {
	if a, ok := queryNow(rd.state.Layout(), &q); ok {
		return a, errs.Explain(a.err)
	}
	answers, err := rd.queryAll(ctx, []query{q})
	if err != nil {
		return answer{}, err
	}
	return answers[0], nil
}

// queryAll answers all the queries, at the same time.
func (rd *Reader) queryAll(ctx context.Context, queries []query) ([]answer, error) {
	answers := make([]answer, len(queries))
	for i := range answers {
		answers[i].err = vshard.ErrNotNow
	}
	expired := new(atomic.Bool)
	defer rd.state.Runtime.After(answerTicks*raftlog.TickInterval, func() { expired.Store(true) })()
	for round := 0; ; round++ {
		changed := rd.state.Changes.Next()
		if rd.state.Closing.Load() {
			return nil, errs.Closed()
		}
		if !rd.state.Runtime.Await(rd.askOpen(queries, answers, round), ctx.Done()) {
			return nil, errs.Because(ctx.Err(), errs.Newf(txn.ErrUnavailable, "the read was not answered: %v", ctx.Err()))
		}
		for _, a := range answers {
			// Good replicas doubt themselves until they have heard each other again.
			mayAgreeSoon := errors.Is(a.err, txn.ErrUnavailable) || errors.Is(a.err, vshard.ErrDiverged)
			if a.err != nil && !a.mayPass() && (!mayAgreeSoon || round >= agreeRounds || expired.Load()) {
				return nil, errs.Explain(a.err)
			}
		}
		open := slices.IndexFunc(answers, func(a answer) bool { return a.err != nil })
		if open < 0 {
			return answers, nil
		}
		if expired.Load() || !rd.state.Runtime.Await(changed, ctx.Done()) {
			return nil, errs.Because(ctx.Err(), errUnanswered(&queries[open]))
		}
	}
}

func errUnanswered(q *query) *txn.Error {
	name := cluster.GroupName(q.group)
	if q.node != 0 {
		return errs.Newf(txn.ErrUnavailable, "its node is down, or its replica of %s is behind: `ordain status` on that node says why", name)
	}
	return errs.Newf(txn.ErrUnavailable, "%s cannot be read now: %v", name, vshard.ErrNotNow)
}

// askOpen asks the queries that have no answer yet, and returns a channel that
// is closed when all have one.
func (rd *Reader) askOpen(queries []query, answers []answer, round int) <-chan struct{} {
	l, done, left := rd.state.Layout(), make(chan struct{}), new(atomic.Int32)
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
		if a, ok := queryNow(l, &q); ok {
			answers[i] = a
			continue
		}
		left.Add(1)
		nodes := rd.nodesToAsk(l, &q)
		first := round % len(nodes)
		rd.askInTurn(l, slices.Concat(nodes[first:], nodes[:first]), q, func(a answer) {
			answers[i] = a
			count()
		})
	}
	count()
	return done
}

// nodesToAsk returns at least one, the best first: this node unless it is sick,
// then the leader, then the group's other members.
func (rd *Reader) nodesToAsk(l *nodestate.Layout, q *query) []uint16 {
	if q.node != 0 || l.Map == nil {
		return []uint16{q.node}
	}
	leader, group := l.Leader(q.group).Node, l.Group(q.group)
	var peers []uint16
	for _, node := range rd.state.Responsive() {
		if node == leader {
			peers = slices.Insert(peers, 0, node)
		} else if group != nil && group.ReplicaOn(node) != 0 {
			peers = append(peers, node)
		}
	}
	switch local := l.Replica(q.group); {
	case local == nil && len(peers) == 0:
		return []uint16{leader}
	case local == nil:
		return peers
	case rd.isSick(local):
		return append(peers, l.Self)
	}
	return slices.Insert(peers, 0, l.Self)
}

// isSick reports whether a read of a replica here may hang.
func (rd *Reader) isSick(r nodestate.Replica) bool {
	_, stuck := r.Stuck()
	return stuck || rd.state.Stalled.Load()
}

// askInTurn asks the first of the nodes, and the next at once if that refuses.
func (rd *Reader) askInTurn(l *nodestate.Layout, nodes []uint16, q query, done func(answer)) {
	rd.ask(l, nodes[0], q, func(a answer) {
		if a.isRefusal() && len(nodes) > 1 {
			rd.askInTurn(l, nodes[1:], q, done)
		} else {
			done(a)
		}
	})
}

// ask puts q to the replica on one node, and calls done once.
func (rd *Reader) ask(l *nodestate.Layout, node uint16, q query, done func(answer)) {
	r := l.Replica(q.group)
	switch {
	case node == 0, node == l.Self && r == nil:
		done(answer{err: vshard.ErrNotNow})
	case node == l.Self:
		id := rd.queries.add(rd.state.Boot, &openQuery{replica: r, done: func([]byte) { done(answer{err: vshard.ErrNotNow}) }})
		rd.askReplica(r, q, func(a answer) {
			if rd.queries.take(id) != nil {
				done(a)
			}
		})
	default:
		id := rd.queries.add(rd.state.Boot, &openQuery{node: node, done: func(data []byte) {
			a := decodeAnswer(data)
			if refusal, ok := errors.AsType[*txn.Error](a.err); ok {
				refusal.Message = "on the node at " + l.Address(node) + ", " + refusal.Message
			}
			done(a)
		}})
		rd.peers.Send(l, node, q.appendTo(wire.Fixed(frame.Begin(l, node, frame.Query, len(q.Lower)+len(q.Upper)), id)))
	}
}

func (rd *Reader) askReplica(r nodestate.Replica, q query, done func(answer)) {
	q.Audit = q.Sum
	r.AwaitInstant(q.Span, q.Moment, func(at vshard.Instant, err error) {
		if err != nil || q.Count == 0 {
			done(answer{Instant: at, err: err})
			return
		}
		rd.state.Runtime.Go(func() {
			page, err := r.Read(q.Fetch, at.At)
			done(answer{Instant: at, Page: page, err: err})
		})
	})
}

// tickQueries gives up on those that will not be answered soon.
func (rd *Reader) tickQueries() {
	hasPeers := len(rd.state.Responsive()) > 0
	rd.queries.failAll(func(q *openQuery) bool {
		q.age++
		if q.replica == nil {
			return q.age > remoteTicks
		}
		return rd.isSick(q.replica) && (q.age > remoteTicks || hasPeers && q.age > sickTicks)
	})
}

// ReceiveQuery answers the body of a frame.Query.
func (rd *Reader) ReceiveQuery(l *nodestate.Layout, from uint16, in *wire.Reader) {
	id, q := in.Fixed(), readQuery(in)
	if in.End() != nil {
		return
	}
	rd.ask(l, l.Self, q, func(a answer) {
		rd.peers.Send(l, from, a.appendTo(wire.Fixed(frame.Begin(l, from, frame.Answer, 64), id)))
	})
}
