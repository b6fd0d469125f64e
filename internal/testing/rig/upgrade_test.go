//go:build upgrade

// These tests run the first release's binary beside this one. .ci/upgrade builds
// it from the repository's history, and runs them.

package rig_test

import (
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/ordaindb/ordain/client"
	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/internal/testing/rig"
	"github.com/ordaindb/ordain/txn"
)

var release = flag.String("release", "", "the path of the first release's binary")

var (
	finalizeDue = status.Format{Active: 1, Newest: 2, FinalizeDue: true}
	finalized   = status.Format{Active: 2, Newest: 2}
)

// startRelease makes a database with the release's binary.
func startRelease(t *testing.T, o rig.Options) *fixture {
	if o.Binary = *release; o.Binary == "" {
		t.Fatal("-release names no binary: run .ci/upgrade")
	}
	return startWith(t, o, vShards(4))
}

// swap stops n gracefully, and starts it with another program.
func (f *fixture) swap(n *rig.Node, program string) {
	f.t.Helper()
	f.check(n.Stop(f.ctx))
	n.Binary = program
	f.check(n.Start(f.ctx))
}

// roll swaps the program of all nodes that run, one at a time.
func (f *fixture) roll(program string, progress func()) {
	f.t.Helper()
	for _, n := range f.Others() {
		f.swap(n, program)
		f.settle()
		progress()
	}
}

// newNode starts an empty node that is no member yet.
func (f *fixture) newNode(program string) *rig.Node {
	f.t.Helper()
	n, err := f.NewNode()
	f.check(err)
	n.Binary = program
	f.check(n.Start(f.ctx))
	return n
}

func (f *fixture) awaitFormat(want status.Format, nodes ...*rig.Node) {
	f.t.Helper()
	for _, n := range nodes {
		f.await(func() error {
			report, err := n.Status(f.ctx)
			if err == nil && report.Format != want {
				err = fmt.Errorf("%s has the format %+v, want %+v", n, report.Format, want)
			}
			return err
		})
	}
}

// awaitVersions waits until observer knows the newest version of each member that runs.
func (f *fixture) awaitVersions(observer *rig.Node) {
	f.t.Helper()
	newest := map[string]int{*release: 1, binary: 2}
	f.await(func() error {
		report, err := observer.Status(f.ctx)
		if err != nil {
			return err
		}
		for _, m := range report.Cluster.Nodes {
			if want := newest[f.Member(report.Cluster, m.ID).Binary]; m.NewestFormat != want {
				return fmt.Errorf("%s sees %+v, want version %d", observer, m, want)
			}
		}
		return nil
	})
}

// awaitMixedLeaders spreads the leaders, and waits until each binary leads a vShard.
func (f *fixture) awaitMixedLeaders() {
	f.t.Helper()
	f.check(f.db.Rebalance(f.ctx))
	f.await(func() error {
		view, leading := f.settle(), map[string]bool{}
		for _, g := range view.Groups[:view.VShards] {
			leading[f.Member(view, g.Leader).Binary] = true
		}
		if len(leading) != 2 {
			return fmt.Errorf("only %v leads", leading)
		}
		return nil
	})
}

func (f *fixture) wantRefusedStart(n *rig.Node) {
	f.t.Helper()
	n.Binary = *release
	if err := n.Start(f.ctx); err == nil || !strings.Contains(err.Error(), "NODE") || !strings.Contains(err.Error(), "version 2") {
		f.t.Fatalf("the release on a finalized directory: %v", err)
	}
	n.Binary = binary
}

func TestUpgradeOfAClusterEndsWithFinalize(t *testing.T) {
	f := startRelease(t, rig.Options{Nodes: 3})
	first, last := f.Nodes[0], f.Nodes[2]
	finalizeThrough := func(n *rig.Node) []string { return []string{"cluster", "finalize", "--addr", n.Address} }
	f.underLoad(func(progress func()) {
		for _, n := range f.Nodes[:2] {
			f.swap(n, binary)
			f.settle()
			progress()
			f.awaitVersions(first)
			f.command(2, last.Address+" runs a release", finalizeThrough(last)...)
		}
		f.wantFinalizeRefused(first, last, txn.ErrInvalidArgument)
		f.swap(last, binary)
		f.settle()
		f.awaitVersions(first)
		f.awaitFormat(finalizeDue, f.Nodes...)
		f.command(0, "finalize is due", "status", "--addr", last.Address)
		f.awaitLog(last, 0, "ordain cluster finalize")

		// A member that is down may come back with any binary, as this one does.
		f.check(last.Kill())
		progress()
		f.wantFinalizeRefused(first, last, txn.ErrUnavailable)
		f.swap(last, *release)
		f.settle()
		progress()
		f.wantFinalizeRefused(first, last, txn.ErrInvalidArgument)
		f.awaitFormat(finalizeDue, f.Nodes[:2]...)

		f.swap(last, binary)
		f.settle()
		f.awaitVersions(first)
		f.command(0, "finalized", finalizeThrough(first)...)
		f.awaitFormat(finalized, f.Nodes...)
		f.command(0, "finalized", finalizeThrough(last)...)
		progress()

		for _, n := range f.Nodes {
			f.check(n.Kill())
			f.wantRefusedStart(n)
			f.check(n.Start(f.ctx))
			f.settle()
			progress()
		}
		f.wantOldNodeRefused()
	})
}

func (f *fixture) wantFinalizeRefused(through, because *rig.Node, reason txn.Reason) {
	f.t.Helper()
	f.refused(f.dial(through).Finalize(f.ctx), reason, because.Address)
}

// wantOldNodeRefused is for a finalized cluster. It takes the node once that is upgraded.
func (f *fixture) wantOldNodeRefused() {
	f.t.Helper()
	members, n := len(f.settle().Nodes), f.newNode(*release)
	f.refused(f.db.AddNode(f.ctx, n.Address, client.AddOptions{}), txn.ErrInvalidArgument, "version")
	if view := f.settle(f.Others(n)...); len(view.Nodes) != members {
		f.t.Fatalf("the members are %+v", view.Nodes)
	}
	f.swap(n, binary)
	f.check(f.db.AddNode(f.ctx, n.Address, client.AddOptions{}))
	f.awaitFormat(finalized, n)
}

func TestUpgradeIsDueInAClusterThatBeganMixed(t *testing.T) {
	for name, programs := range map[string][]string{
		"init through the new node": {binary, *release},
		"init through the old node": {*release, binary},
	} {
		t.Run(name, func(t *testing.T) {
			// This runs once the nodes listen, and before the cluster is initialised.
			f := startWith(t, rig.Options{Nodes: 2, Binary: programs[0]}, func(c *rig.Cluster) client.InitOptions {
				(&fixture{Cluster: c, t: t, ctx: t.Context()}).swap(c.Nodes[1], programs[1])
				return client.InitOptions{VShards: 2}
			})
			f.underLoad(func(func()) { f.awaitFormat(finalizeDue, f.Nodes[slices.Index(programs, binary)]) })
		})
	}
}

func TestUpgradeCanBeTakenBack(t *testing.T) {
	f := startRelease(t, rig.Options{Nodes: 3})
	f.underLoad(func(progress func()) {
		f.roll(binary, progress)
		f.roll(*release, progress)

		// After a crash there is no checkpoint, so each binary replays the other's log.
		for _, program := range []string{binary, *release} {
			for _, n := range f.Nodes {
				f.check(n.Kill())
			}
			for _, n := range f.Nodes {
				f.commandOf(program, 0, "no damage", "check", "--dir", n.Dir)
				n.Binary = program
				f.check(n.Start(f.ctx))
			}
			progress()
		}
	})
}

func TestUpgradeHalfDoneOutlastsFailingLeaders(t *testing.T) {
	f := startRelease(t, rig.Options{Nodes: 3})
	f.underLoad(func(progress func()) {
		for _, upgraded := range f.Nodes[:2] {
			f.swap(upgraded, binary)
			for _, victim := range f.Nodes {
				f.settle()
				f.awaitMixedLeaders()
				progress()
				f.check(victim.Kill())
				progress()
				f.check(victim.Start(f.ctx))
			}
		}
	})
}

// leaveBehind restarts n with a program, once the others have dropped the part of
// the log that it lacks. It waits until n has installed a snapshot.
func (f *fixture) leaveBehind(n *rig.Node, program string) {
	f.t.Helper()
	f.check(n.Stop(f.ctx))
	// The log is truncated at 32 MiB.
	const written = 48
	for i := range written {
		f.check(f.db.Put(f.ctx, fmt.Sprint("ballast/", i%16), noise(1<<20)))
	}
	for _, other := range f.Others() {
		f.await(func() error {
			report, err := other.Status(f.ctx)
			if err == nil && report.LogBytes > (written-12)<<20 {
				err = fmt.Errorf("the log of %s has %d bytes", other, report.LogBytes)
			}
			return err
		})
	}
	mark := len(n.Log())
	f.swap(n, program)
	f.awaitLog(n, mark, "installed a snapshot")
	f.settle()
	f.verify()
}

func TestUpgradeSendsSnapshotsBothWays(t *testing.T) {
	f := startRelease(t, rig.Options{Nodes: 3})
	f.underLoad(func(progress func()) {
		f.leaveBehind(f.Nodes[0], binary)
		progress()
		f.roll(binary, progress)
		f.leaveBehind(f.Nodes[0], *release)
	})
}

// The release drops what it does not know when it rewrites the cluster map.
func TestUpgradeAllowsAddingNodesThroughEitherBinary(t *testing.T) {
	f := startRelease(t, rig.Options{Nodes: 3})
	upgraded, old := f.Nodes[0], f.Nodes[1]
	f.underLoad(func(progress func()) {
		f.swap(upgraded, binary)
		f.settle()
		f.commandOf(*release, 0, "", "cluster", "add", f.newNode(binary).Address, "--addr", old.Address)
		progress()
		f.command(0, "", "cluster", "add", f.newNode(*release).Address, "--addr", upgraded.Address)
		f.wantEvenSpread()
		f.awaitVersions(upgraded)
		f.awaitFormat(finalizeDue, upgraded, f.Nodes[3])

		f.roll(binary, progress)
		f.awaitVersions(upgraded)
		f.check(f.dial(upgraded).Finalize(f.ctx))
		f.awaitFormat(finalized, f.Nodes...)
	})
}
