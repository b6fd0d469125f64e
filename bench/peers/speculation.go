package main

import (
	"context"
	"fmt"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/bench/internal/workload"
	"github.com/ordaindb/ordain/internal/engine/node"
)

// speculating embeds a node that executes an epoch while it is written, or not.
func speculating(on bool) deployment {
	return func(_ context.Context, s *site) (database, error) {
		settings := node.Settings{Memory: memory, Procedures: workload.Procedures()}
		n, err := node.Open(s.path("data"), node.Options{Settings: settings, NoSpeculation: !on})
		if err == nil {
			s.onClose(n.Close)
		}
		return node.Wrap(new(ordain.DB), n), err
	}
}

func tpcc(deploy deployment, clients int) contender {
	return contender{name: "tpcc", clients: []int{clients}, open: func(ctx context.Context, s *site, clients int) (workload.Workload, error) {
		db, err := deploy(ctx, s)
		return workload.NewTPCC(spaceOf(db), workload.TPCCShape{Warehouses: 4, Items: 10_000, Customers: 300}, clients), err
	}}
}

func studySpeculation(ctx context.Context, h *harness) (*table, error) {
	transfers := func(deploy deployment, clients int) contender {
		return bank("transfer", ourAccounts(deploy), manyAccounts, clients)
	}
	t := newTable("work", "clients", "with/s", "without/s", "ratio", "p50 ms with", "p50 ms without")
	for _, work := range []func(deployment, int) contender{transfers, tpcc} {
		for _, clients := range []int{1, inFlight} {
			c := work(speculating(true), clients)
			standings, err := h.compare(ctx, c, work(speculating(false), clients))
			if err != nil {
				return nil, fmt.Errorf("%d clients: %w", clients, err)
			}
			with, without := median(standings[0].runs), median(standings[1].runs)
			t.add(c.name, float64(clients), with.PerSecond, without.PerSecond, with.PerSecond/without.PerSecond, milliseconds(with.P50), milliseconds(without.P50))
		}
	}
	return t, nil
}
