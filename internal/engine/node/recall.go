package node

import (
	"context"
	"errors"
	"time"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

// recallTimeout bounds the look-up of an idempotency key.
const recallTimeout = time.Second

// mayHaveRun reports whether err would tell the caller that c was not applied,
// although an earlier call with the same idempotency key may have been.
func (c *call) mayHaveRun(err error) bool {
	hasID := len(c.request.DedupKey) > 0 && c.request.DedupKey[0] == keyspace.IDDedup
	if err == nil || !hasID || errors.Is(err, txn.ErrClosed) {
		return false
	}
	// A prediction may fail today that worked the first time.
	class := txn.ClassOf(err)
	return class == txn.NotApplied || class == txn.Invalid && c.dependence != nil
}

// recall returns the first outcome under the idempotency key of a call that was
// refused. If there is none, it returns the refusal.
func (n *Node) recall(c *call, refusal error) (txn.Result, error) {
	reply, err := n.findOutcome(c)
	switch {
	case reply != nil:
		return calvin.DecodeReply(reply, c.request.Code)
	case err != nil:
		return txn.Result{}, because(refusal, failf(txn.ErrOutcomeUnknown, "this attempt had no effect (%v), "+
			"but an earlier one with the same idempotency key may have: try again with that key", refusal))
	}
	return txn.Result{}, refusal
}

func (n *Node) findOutcome(c *call) (calvin.Reply, error) {
	parent := context.Background()
	if c.ctx != nil {
		parent = c.ctx
	}
	ctx, cancel := context.WithCancel(parent)
	defer cancel()
	defer n.runtime.After(recallTimeout, cancel)()
	l, _, err := n.beginRead(ctx, txn.ReadOptions{})
	if err != nil {
		return nil, err
	}
	homes := []uint16{c.home}
	if c.dependence != nil && c.access&program.Calls != 0 {
		homes = l.routes.All() // Only a prediction could tell which.
	}
	upper := append(keyspace.AppendDedupKey(nil, c.request.Tenant, c.request.DedupKey), 0)
	queries := make([]query, len(homes))
	for i, home := range homes {
		queries[i] = pointQuery(home, upper, vshard.Moment{})
	}
	answers, err := n.queryEach(ctx, queries)
	for _, a := range answers {
		if err != nil || len(a.Rows) == 0 {
			continue
		}
		if reply := calvin.Recall(a.Rows[0].Data, c.request.Code); reply != nil {
			return reply, nil
		}
	}
	return nil, err
}
