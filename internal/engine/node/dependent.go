package node

import (
	"context"
	"errors"
	"time"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/governor"
	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

// maxPredictions bounds the predictions that read at the same time.
const maxPredictions = 32

// dependence belongs to a call whose keys are predicted by reading.
type dependence struct {
	// request is the caller's, without declarations.
	request calvin.Request
	class   governor.Class
	// parked is true while it waits for a prediction, or for its backoff.
	parked bool
	// began is when the last prediction did.
	began time.Time
}

// predictions is the gateway's queue of calls that need one.
type predictions struct {
	queue   []*call
	running int
}

// declare completes a call whose keys are not all written out. If that takes a
// read, it leaves the call a dependence instead.
func (n *Node) declare(c *call, routes *routing.Table) error {
	code, r, err := n.predict(&c.request, nil, routes)
	if errors.Is(err, calvin.ErrNeedsSource) {
		c.dependence = &dependence{request: c.request, class: governor.Class{Tenant: c.caller.Tenant, Shape: program.Class(c.request.Code)}}
		return nil
	}
	c.request.Code, c.route = code, r
	return c.showPanic(err)
}

func (n *Node) predict(request *calvin.Request, source calvin.Source, routes *routing.Table) ([]byte, route, error) {
	code, err := calvin.Predict(request, &n.env, &n.options.Limits, source, n.now())
	if err != nil {
		return nil, route{}, err
	}
	r, err := findRoute(code, routes)
	return code, r, err
}

// reconnoitre predicts the keys of a call that has a dependence.
func (n *Node) reconnoitre(ctx context.Context, c *call) ([]byte, route, error) {
	l := n.layout.Load()
	if err := l.unable(); err != nil {
		return nil, route{}, err
	}
	code, r, err := n.predict(&c.dependence.request, &present{node: n, ctx: ctx, routes: l.routes}, l.routes)
	if err == nil {
		err = r.permit(c.caller.ReadOnly)
	}
	return code, r, err
}

// present is the calvin.Source of current reads. They need not be of one
// moment, since execution checks what comes of them.
type present struct {
	node   *Node
	ctx    context.Context
	routes *routing.Table
}

func (p *present) GetKey(key []byte) (lsm.Value, error) {
	_, user, _, _ := keyspace.Split(key)
	a, err := p.node.queryPoint(p.ctx, pointQuery(p.routes.OwnerOf(user), append(key[:len(key):len(key)], 0), vshard.Moment{}))
	if err != nil || len(a.Rows) == 0 {
		return lsm.Value{Deleted: true}, err
	}
	return a.Rows[0].Value, nil
}

func (p *present) Rows(lower, upper []byte, reverse bool, _ uint64, yield func([]byte, lsm.Value) bool) error {
	s := &Snapshot{node: p.node, reverse: reverse, hold: hold{holder: scanHolder}}
	span := vshard.Span{Lower: lower, Upper: upper}
	if err := s.begin(p.ctx, ownersOf(span, p.routes), span, vshard.Moment{}); err != nil {
		return err
	}
	defer s.Close()
	for row, err := range s.Rows(p.ctx) {
		if err != nil || !yield(row.Key, row.Value) {
			return err
		}
	}
	return nil
}

// mispredicted parks c for its backoff, or ends it.
func (g *gateway) mispredicted(c *call, ended *endings) {
	n, d := g.node, c.dependence
	if c.sent = false; d == nil {
		// It needed no read to be predicted, so another try would go the same way.
		c.obstacle = failf(txn.ErrInvalidArgument, "the transaction's keys depend on when it runs, and cannot be predicted")
		g.end(c, nil, c.givenUp("its keys were mispredicted", nil), ended)
		return
	}
	backoff, refused := n.governor.Mispredicted(d.class, d.began, n.runtime.Now())
	if c.obstacle = refused; refused != nil {
		g.end(c, nil, c.givenUp("its keys were mispredicted", nil), ended)
		return
	}
	// Those that collided should not come back together.
	backoff = min(backoff+time.Duration(n.runtime.Random()%uint64(backoff/2)), governor.MaxBackoff)
	d.parked, c.obstacle = true, refusal(calvin.Mispredicted)
	n.runtime.After(backoff, func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.askPrediction(c)
	})
}

// askPrediction has c, which is numbered, predicted and then attempted.
func (g *gateway) askPrediction(c *call) {
	if c.ended {
		return
	}
	p := &g.predictions
	c.dependence.parked, p.queue = true, append(p.queue, c)
	if p.running < maxPredictions {
		p.running++
		g.node.runtime.Go(g.runPredictions)
	}
}

func (g *gateway) runPredictions() {
	for c := g.nextPrediction(); c != nil; c = g.nextPrediction() {
		began := g.node.runtime.Now()
		code, r, err := g.node.reconnoitre(context.Background(), c)
		var ended endings
		g.mu.Lock()
		switch {
		case c.ended:
		case err != nil:
			c.obstacle, _ = errors.AsType[*txn.Error](Explain(err))
			g.end(c, nil, c.givenUp("its keys could not be predicted", nil), &ended)
		default:
			// An earlier attempt may have written, though this one would not.
			r.access |= c.access & writes
			c.request.Code, c.route, c.waited = code, r, 0
			c.dependence.parked, c.dependence.began = false, began
			g.charge(c, c.size())
			g.attempt(g.node.layout.Load(), c, &ended)
		}
		g.mu.Unlock()
		ended.deliver(g.node)
	}
}

func (g *gateway) nextPrediction() *call {
	g.mu.Lock()
	defer g.mu.Unlock()
	p := &g.predictions
	for len(p.queue) > 0 {
		c := p.queue[0]
		if p.queue[0], p.queue = nil, p.queue[1:]; !c.ended {
			return c
		}
	}
	p.running--
	return nil
}
