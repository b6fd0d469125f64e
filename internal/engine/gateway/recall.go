package gateway

import (
	"context"
	"time"

	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/txn"
)

// recallTimeout bounds the look-up of an idempotency key.
const recallTimeout = time.Second

// mayHaveRun reports whether err would tell the caller that c was not applied,
// although an earlier call with the same idempotency key may have been.
func (c *call) mayHaveRun(err error) bool {
	if err == nil || c.id == "" {
		return false
	}
	// A prediction, or a procedure, that worked the first time may fail today.
	isPredicted := c.access&(program.Dependent|program.Calls) != 0
	class := txn.ClassOf(err)
	return class == txn.NotApplied || class == txn.Invalid && isPredicted
}

func errCannotRecall(refusal error) error {
	return errs.Because(refusal, errs.Newf(txn.ErrOutcomeUnknown, "this attempt had no effect (%v), "+
		"but an earlier one with the same idempotency key may have: try again with that key", refusal))
}

// recall returns the first outcome under the idempotency key of a call that was
// refused. If there is none, it returns the refusal.
func (g *Gateway) recall(c *call, refusal error) (txn.Result, error) {
	reply, err := g.findOutcome(c)
	switch {
	case reply != nil:
		return exec.DecodeReply(reply, c.request.Code)
	case err != nil:
		return txn.Result{}, errCannotRecall(refusal)
	}
	return txn.Result{}, refusal
}

func (g *Gateway) findOutcome(c *call) (exec.Reply, error) {
	parent := context.Background()
	if c.ctx != nil {
		parent = c.ctx
	}
	ctx, cancel := context.WithCancel(parent)
	defer cancel()
	defer g.state.Runtime.After(recallTimeout, cancel)()
	coordinators := []uint16{c.coordinator}
	if hasFixedKeys := c.dependence == nil && c.access&program.Declares != 0; c.access&program.Calls != 0 && !hasFixedKeys {
		coordinators = c.routes.All() // Only a prediction could tell which.
	}
	entries, err := g.config.Reads.Values(ctx, coordinators, keyspace.AppendDedupKey(nil, c.request.Tenant, dedupKeyOf(c.id)))
	for _, entry := range entries {
		if len(entry.Data) == 0 {
			continue
		}
		if reply := exec.Recall(entry.Data, c.request.Code); reply != nil {
			return reply, nil
		}
	}
	return nil, err
}
