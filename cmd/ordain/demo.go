package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/ordaindb/ordain/client"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/internal/testing/rig"
	"github.com/ordaindb/ordain/txn"
)

const (
	demoAccounts = 100
	demoBalance  = 1000
	demoTellers  = 32
	demoVShards  = 4
	demoMaxNodes = 9
	// demoPhase is how long transfers run between two events.
	demoPhase   = time.Second
	demoTimeout = 2 * time.Minute
)

func demoCommand() *cobra.Command {
	var nodes int
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Watch a throw-away cluster survive the death of a leader",
		Long: `Start a cluster on loopback, move money across its vShards, kill a leader, and
check the total. With fewer than 3 nodes no majority is left, so writes wait
until the node is back.

The nodes are child processes in a temporary directory, removed at the end.`,
		Example: `  ordain demo
  ordain demo --nodes 5`,
		Args: operands(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if nodes < 1 || nodes > demoMaxNodes {
				return fmt.Errorf("--nodes must be from 1 to %d", demoMaxNodes)
			}
			ctx, stop := interruptible(cmd.Context())
			defer stop()
			ctx, cancel := context.WithTimeout(ctx, demoTimeout)
			defer cancel()
			err := runDemo(ctx, nodes, jsonOnCommandLine(cmd))
			if err != nil && ctx.Err() != nil {
				return &txn.Error{Reason: txn.ErrUnavailable, Message: fmt.Sprintf("the demo was cut short: %v", context.Cause(ctx))}
			}
			return err
		},
	}
	cmd.Flags().IntVar(&nodes, "nodes", 3, "the number of nodes")
	return cmd
}

type demo struct {
	out     *output
	asJSON  bool
	cluster *rig.Cluster
	db      *client.Client

	// moved has what the acknowledged transfers have added to each account.
	moved             [demoAccounts]atomic.Int64
	transfers, across atomic.Int64
	closing           atomic.Bool
}

func runDemo(ctx context.Context, nodes int, asJSON bool) (err error) {
	d := &demo{out: newOutput(), asJSON: asJSON}
	binary, err := os.Executable()
	if err != nil {
		return err
	}
	// The demo measures nothing, so a directory in memory will do at need.
	parent, _ := scratchParent()
	if d.cluster, err = rig.Start(ctx, rig.Options{Binary: binary, Parent: parent, Nodes: nodes, Flags: []string{"--memory", "128MiB"}}); err != nil {
		return err
	}
	defer func() {
		if err = errors.Join(err, d.cluster.Close()); err == nil {
			d.say("\nThe nodes are stopped and their data is removed. To run a cluster of your own, see docs/cluster.md.")
			err = d.out.finish()
		}
	}()
	if d.db, err = d.cluster.Dial(); err != nil {
		return err
	}
	defer d.db.Close()
	if err := d.setUp(ctx); err != nil {
		return err
	}
	group, running := errgroup.WithContext(ctx)
	for range demoTellers {
		group.Go(func() error { return d.tell(running) })
	}
	group.Go(func() error {
		defer d.closing.Store(true)
		return d.disturb(running)
	})
	if err := group.Wait(); err != nil {
		return err
	}
	return d.checkBooks(ctx)
}

func (d *demo) say(format string, args ...any) {
	if text := fmt.Sprintf(format, args...); d.asJSON {
		d.out.json(map[string]string{"text": strings.TrimSpace(text)})
	} else {
		d.out.printf("%s\n", text)
	}
	d.out.Flush()
}

func (d *demo) show(view *status.Cluster) {
	if d.asJSON {
		d.out.json(map[string]*status.Cluster{"cluster": view})
	} else {
		printCluster(d.out, view)
	}
}

func demoAccount(i int) string { return fmt.Sprintf("account/%02d", i) }

func (d *demo) setUp(ctx context.Context) error {
	d.say("1. Starting a cluster. Each node is an 'ordain serve' process with a directory under %s.", d.cluster.Dir)
	d.say("   The keys are split into %d vShards, each with a Raft log of its own.\n", demoVShards)
	if err := d.db.InitCluster(ctx, client.InitOptions{VShards: demoVShards}); err != nil {
		return err
	}
	view, err := d.cluster.Settle(ctx)
	if err != nil {
		return err
	}
	d.show(view)
	d.say("\n2. Opening %d accounts with %d each. %d clients now run transfers such as", demoAccounts, demoBalance, demoTellers)
	d.say("     require $account/07 >= 25; add account/07 -25; add account/42 25")
	d.say("   Where the accounts are on two vShards, the sequencer fixes the order. Both then run the")
	d.say("   transfer and reach the same result, so there is no two-phase commit.")
	opening := txn.New()
	for i := range demoAccounts {
		opening.Put(demoAccount(i), txn.Int(demoBalance))
	}
	_, err = d.db.Exec(ctx, opening)
	return err
}

// tell runs transfers until closing time.
func (d *demo) tell(ctx context.Context) error {
	for !d.closing.Load() {
		payer, amount := rand.IntN(demoAccounts), 1+rand.Int64N(50)
		payee := (payer + 1 + rand.IntN(demoAccounts-1)) % demoAccounts
		from, to := demoAccount(payer), demoAccount(payee)
		_, err := d.db.Exec(ctx, txn.New().Require(txn.Value(from).Ge(txn.Int(amount))).Add(from, txn.Int(-amount)).Add(to, txn.Int(amount)))
		if errors.Is(err, txn.ErrRequireFailed) {
			continue
		}
		if err != nil {
			return err
		}
		d.moved[payer].Add(-amount)
		d.moved[payee].Add(amount)
		d.transfers.Add(1)
		if routing.Even(demoVShards).OwnerOf([]byte(from)) != routing.Even(demoVShards).OwnerOf([]byte(to)) {
			d.across.Add(1)
		}
	}
	return nil
}

func (d *demo) disturb(ctx context.Context) error {
	if err := d.watch(ctx); err != nil {
		return err
	}
	view, err := d.cluster.Settle(ctx)
	if err != nil {
		return err
	}
	victim := d.cluster.Leader(view, "sequencer")
	var led []string
	for _, g := range view.Groups {
		if d.cluster.Member(view, g.Leader) == victim {
			led = append(led, g.Name)
		}
	}
	d.say("\n3. Killing %s with SIGKILL, in the middle of the transfers. It leads: %s.", victim, strings.Join(led, ", "))
	if err := victim.Kill(); err != nil {
		return err
	}
	if view.Replicas < 3 {
		d.say("   No majority is left, so the clients wait.")
	} else if err := d.showSurvivors(ctx); err != nil {
		return err
	}
	d.say("\n4. Starting that node again. It replays its log and catches up.")
	if err := victim.Start(ctx); err != nil {
		return err
	}
	if _, err := d.cluster.Settle(ctx); err != nil {
		return err
	}
	return d.watch(ctx)
}

func (d *demo) showSurvivors(ctx context.Context) error {
	view, err := d.cluster.Settle(ctx)
	if err != nil {
		return err
	}
	d.say("   The others have elected new leaders, and the clients have sent their open transfers again.\n")
	d.show(view)
	d.say("")
	return d.watch(ctx)
}

// watch lets the transfers run, and then adds up the accounts while they do.
func (d *demo) watch(ctx context.Context) error {
	select {
	case <-time.After(demoPhase):
	case <-ctx.Done():
	}
	_, total, err := d.balances(ctx)
	if err == nil {
		d.say("   %d transfers so far, %d across vShards. A scan at one timestamp finds a total of %d.", d.transfers.Load(), d.across.Load(), total)
	}
	return err
}

func (d *demo) balances(ctx context.Context) (balances []int64, total int64, err error) {
	for item, err := range d.db.Scan(ctx, txn.Range{}) {
		balance, malformed := strconv.ParseInt(string(item.Value), 10, 64)
		if err := cmp.Or(err, malformed); err != nil {
			return nil, 0, err
		}
		balances, total = append(balances, balance), total+balance
	}
	if len(balances) != demoAccounts || total != demoAccounts*demoBalance {
		return nil, 0, &txn.Error{Reason: txn.ErrCorruption, Message: fmt.Sprintf("%d accounts hold %d in all", len(balances), total)}
	}
	return balances, total, nil
}

func (d *demo) checkBooks(ctx context.Context) error {
	d.say("\n5. Checking the books.")
	balances, total, err := d.balances(ctx)
	if err != nil {
		return err
	}
	for i, balance := range balances {
		if want := demoBalance + d.moved[i].Load(); balance != want {
			return &txn.Error{Reason: txn.ErrCorruption, Message: fmt.Sprintf("%s holds %d, and the transfers leave %d", demoAccount(i), balance, want)}
		}
	}
	d.say("   The total is %d, unchanged.", total)
	d.say("   Every balance is what the %d acknowledged transfers leave: none was lost or repeated.", d.transfers.Load())
	replicas, err := d.db.Verify(ctx)
	if err == nil {
		d.say("   All %d replicas were read in full, and those of each vShard agree.", len(replicas))
	}
	return err
}
