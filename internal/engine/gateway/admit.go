package gateway

import (
	"context"

	"github.com/ordaindb/ordain/internal/engine/caller"
	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/internal/engine/program"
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

func dedupKeyOf(id string) []byte { return append([]byte{keyspace.IDDedup}, id...) }

// runIn makes c run at most once in that place of a session.
func (c *call) runIn(s Session) {
	key := append(append(c.dedupKey[:0], keyspace.SessionDedup), s.ID[:]...)
	c.request.DedupKey, c.request.Sequence = wire.Uint(key, s.Slot), s.Sequence
}

// newCall checks a request by itself, and finds the route of the keys that it
// writes out.
func (g *Gateway) newCall(from caller.Caller, request *Request) (*call, error) {
	l := g.state.Layout()
	if g.state.Closing.Load() {
		return nil, errs.Closed()
	}
	if err := l.Unable(); err != nil {
		return nil, err
	}
	if len(request.ID) > txn.MaxIDSize {
		return nil, errs.Newf(txn.ErrInvalidArgument, "the idempotency key has %d bytes, and the limit is %d", len(request.ID), txn.MaxIDSize)
	}
	if request.Mode > txn.BestEffortNonAtomic {
		return nil, errs.Newf(txn.ErrInvalidArgument, "the cross-shard mode %d is unknown", request.Mode)
	}
	tenant, err := from.StoredTenant()
	if err != nil {
		return nil, err
	}
	c := blankCall()
	r := &c.route
	if err := r.find(request.Code, l.Routing); err != nil {
		return nil, err
	}
	if r.access&program.Declares != 0 {
		return nil, errs.Newf(txn.ErrInvalidArgument, "the transaction's encoding has declarations, which only a node may add")
	}
	if r.format > l.ActiveFormat() {
		return nil, errs.Newf(txn.ErrNewerFormat, "the transaction needs format version %d, and the database is at version %d. "+
			"Next: run `ordain cluster finalize`, or DB.Finalize", r.format, l.ActiveFormat())
	}
	c.routes, c.caller, c.request.Tenant, c.request.Code = l.Routing, from, tenant, request.Code
	return c, nil
}

// newCallToRun is newCall for a transaction that is to run, not only to be explained.
func (g *Gateway) newCallToRun(ctx context.Context, request *Request) (*call, error) {
	c, err := g.newCall(caller.Of(ctx), request)
	if err != nil {
		g.metrics.Refused(err)
		if request.ID != "" && txn.ClassOf(err) == txn.NotApplied {
			return nil, errCannotRecall(err)
		}
		return nil, err
	}
	if g.config.ReadOnly != nil {
		if c.access&writes != 0 {
			return nil, g.refused(g.config.ReadOnly)
		}
		// Whether a procedure writes is known only once its keys are.
		c.caller.ReadOnly = true
	}
	if c.access&(writes|program.Calls) != 0 && !c.caller.ReadOnly {
		c.id = request.ID
	}
	return c, nil
}

// checkProcedure refuses a call of a procedure that some member lacks, since
// its replicas would stop there.
func (g *Gateway) checkProcedure(ctx context.Context, c *call) error {
	if c.access&program.Calls == 0 || !g.peers.IsConnected() {
		return nil
	}
	name, version, _ := program.Called(c.request.Code)
	address, known := g.config.Lacks(name, version)
	for ; !known; address, known = g.config.Lacks(name, version) {
		if g.state.Closing.Load() || !g.state.Sleep(ctx, nodestate.PollInterval) {
			return errs.Because(ctx.Err(), errs.Newf(txn.ErrUnavailable, "the node has just started, and has not heard which procedures its peers have"))
		}
	}
	if address != "" {
		return errs.Newf(txn.ErrUnknownProcedure, "version %d of the procedure %q is not registered on the node at %s. "+
			"Next: run a program that registers it on every node, or remove that node", version, name, address)
	}
	return nil
}

// complete makes a new call ready for the gateway.
func (g *Gateway) complete(ctx context.Context, c *call, request *Request) error {
	if err := g.checkProcedure(ctx, c); err != nil {
		return err
	}
	if c.access&(program.Dependent|program.Calls) != 0 {
		// A prediction may still read the code after its caller has given up.
		c.keepCode()
		if err := g.declare(c, c.routes); err != nil {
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
		c.request.DedupKey = dedupKeyOf(request.ID)
	case request.Session != Session{}:
		c.runIn(request.Session)
	}
	return nil
}

// Exec runs a transaction and waits for its outcome, or for ctx to end.
func (g *Gateway) Exec(ctx context.Context, request Request) (result txn.Result, err error) {
	c, err := g.newCallToRun(ctx, &request)
	if err != nil {
		return txn.Result{}, err
	}
	if g.isSplit(c, &request) {
		return g.execParts(ctx, c, request)
	}
	if err = g.complete(ctx, c, &request); err == nil {
		err = g.admit(ctx, c)
	}
	if err != nil {
		return g.notAdmitted(c, err)
	}
	err = g.await(c, &result)
	return result, err
}

// await concludes a call that was admitted, once it has ended.
func (g *Gateway) await(c *call, result *txn.Result) error {
	g.state.Runtime.Await(c.finished, nil)
	g.resumed()
	return g.conclude(c, result)
}

// Submit starts a transaction, and calls done once with its outcome. It blocks
// only while the node has too much under way.
func (g *Gateway) Submit(ctx context.Context, request Request, done func(txn.Result, error)) {
	c, err := g.newCallToRun(ctx, &request)
	if err != nil {
		done(txn.Result{}, err)
		return
	}
	if g.isSplit(c, &request) {
		g.submitParts(ctx, c, request, done)
		return
	}
	c.keepCode()
	c.done = done
	if err = g.complete(ctx, c, &request); err == nil {
		err = g.admit(ctx, c)
	}
	if err != nil {
		done(g.notAdmitted(c, err))
	}
}

// notAdmitted returns the outcome of a call that the gateway has refused.
func (g *Gateway) notAdmitted(c *call, refusal error) (txn.Result, error) {
	g.metrics.Refused(refusal)
	if c.mayHaveRun(refusal) {
		return g.recall(c, refusal)
	}
	return txn.Result{}, refusal
}

// ExecMetadata runs a transaction that writes on the cluster's metadata group.
func (g *Gateway) ExecMetadata(ctx context.Context, t *txn.Txn) error {
	c := blankCall()
	c.request.Code = t.Encoded()
	c.route = route{group: vshard.Metadata, coordinator: vshard.Metadata, access: writes | program.Stores}
	if err := g.admit(ctx, c); err != nil {
		return g.refused(err)
	}
	return g.await(c, new(txn.Result))
}

// refused counts a transaction that was not admitted, and returns err.
func (g *Gateway) refused(err error) error {
	g.metrics.Refused(err)
	return err
}
