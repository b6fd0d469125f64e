package gateway

import (
	"context"
	"errors"
	"time"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/governor"
	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/txn"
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
func (g *Gateway) declare(c *call, routes *routing.Table) error {
	code, r, err := g.predict(&c.request, nil, routes)
	if errors.Is(err, exec.ErrNeedsSource) {
		c.dependence = &dependence{request: c.request, class: governor.Class{Tenant: c.caller.Tenant, Shape: program.Class(c.request.Code)}}
		return nil
	}
	if err != nil {
		return c.showPanic(err)
	}
	c.request.Code, c.route = code, r
	return nil
}

func (g *Gateway) predict(request *calvin.Request, source exec.Source, routes *routing.Table) ([]byte, route, error) {
	rules := exec.Rules{Version: g.state.Layout().ActiveFormat(), Limits: g.config.Limits}
	code, err := exec.Predict(request.Tenant, request.Code, &g.config.Env, &rules, source, g.state.Now())
	if err != nil {
		return nil, route{}, err
	}
	r, err := findRoute(code, routes)
	return code, r, err
}

// predictByReading predicts the keys of a call that has a dependence.
func (g *Gateway) predictByReading(ctx context.Context, c *call) ([]byte, route, error) {
	l := g.state.Layout()
	if err := l.Unable(); err != nil {
		return nil, route{}, err
	}
	code, r, err := g.predict(&c.dependence.request, &present{reads: g.config.Reads, ctx: ctx, routes: l.Routing}, l.Routing)
	if err == nil {
		err = r.permit(c.caller.ReadOnly)
	}
	return code, r, err
}

// present is the exec.Source of current reads. They need not be of one
// moment, since execution checks what comes of them.
type present struct {
	reads  Reads
	ctx    context.Context
	routes *routing.Table
}

func (p *present) GetKey(key []byte) (lsm.Value, error) {
	_, user, _, _ := keyspace.Split(key)
	values, err := p.reads.Values(p.ctx, []uint16{p.routes.OwnerOf(user)}, key)
	if err != nil {
		return lsm.Value{}, err
	}
	return values[0], nil
}

func (p *present) Rows(lower, upper []byte, reverse bool, _ uint64, yield func([]byte, lsm.Value) bool) error {
	return p.reads.Rows(p.ctx, lower, upper, reverse, yield)
}

// mispredicted parks c for its backoff, or ends it.
func (g *Gateway) mispredicted(c *call, ended *endings) {
	d := c.dependence
	if c.sent = false; d == nil {
		// It needed no read to be predicted, so another try would go the same way.
		c.obstacle = errs.Newf(txn.ErrInvalidArgument, "the transaction's keys depend on when it runs, and cannot be predicted")
		g.end(c, nil, c.givenUp("its keys were mispredicted", nil), ended)
		return
	}
	backoff, refused := g.governor.Mispredicted(d.class, d.began, g.state.Runtime.Now())
	if c.obstacle = refused; refused != nil {
		g.end(c, nil, c.givenUp("its keys were mispredicted", nil), ended)
		return
	}
	// Those that collided should not come back together.
	backoff = min(backoff+time.Duration(g.state.Runtime.Random()%uint64(backoff/2)), governor.MaxBackoff)
	d.parked, c.obstacle = true, refusal(exec.Mispredicted)
	g.state.Runtime.After(backoff, func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.askPrediction(c)
	})
}

// askPrediction has c, which is numbered, predicted and then attempted.
func (g *Gateway) askPrediction(c *call) {
	if c.ended {
		return
	}
	p := &g.predictions
	c.dependence.parked, p.queue = true, append(p.queue, c)
	if p.running < maxPredictions {
		p.running++
		g.state.Runtime.Go(g.runPredictions)
	}
}

func (g *Gateway) runPredictions() {
	for c := g.nextPrediction(); c != nil; c = g.nextPrediction() {
		began := g.state.Runtime.Now()
		code, r, err := g.predictByReading(context.Background(), c)
		var ended endings
		g.mu.Lock()
		switch {
		case c.ended:
		case err != nil:
			c.obstacle, _ = errors.AsType[*txn.Error](errs.Explain(err))
			g.end(c, nil, c.givenUp("its keys could not be predicted", nil), &ended)
		default:
			// An earlier attempt may have written, though this one would not.
			r.access |= c.access & writes
			c.request.Code, c.route, c.waited = code, r, 0
			c.dependence.parked, c.dependence.began = false, began
			g.charge(c, c.size())
			g.attempt(g.state.Layout(), c, &ended)
		}
		g.mu.Unlock()
		ended.deliver(g)
	}
}

func (g *Gateway) nextPrediction() *call {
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
