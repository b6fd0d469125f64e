package rig_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/client"
	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/internal/testing/rig"
	"github.com/ordaindb/ordain/txn"
)

// wantEvenSpread wants the running nodes to be the members, with three replicas
// of each vShard among them and none with two more than another.
func (f *fixture) wantEvenSpread() {
	f.t.Helper()
	f.await(func() error {
		view := f.settle()
		held := make([]int, len(f.Others()))
		for _, g := range view.Groups[:view.VShards] {
			if len(g.Replicas) != 3 || g.Moving || len(view.Nodes) != len(held) {
				return fmt.Errorf("%+v among %+v", g, view.Nodes)
			}
			for _, r := range g.Replicas {
				held[slices.Index(f.Others(), f.Member(view, r.Node))]++
			}
		}
		if slices.Max(held) > slices.Min(held)+1 {
			return fmt.Errorf("the nodes hold %v replicas", held)
		}
		return nil
	})
}

func TestMembersChangeUnderLoad(t *testing.T) {
	t.Parallel()
	f := start(t, 3, vShards(8))
	f.underLoad(func(progress func()) {
		for range 2 {
			n, err := f.NewNode()
			f.check(err)
			f.check(n.Start(f.ctx))
			f.check(f.db.AddNode(f.ctx, n.Address, client.AddOptions{}))
			progress()
		}
		f.wantEvenSpread()

		// The client was given only the first three, and has learnt of the others.
		f.check(f.db.RemoveNode(f.ctx, f.Nodes[0].Address))
		f.check(f.Nodes[0].Stop(f.ctx))
		progress()
		f.check(f.Nodes[1].Kill())
		f.check(f.db.RemoveNode(f.ctx, f.Nodes[1].Address))
		f.refused(f.db.RemoveNode(f.ctx, f.Nodes[2].Address), txn.ErrInvalidArgument, "add a node first")
		f.check(f.Nodes[2].Kill())
		progress()
		f.check(f.Nodes[2].Start(f.ctx))
		f.settle()
		f.check(f.db.Rebalance(f.ctx))
		f.wantEvenSpread()
	})
	view := f.settle()
	for _, n := range f.Others() {
		if report, err := n.Status(f.ctx); err != nil || !slices.ContainsFunc(view.Groups, func(g status.Group) bool { return g.Leader == report.Cluster.Self }) {
			t.Errorf("%s leads nothing in %+v, %v", n, view.Groups, err)
		}
	}

	// This one was removed while it was down, and comes back with its old votes.
	members := f.Others()
	f.check(f.Nodes[1].Start(f.ctx))
	f.awaitLog(f.Nodes[1], 0, "no longer a member")
	f.wantSameLeaders(view, f.settle(members...))
}

func TestALostDiskIsReplaced(t *testing.T) {
	t.Parallel()
	f := start(t, 3, vShards(2))
	foreign := start(t, 1, vShards(2))
	foreign.check(foreign.Nodes[0].Stop(f.ctx))
	f.underLoad(func(progress func()) {
		victim := f.leader("vshard-0")
		f.check(victim.Kill())
		f.check(os.RemoveAll(filepath.Join(victim.Dir, "wal")))
		if err := victim.Start(f.ctx); err == nil || !strings.Contains(err.Error(), "exit status 5") || !strings.Contains(err.Error(), "cluster add") {
			t.Fatalf("with a damaged directory: %v", err)
		}

		f.check(victim.Wipe())
		f.check(os.Rename(foreign.Nodes[0].Dir, victim.Dir))
		if err := victim.Start(f.ctx); err == nil || !strings.Contains(err.Error(), "belongs to the cluster's node at") {
			t.Fatalf("with a foreign directory: %v", err)
		}

		f.check(victim.Wipe())
		f.check(victim.Start(f.ctx))
		progress()
		if report, err := victim.Status(f.ctx); err != nil || report.Serving || !strings.Contains(report.Problem, "cluster add") {
			t.Fatalf("with an empty directory: %+v, %v", report, err)
		}
		f.refused(f.dial(victim).InitCluster(f.ctx, client.InitOptions{}), txn.ErrInvalidArgument, "already holds a database")
		f.check(f.dial(append([]*rig.Node{victim}, f.Others(victim)...)...).AddNode(f.ctx, victim.Address, client.AddOptions{}))
		f.wantEvenSpread()

		// The quorum now depends on the new disk.
		other := f.Others(victim)[0]
		f.check(other.Kill())
		progress()
		f.check(other.Start(f.ctx))
	})
}

func TestANodeOfAnotherClusterIsRefused(t *testing.T) {
	t.Parallel()
	f, foreign := start(t, 1, vShards(1)), start(t, 1, vShards(1))
	f.refused(f.db.AddNode(f.ctx, foreign.Nodes[0].Address, client.AddOptions{}), txn.ErrInvalidArgument, "not part of this cluster")
	f.refused(f.db.InitCluster(f.ctx, client.InitOptions{VShards: 2}), txn.ErrInvalidArgument, "vShards")
}

func async(count int) func(*rig.Cluster) client.InitOptions {
	return func(*rig.Cluster) client.InitOptions { return client.InitOptions{VShards: count, Async: true} }
}

func TestAnAsynchronousClusterIsPromotedByHand(t *testing.T) {
	t.Parallel()
	f := start(t, 3, async(1))
	primary, successor, other := f.Nodes[0], f.Nodes[1], f.Nodes[2]
	f.put("k", "replicated")
	f.awaitValue(successor, "k", "replicated")
	f.awaitValue(other, "k", "replicated")
	_, err := f.dial(successor).Promote(f.ctx)
	f.refused(err, txn.ErrInvalidArgument, "is up")

	f.Partition(primary)
	_, err = primary.Service.Put(f.ctx, &pb.PutRequest{Key: []byte("k"), Value: []byte("lost")})
	f.check(err)
	f.check(primary.Kill())
	var promotion client.Promotion
	f.await(func() error {
		// It is refused while the primary is still heard, or the other is ahead.
		successor, other = other, successor
		promotion, err = f.dial(successor).Promote(f.ctx)
		return err
	})
	if promotion.Former != primary.Address || promotion.Applied == 0 {
		t.Errorf("got %+v", promotion)
	}
	f.Heal()
	if got, err := f.db.Get(f.ctx, "k"); string(got) != "replicated" {
		t.Fatalf("got %q, %v", got, err)
	}
	f.put("k", "promoted")
	f.awaitValue(other, "k", "promoted")

	f.check(primary.Start(f.ctx))
	f.await(func() error {
		if report, err := primary.Status(f.ctx); err != nil || !strings.Contains(report.Problem, "no longer a member") {
			return errors.Join(err, errors.New("the former primary has not stood down"))
		}
		return nil
	})
	f.check(primary.Wipe())
	f.check(primary.Start(f.ctx))
	f.check(f.db.AddNode(f.ctx, primary.Address, client.AddOptions{}))
	f.awaitValue(primary, "k", "promoted")
	f.verify()
}

func TestPromotionIsRefusedWhereItWouldTearTransactions(t *testing.T) {
	t.Parallel()
	f := start(t, 2, async(2))
	f.underLoad(func(func()) { f.restart(f.Nodes[0]) })
	f.check(f.Nodes[0].Kill())
	_, err := f.dial(f.Nodes[1]).Promote(f.ctx)
	f.refused(err, txn.ErrInvalidArgument, "ordain restore")
}
