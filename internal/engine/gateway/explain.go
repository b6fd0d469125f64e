package gateway

import (
	"context"
	"maps"
	"slices"

	"github.com/ordaindb/ordain/internal/engine/caller"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/txn"
)

// Explain says how a transaction would run, without running it. For a
// dependent one it reads the database.
func (g *Gateway) Explain(ctx context.Context, code []byte) (txn.Plan, error) {
	from := caller.Of(ctx)
	from.ReadOnly = false // Nothing is written.
	c, err := g.newCall(from, &Request{Code: code})
	if err == nil {
		err = g.complete(ctx, c, &Request{})
	}
	if err != nil {
		return txn.Plan{}, err
	}
	var plan txn.Plan
	if c.dependence != nil {
		plan.Predicted, plan.Class = true, c.dependence.class.Name()
		if c.request.Code, c.route, err = g.predictByReading(ctx, c); err != nil {
			return txn.Plan{}, err
		}
	}
	for _, v := range c.involved() {
		plan.VShards = append(plan.VShards, int(v))
	}
	return plan, describeLocks(&plan, c.request.Code)
}

func describeLocks(plan *txn.Plan, code []byte) error {
	keys := map[string]program.Access{}
	if _, err := program.Walk(code, func(key []byte, access program.Access) { keys[string(key)] |= access }); err != nil {
		return err
	}
	for _, key := range slices.Sorted(maps.Keys(keys)) {
		if keys[key]&program.Reads != 0 {
			plan.Reads = append(plan.Reads, key)
		}
		if keys[key]&program.Writes != 0 {
			plan.Writes = append(plan.Writes, key)
		}
	}
	for _, s := range program.Spans(code) {
		if r := (txn.Range{From: string(s.Lower), To: string(s.Upper)}); s.Exclusive {
			plan.WriteRanges = append(plan.WriteRanges, r)
		} else {
			plan.ReadRanges = append(plan.ReadRanges, r)
		}
	}
	return nil
}
