package rig_test

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/client"
	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/internal/testing/relay"
	"github.com/ordaindb/ordain/internal/testing/rig"
	"github.com/ordaindb/ordain/txn"
)

// Most transfers cross vShards, so each fault finds some of them waiting.
func TestTheLedgerHoldsWhileLeadersFail(t *testing.T) {
	t.Parallel()
	f := start(t, 3, vShards(4))
	f.underLoad(func(progress func()) {
		for _, group := range []string{"sequencer", "vshard-0", "vshard-1"} {
			victim := f.leader(group)
			f.check(victim.Kill())
			progress()
			f.check(victim.Start(f.ctx))
		}
		victim := f.leader("sequencer")
		f.check(victim.Stop(f.ctx))
		progress()
		f.check(victim.Start(f.ctx))

		victim = f.leader("sequencer")
		f.check(victim.Pause())
		f.settle(f.Others(victim)...)
		progress()
		f.check(victim.Resume())

		victim = f.leader("vshard-2")
		f.Partition(victim)
		f.settle(f.Others(victim)...)
		progress()
		f.Heal()

		for _, n := range f.Nodes {
			f.check(n.Kill())
		}
		for _, n := range f.Nodes {
			f.check(n.Start(f.ctx))
		}
	})
	f.await(func() error {
		if slices.ContainsFunc(f.settle().Groups, func(g status.Group) bool { return g.Waiting > 0 }) {
			return errors.New("a transaction still waits")
		}
		return nil
	})
}

func TestAReplacedLeaderGivesNoStaleRead(t *testing.T) {
	t.Parallel()
	f := start(t, 3, vShards(1))
	f.put("k", "old")
	old := f.leader("vshard-0")
	f.check(old.Pause())
	f.Partition(old)
	// The client knows only the paused node first, and has to leave it by itself.
	f.check(f.dial(append([]*rig.Node{old}, f.Others(old)...)...).Put(f.ctx, "k", []byte("new")))
	before := f.settle(f.Others(old)...)

	// It wakes up in the belief that it leads, and nobody can tell it otherwise.
	f.check(old.Resume())
	if got, err := f.readAt(f.within(500*time.Millisecond), old, "k", false); err == nil {
		t.Fatalf("a current read on the former leader gave %q", got)
	}
	f.awaitValue(old, "k", "old")
	if got, err := f.dial(append([]*rig.Node{old}, f.Others(old)...)...).Get(f.ctx, "k"); string(got) != "new" {
		t.Fatalf("a client of the former leader read %q, %v", got, err)
	}

	// All that was held back arrives now.
	f.Heal()
	f.await(func() error {
		got, err := f.readAt(f.ctx, old, "k", false)
		if err == nil && got != "new" {
			t.Fatalf("a current read gave %q", got)
		}
		return err
	})
	f.wantSameLeaders(before, f.settle())
}

func (f *fixture) wantSameLeaders(before, after *status.Cluster) {
	f.t.Helper()
	for i, g := range after.Groups {
		if was := before.Groups[i]; g.Leader != was.Leader || g.Term != was.Term {
			f.t.Errorf("%s went from node %d in term %d to node %d in term %d", g.Name, was.Leader, was.Term, g.Leader, g.Term)
		}
	}
}

func (f *fixture) awaitLog(n *rig.Node, from int, text string) {
	f.t.Helper()
	f.await(func() error {
		if !strings.Contains(n.Log()[from:], text) {
			return fmt.Errorf("%s has not logged %q", n, text)
		}
		return nil
	})
}

func TestADeposedLeaderDropsWhatItNeverCommitted(t *testing.T) {
	t.Parallel()
	f := start(t, 3, vShards(1))
	old := f.leader("vshard-0")
	logged := func() int64 {
		report, err := old.Status(f.ctx)
		f.check(err)
		return report.LogBytes
	}
	// A segment has 4 MiB, so the doomed writes begin in one and end in the next.
	for range 3 {
		f.check(f.db.Put(f.ctx, "ballast", noise(1<<20)))
	}
	before := logged()
	f.Partition(old)
	doomed, giveUp := context.WithCancel(f.ctx)
	var writers sync.WaitGroup
	for i := range 3 {
		x := txn.New().Put(fmt.Sprint("doomed/", i), txn.Bytes(noise(1<<20))).Put("doomed", txn.Bytes(noise(1<<20)))
		writers.Go(func() {
			if _, err := old.Service.Txn(doomed, &pb.TxnRequest{Transaction: &pb.Transaction{Encoded: x.Encoded()}}); err == nil {
				t.Error("a write was acknowledged without a quorum")
			}
		})
	}
	f.settle(f.Others(old)...)
	giveUp()
	writers.Wait()
	t.Logf("the deposed leader logged bytes %d to %d", before, logged())
	// With the node dead, what its gateway or the proxies still hold is lost.
	f.put("k", "kept")
	f.restart(old)
	f.Heal()
	f.awaitValue(old, "k", "kept")
	for range 2 {
		f.restart(old)
		f.awaitValue(old, "k", "kept")
		f.awaitValue(old, "doomed", "missing")
	}
	f.verify()
}

func TestAFollowerThatWasDownCatchesUpFromSnapshots(t *testing.T) {
	t.Parallel()
	f := start(t, 3, vShards(1))
	leader := f.leader("vshard-0")
	follower := f.Others(leader)[0]
	once := txn.New().Add("n", txn.Int(1)).Get("n").WithID("once")
	f.put("deleted", "soon")
	f.awaitValue(follower, "deleted", "soon")
	f.check(follower.Kill())
	_, err := f.db.Verify(f.ctx)
	f.refused(err, txn.ErrUnavailable, follower.Address)

	first, err := f.db.Exec(f.ctx, once)
	f.check(err)
	f.check(f.db.Delete(f.ctx, "deleted"))
	// The log is truncated at 32 MiB, for all that a replica is missing.
	const written = 48
	for i := range written {
		f.check(f.db.Put(f.ctx, fmt.Sprint("ballast/", i%16), noise(1<<20)))
	}
	f.await(func() error {
		report, err := leader.Status(f.ctx)
		if err == nil && report.LogBytes > (written-12)<<20 {
			err = fmt.Errorf("the log has %d bytes", report.LogBytes)
		}
		return err
	})

	// Nothing more is written from here on.
	mark := len(leader.Log())
	f.check(follower.Start(f.ctx))
	f.awaitLog(leader, mark, "sending a snapshot")
	f.restart(follower)
	f.awaitValue(follower, "deleted", "missing")
	f.awaitLog(follower, 0, "installed a snapshot")
	added, err := f.NewNode()
	f.check(err)
	f.check(added.Start(f.ctx))
	f.check(f.db.AddNode(f.ctx, added.Address, client.AddOptions{}))
	f.check(f.db.RemoveNode(f.ctx, leader.Address))
	f.check(leader.Stop(f.ctx))
	f.awaitValue(added, "n", "1")
	f.verify()

	if again, err := f.dial(added).Exec(f.ctx, once); err != nil || !reflect.DeepEqual(again, first) {
		t.Errorf("the id gave %+v, and after the snapshots %+v, %v", first, again, err)
	}
}

func TestALostReplyHasOneEffectOnAnotherNode(t *testing.T) {
	t.Parallel()
	f := start(t, 3, vShards(2))
	a, b := keyOn(0, 2), keyOn(1, 2)
	first := f.leader("sequencer")
	r := relay.Start(t, first.Address)
	r.Silent.Store(true)
	c, err := client.Dial([]string{r.Addr}, client.Options{})
	f.check(err)
	defer c.Close()
	outcome := make(chan string, 1)
	c.Submit(f.ctx, txn.New().Add(a, txn.Int(1)).Add(b, txn.Int(1)).Get(a), func(result txn.Result, err error) {
		outcome <- fmt.Sprintf("%s %v", result.Reads[0].Value, err)
	})
	other := f.Others(first)[0]
	f.awaitValue(other, a, "1")
	f.put(a, "10")
	r.Redirect(other.Address)
	f.check(first.Kill())
	r.Silent.Store(false)
	if got := <-outcome; got != "1 <nil>" {
		t.Errorf("the retry gave %s", got)
	}
	if result, err := f.db.Exec(f.ctx, txn.New().Get(a).Get(b)); err != nil || string(result.Reads[0].Value)+string(result.Reads[1].Value) != "101" {
		t.Errorf("got %+v, %v", result, err)
	}
}

func TestWithoutAQuorumUnknownAndNotAppliedStayApart(t *testing.T) {
	t.Parallel()
	f := start(t, 3, vShards(1))
	leader := f.leader("vshard-0")
	c := f.dial(leader)
	f.check(c.Put(f.ctx, "k", nil))
	followers := f.Others(leader)
	for _, n := range followers {
		f.check(n.Pause())
	}
	once := txn.New().Add("n", txn.Int(1)).Get("n").WithID("once")
	_, err := c.Exec(f.within(300*time.Millisecond), once)
	f.refused(err, txn.ErrOutcomeUnknown, "may take effect")

	var logged int64
	f.await(func() error {
		report, err := leader.Status(f.ctx)
		if logged = report.LogBytes; err == nil && report.Serving {
			err = errors.New("the leader has not stepped down")
		}
		return err
	})
	// A node refuses after three seconds, which leaves no time for a second try.
	var writers sync.WaitGroup
	patience := f.within(6 * time.Second)
	for range 16 {
		writers.Go(func() {
			if err := c.Put(patience, "refused", noise(64<<10)); !errors.Is(err, txn.ErrUnavailable) {
				t.Errorf("got %v", err)
			}
		})
	}
	writers.Wait()
	if report, err := leader.Status(f.ctx); err != nil || report.LogBytes >= logged+64<<10 {
		t.Errorf("the log grew from %d to %d bytes without a quorum, %v", logged, report.LogBytes, err)
	}

	for _, n := range followers {
		f.check(n.Resume())
	}
	if result, err := f.db.Exec(f.ctx, once); err != nil || string(result.Reads[0].Value) != "1" {
		t.Errorf("the retry gave %+v, %v", result, err)
	}
	_, err = f.db.Get(f.ctx, "refused")
	f.refused(err, txn.ErrNotFound, "")
}

func TestAnOutageOfOneGroupSparesTheOthers(t *testing.T) {
	t.Parallel()
	f := start(t, 3, func(c *rig.Cluster) client.InitOptions {
		return client.InitOptions{VShards: 2, Replicas: 1, Sequencers: c.Addresses()[2:]}
	})
	view := f.settle()
	keys := []string{keyOn(0, 2), keyOn(1, 2)}
	both := txn.New().Add(keys[0], txn.Int(1)).Add(keys[1], txn.Int(1))
	sequencer, spared, other := f.Leader(view, "sequencer"), f.Leader(view, "vshard-0"), f.Leader(view, "vshard-1")
	if spared == sequencer {
		spared, other, keys[0], keys[1] = other, spared, keys[1], keys[0]
	}
	if sequencer != f.Nodes[2] || spared == sequencer {
		t.Fatalf("the placement is %+v", view.Groups)
	}
	f.check(sequencer.Kill())
	f.put(keys[0], "10")
	_, err := spared.Service.Txn(f.ctx, &pb.TxnRequest{Transaction: &pb.Transaction{Encoded: both.Encoded()}})
	if stated := rpc.DecodeStatus(err); stated == nil || !strings.Contains(stated.Message, "has no leader") {
		t.Fatalf("got %v", err)
	}
	f.check(sequencer.Start(f.ctx))
	_, err = f.db.Exec(f.ctx, both)
	f.check(err)

	f.check(other.Kill())
	if result, err := f.db.Exec(f.ctx, txn.New().Add(keys[0], txn.Int(1)).Get(keys[0])); err != nil || string(result.Reads[0].Value) != "12" {
		t.Errorf("got %+v, %v", result, err)
	}
}

// Every write gives all rows the same new value, so a scan that mixed two
// moments would see two values.
func TestPagedScansUnderWritesSeeOneSnapshot(t *testing.T) {
	t.Parallel()
	const rows = 3000
	f := start(t, 4, func(*rig.Cluster) client.InitOptions { return client.InitOptions{VShards: 4, Replicas: 2} })
	key := func(i int) string { return fmt.Sprintf("row/%04d/%s", i, strings.Repeat("x", 200)) }
	bump := txn.New()
	for i := range rows {
		bump.Add(key(i), txn.Int(1))
	}
	_, err := f.db.Exec(f.ctx, bump)
	f.check(err)
	writing, stop := context.WithCancel(f.ctx)
	var writer sync.WaitGroup
	defer writer.Wait()
	defer stop()
	writer.Go(func() {
		for writing.Err() == nil {
			if _, err := f.db.Exec(writing, bump); err != nil && writing.Err() == nil {
				t.Error(err)
			}
		}
	})
	for round, seen := 0, map[string]bool{}; len(seen) < 4 || round < 4; round++ {
		reverse := round%2 == 1
		var items []txn.Item
		for item, err := range f.dial(f.Nodes[round%4]).Scan(f.ctx, txn.Range{Reverse: reverse}) {
			f.check(err)
			items = append(items, item)
		}
		if len(items) != rows {
			t.Fatalf("a scan gave %d rows", len(items))
		}
		if reverse {
			slices.Reverse(items)
		}
		for i, item := range items {
			if item.Key != key(i) || string(item.Value) != string(items[0].Value) {
				t.Fatalf("row %d is %.8s = %s, and the first has %s", i, item.Key, item.Value, items[0].Value)
			}
		}
		seen[string(items[0].Value)] = true
	}
}
