package rig_test

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/testing/rig"
	"github.com/ordaindb/ordain/internal/testing/workload"
)

var soak = flag.Duration("soak", 0, "how long TestHistoriesUnderFaults goes on, instead of one short round")

// trouble strikes one node. It calls last, and then heals.
type trouble struct {
	name   string
	strike func(f *fixture, n *rig.Node, last func())
}

var troubles = []trouble{
	{"kill", func(f *fixture, n *rig.Node, last func()) { f.outage(last, n) }},
	{"kill of all nodes", func(f *fixture, _ *rig.Node, last func()) { f.outage(last, f.Nodes...) }},
	{"graceful stop", func(f *fixture, n *rig.Node, last func()) {
		f.check(n.Stop(f.ctx))
		f.outage(last, n)
	}},
	{"pause", func(f *fixture, n *rig.Node, last func()) {
		f.check(n.Pause())
		last()
		f.check(n.Resume())
	}},
	{"partition", func(f *fixture, n *rig.Node, last func()) {
		f.Partition(n)
		last()
		f.Heal()
	}},
	{"partition from the clients too", func(f *fixture, n *rig.Node, last func()) {
		f.Isolate(n)
		last()
		f.Heal()
	}},
}

func (f *fixture) outage(last func(), nodes ...*rig.Node) {
	for _, n := range nodes {
		f.check(n.Kill())
	}
	last()
	for _, n := range nodes {
		f.check(n.Start(f.ctx))
	}
}

// TestHistoriesUnderFaults runs the simulator's workload and checkers on real
// processes. Each round has a new cluster.
func TestHistoriesUnderFaults(t *testing.T) {
	counts, began := map[string]int{}, time.Now()
	for round := 1; !t.Failed() && (round == 1 || time.Since(began) < *soak); round++ {
		t.Run(fmt.Sprint("round ", round), func(t *testing.T) {
			nodes, shards, repeats, longest := 3, 2, 1, 300*time.Millisecond
			if *soak > 0 {
				nodes, shards, repeats, longest = 3+round%3, 1+rand.N(8), 2, 3*time.Second
			}
			f := start(t, nodes, vShards(shards))
			// Only a hang should reach this, also on a loaded machine.
			ctx, cancel := context.WithTimeout(t.Context(), 8*time.Minute)
			defer cancel()
			f.ctx = ctx
			report, err := f.Nodes[0].Status(f.ctx)
			f.check(err)
			t.Logf("%d nodes, %d vShards, I/O by %s", nodes, shards, report.IO)
			f.underWorkload(counts, func(progress func()) {
				for _, i := range rand.Perm(repeats * len(troubles)) {
					trouble := troubles[i%len(troubles)]
					trouble.strike(f, f.Nodes[rand.N(nodes)], func() { time.Sleep(rand.N(longest)) })
					progress()
					time.Sleep(rand.N(longest / 3))
				}
			})
		})
	}
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		t.Logf("%9d %s", counts[name], name)
	}
}

// underWorkload runs faults among clients, and then checks all that those saw.
// progress waits until some more writes have been acknowledged.
func (f *fixture) underWorkload(counts map[string]int, faults func(progress func())) {
	w := workload.New(workload.Options{Random: rand.New(rand.NewPCG(rand.Uint64(), 0)), Counts: counts})
	var clients sync.WaitGroup
	var stopped atomic.Bool
	stop := func() {
		stopped.Store(true)
		clients.Wait()
	}
	defer stop()
	for i := range 8 {
		// Each starts at another node, so that followers get to serve reads.
		db := f.dial(slices.Concat(f.Nodes[i%len(f.Nodes):], f.Nodes[:i%len(f.Nodes)])...)
		clients.Go(func() {
			for !stopped.Load() && f.ctx.Err() == nil {
				// Now and then the deadline falls in the midst of a commit.
				ctx, cancel := context.WithTimeout(f.ctx, time.Millisecond<<min(rand.N(250), 11))
				if _, err := w.Step(ctx, db, fmt.Sprint("client ", i)); err != nil {
					f.t.Error(err)
					stopped.Store(true)
				}
				cancel()
			}
		})
	}
	progress := func() {
		enough := w.Committed() + 25
		f.await(func() error {
			if short := enough - w.Committed(); short > 0 && !stopped.Load() {
				return fmt.Errorf("%d more writes should have been acknowledged", short)
			}
			return nil
		})
	}
	progress()
	faults(progress)
	if stop(); f.t.Failed() {
		return
	}
	healed := time.Now()
	f.check(w.Finish(f.ctx, f.db, func(read func() error) error { return rig.Await(f.ctx, read) }))
	f.t.Logf("%d writes were acknowledged, and the last reads and the checks took %v", w.Committed(), time.Since(healed).Round(time.Millisecond))
	f.verify()
	f.await(f.lockLeft)
}

func (f *fixture) lockLeft() error {
	for _, n := range f.Nodes {
		report, err := n.Status(f.ctx)
		if err != nil {
			return err
		}
		for _, v := range report.VShards {
			if v.Waiting > 0 {
				return fmt.Errorf("%d transactions still wait on vShard %d of %s", v.Waiting, v.ID, n)
			}
		}
	}
	return nil
}
