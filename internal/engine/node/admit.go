package node

import (
	"context"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

// Request is a transaction to run.
type Request struct {
	// Code is the encoded transaction. The node checks it.
	Code []byte
	// ID is the caller's idempotency key. It wins over Session.
	ID      string
	Session Session
	// Mode is the node's default if it is 0.
	Mode txn.CrossShard
}

// Session makes a retry harmless: the same slot and sequence get the first
// outcome again. A client raises Sequence for each transaction that it puts in
// a slot. The zero Session is none.
type Session struct {
	ID       [16]byte
	Slot     uint32
	Sequence uint64
}

// runIn makes c run at most once in that place of a session.
func (c *call) runIn(s Session) {
	record := append(append(c.record[:0], keyspace.SessionDedup), s.ID[:]...)
	c.request.DedupKey, c.request.Sequence = wire.Uint(record, s.Slot), s.Sequence
}

// newCall checks a request by itself, and finds the route of the keys that it
// writes out.
func (n *Node) newCall(caller Caller, request *Request) (*call, error) {
	l := n.layout.Load()
	if n.closing.Load() {
		return nil, errClosed()
	}
	if err := l.unable(); err != nil {
		return nil, err
	}
	if len(request.ID) > txn.MaxIDSize {
		return nil, failf(txn.ErrInvalidArgument, "the idempotency key has %d bytes, and the limit is %d", len(request.ID), txn.MaxIDSize)
	}
	if request.Mode > txn.BestEffortNonAtomic {
		return nil, failf(txn.ErrInvalidArgument, "the cross-shard mode %d is unknown", request.Mode)
	}
	tenant, err := tenantOf(caller)
	if err != nil {
		return nil, err
	}
	r, err := findRoute(request.Code, l.routes)
	if err != nil {
		return nil, err
	}
	if r.access&program.Declares != 0 {
		return nil, failf(txn.ErrInvalidArgument, "the transaction's encoding has declarations, which only a node may add")
	}
	c := blankCall()
	c.route, c.routes, c.caller, c.request.Tenant, c.request.Code = r, l.routes, caller, tenant, request.Code
	return c, nil
}

// newCallToRun is newCall for a transaction that is to run, not only to be explained.
func (n *Node) newCallToRun(ctx context.Context, request *Request) (*call, error) {
	c, err := n.newCall(CallerOf(ctx), request)
	if err != nil || !n.options.ReadOnly {
		return c, err
	}
	if c.access&writes != 0 {
		return nil, n.CheckWritable()
	}
	// Whether a procedure writes is known only once its keys are.
	c.caller.ReadOnly = true
	return c, nil
}

// complete makes a new call ready for the gateway.
func (n *Node) complete(c *call, request *Request) error {
	if c.access&(program.Dependent|program.Calls) != 0 {
		// A prediction may still read the code after its caller has given up.
		c.keepCode()
		if err := n.declare(c, c.routes); err != nil {
			return err
		}
	}
	if err := c.permit(c.caller.ReadOnly); err != nil {
		return err
	}
	if c.dependence != nil && c.access&program.Calls != 0 && !c.caller.ReadOnly {
		c.access |= writes // Any of its predictions may.
	}
	switch {
	case c.access&writes == 0:
	case request.ID != "":
		c.request.DedupKey = append([]byte{keyspace.IDDedup}, request.ID...)
	case request.Session != Session{}:
		c.runIn(request.Session)
	}
	return nil
}

// Exec runs a transaction and waits for its outcome, or for ctx to end.
func (n *Node) Exec(ctx context.Context, request Request) (txn.Result, error) {
	c, err := n.newCallToRun(ctx, &request)
	if err == nil && n.isSplit(c, &request) {
		return n.execParts(ctx, c, request)
	}
	if err == nil {
		err = n.complete(c, &request)
	}
	if err != nil {
		return txn.Result{}, n.refused(err)
	}
	return n.exec(ctx, c)
}

func (n *Node) exec(ctx context.Context, c *call) (txn.Result, error) {
	if err := n.gateway.admit(ctx, c); err != nil {
		return n.notAdmitted(c, err)
	}
	n.runtime.Await(c.finished, nil)
	n.resumed()
	defer c.recycle()
	return n.resultOf(c)
}

// Submit starts a transaction, and calls done once with its outcome. It blocks
// only while the node has too much under way.
func (n *Node) Submit(ctx context.Context, request Request, done func(txn.Result, error)) {
	c, err := n.newCallToRun(ctx, &request)
	if err == nil && n.isSplit(c, &request) {
		n.submitParts(ctx, c, request, done)
		return
	}
	if err == nil {
		c.keepCode()
		err = n.complete(c, &request)
	}
	if err != nil {
		done(txn.Result{}, n.refused(err))
		return
	}
	c.done = done
	if err := n.gateway.admit(ctx, c); err != nil {
		done(n.notAdmitted(c, err))
	}
}

// notAdmitted returns the outcome of a call that the gateway has refused.
func (n *Node) notAdmitted(c *call, refusal error) (txn.Result, error) {
	if n.metrics.Refused(refusal); c.mayHaveRun(refusal) {
		return n.recall(c, refusal)
	}
	return txn.Result{}, refusal
}

// acceptForwarded takes a transaction that a peer's gateway has sent here.
func (n *Node) acceptForwarded(l *layout, from uint16, in *wire.Reader) error {
	boot, group, request := in.Fixed(), in.Uint16(), calvin.ReadRequest(in)
	if err := in.End(); err != nil {
		return err
	}
	// An entry that no replica can run would stop them all, at every replay.
	routes := l.routes
	if group == vshard.Metadata {
		routes = routing.Even(1)
	}
	if r, err := findRoute(request.Code, routes); err != nil || r.group != group && group != vshard.Metadata || request.Origin.Node != from {
		return wire.ErrMalformed
	}
	if !n.gateway.isFresh(from, boot, request.Origin.Call) {
		return nil
	}
	verdict := calvin.NotLeader
	if r := l.replica(group); r != nil {
		if r.Submit(&request) {
			return nil
		}
		verdict = calvin.Busy
	}
	n.answerOrigins(l, []calvin.Outcome{{Origin: request.Origin, Coordinator: true, Reply: calvin.Refusal(verdict)}})
	return nil
}
