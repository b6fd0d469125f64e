package bench

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ordaindb/ordain/client"
	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/internal/testing/rig"
	"github.com/ordaindb/ordain/txn"
)

const (
	failoverNodes = 3
	// stepTimeout is how long a cluster may take to recover before the run fails.
	stepTimeout = time.Minute
	// warmUp lets the client learn the leaders before a fault, and lets what is
	// in flight end before the cluster counts as idle.
	warmUp = 300 * time.Millisecond
)

// FailoverOptions configures Failover.
type FailoverOptions struct {
	// Binary is the path of the ordain program.
	Binary string
	// VShards is the number that the cluster has.
	VShards int
	// Rounds is how often each fault is injected.
	Rounds int
	// Clients transfers are in flight for Duration, while elections are counted.
	// The cluster is also watched idle for that long.
	Clients  int
	Duration time.Duration
}

// Outage sums up how long writes stood still after one kind of fault. In JSON,
// durations are nanoseconds.
type Outage struct {
	Median  time.Duration `json:"median_ns"`
	Longest time.Duration `json:"longest_ns"`
}

// FailoverReport is the result of Failover.
type FailoverReport struct {
	VShards int `json:"vshards"`
	Rounds  int `json:"rounds"`
	// The leader is killed, cut off in silence from peers and client, or stopped
	// gracefully.
	Kill      Outage `json:"kill"`
	Partition Outage `json:"partition"`
	Stop      Outage `json:"stop"`
	// Elections is how far the terms of all groups rose during Load.
	Load      Measurement `json:"load"`
	Elections uint64      `json:"elections"`
	// IdleCPU is the share of one core that an idle node uses, on average. The
	// growth of the files and of the logs in them is that of all nodes together.
	IdleCPU        float64 `json:"idle_cpu"`
	IdleDiskGrowth int64   `json:"idle_disk_growth_bytes"`
	IdleLogGrowth  int64   `json:"idle_log_growth_bytes"`
}

// Failover runs three nodes as child processes on loopback, in a directory of
// their own under parent, which is removed at the end. All connections pass
// through a proxy in this process.
//
// An outage is the longest wait of a client that increments a counter, one
// write after another, while the counter's leader fails. Every increment must
// return the next number.
func Failover(ctx context.Context, parent string, o FailoverOptions) (report FailoverReport, err error) {
	load := Load{Clients: o.Clients, Duration: o.Duration}
	if err := checkLoad(load); err != nil {
		return report, err
	}
	if o.Rounds < 1 || o.VShards < 1 {
		return report, invalid("the rounds and the vShards must be at least 1")
	}
	defer func() {
		// A cluster that does not recover is no fault of the caller's input.
		if err != nil && txn.ClassOf(err) == 0 {
			err = &txn.Error{Reason: txn.ErrUnavailable, Message: err.Error(), Cause: err}
		}
	}()
	f := &failover{FailoverOptions: o, report: FailoverReport{VShards: o.VShards, Rounds: o.Rounds}}
	if f.cluster, err = rig.Start(ctx, rig.Options{Binary: o.Binary, Parent: parent, Nodes: failoverNodes}); err != nil {
		return report, err
	}
	defer func() { err = errors.Join(err, f.cluster.Close()) }()
	if f.db, err = f.cluster.Dial(); err != nil {
		return report, err
	}
	defer f.db.Close()
	for _, step := range []func(context.Context) error{f.init, f.watchIdle, f.injectFaults, f.countElections, f.verify} {
		if err := step(ctx); err != nil {
			return report, err
		}
	}
	return f.report, nil
}

type failover struct {
	FailoverOptions
	cluster *rig.Cluster
	db      *client.Client
	// count is the number of acknowledged increments.
	count  int64
	report FailoverReport
}

func (f *failover) init(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	if err := f.db.InitCluster(ctx, client.InitOptions{VShards: f.VShards}); err != nil {
		return err
	}
	return f.increment(ctx)
}

func (f *failover) verify(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	_, err := f.db.Verify(ctx)
	return err
}

func wait(ctx context.Context, d time.Duration) error {
	select {
	case <-time.After(d):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (f *failover) watchIdle(ctx context.Context) error {
	var cpu time.Duration
	for _, step := range []struct {
		wait time.Duration
		sign int64
	}{{3 * warmUp, -1}, {f.Duration, 1}} {
		if err := wait(ctx, step.wait); err != nil {
			return err
		}
		for _, n := range f.cluster.Nodes {
			asking, cancel := context.WithTimeout(ctx, stepTimeout)
			state, failure := n.Status(asking)
			cancel()
			usage, err := n.Usage()
			if err := cmp.Or(failure, err); err != nil {
				return err
			}
			cpu += time.Duration(step.sign) * usage.CPU
			f.report.IdleDiskGrowth += step.sign * usage.DiskBytes
			f.report.IdleLogGrowth += step.sign * state.LogBytes
		}
	}
	f.report.IdleCPU = cpu.Seconds() / f.Duration.Seconds() / failoverNodes
	return nil
}

// fault strikes a node, and later mends it.
type fault struct {
	name         string
	outage       *Outage
	strike, mend func(*rig.Node, context.Context) error
}

func (f *failover) injectFaults(ctx context.Context) error {
	kill := func(n *rig.Node, _ context.Context) error { return n.Kill() }
	isolate := func(n *rig.Node, _ context.Context) error {
		f.cluster.Isolate(n)
		return nil
	}
	heal := func(*rig.Node, context.Context) error {
		f.cluster.Heal()
		return nil
	}
	for _, x := range []fault{
		{"kill", &f.report.Kill, kill, (*rig.Node).Start},
		{"partition", &f.report.Partition, isolate, heal},
		{"stop", &f.report.Stop, (*rig.Node).Stop, (*rig.Node).Start},
	} {
		outages := make([]time.Duration, f.Rounds)
		for i := range outages {
			var err error
			if outages[i], err = f.round(ctx, x); err != nil {
				return fmt.Errorf("%s, round %d: %w", x.name, i+1, err)
			}
		}
		slices.Sort(outages)
		*x.outage = Outage{Median: outages[f.Rounds/2], Longest: outages[f.Rounds-1]}
	}
	return nil
}

const counterKey = "counter"

func (f *failover) round(ctx context.Context, x fault) (longest time.Duration, err error) {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	// One probe of the client's may have to time out before it sees a mended node.
	for start := time.Now(); time.Since(start) < warmUp+time.Second; {
		if err := f.increment(ctx); err != nil {
			return 0, err
		}
	}
	view, err := f.cluster.Settle(ctx)
	if err != nil {
		return 0, err
	}
	victim := f.cluster.Leader(view, cluster.GroupName(routing.Even(f.VShards).OwnerOf([]byte(counterKey))))
	struck := make(chan error, 1)
	go func() { struck <- x.strike(victim, ctx) }()
	// The last write begins after the fault, and so needs the new leader.
	for last := false; !last && err == nil; {
		last = len(struck) > 0
		start := time.Now()
		err = f.increment(ctx)
		longest = max(longest, time.Since(start))
	}
	if err := cmp.Or(<-struck, err); err != nil {
		return 0, err
	}
	return longest, x.mend(victim, ctx)
}

func (f *failover) increment(ctx context.Context) error {
	result, err := f.db.Exec(ctx, txn.New().Add(counterKey, txn.Int(1)).Get(counterKey))
	if err != nil {
		return err
	}
	f.count++
	if got, err := result.Reads[0].Int(); err != nil || got != f.count {
		return wrongResult("increment %d left the counter at %q", f.count, result.Reads[0].Value)
	}
	return nil
}

func (f *failover) countElections(ctx context.Context) error {
	settle := func() (*status.Cluster, error) {
		ctx, cancel := context.WithTimeout(ctx, stepTimeout)
		defer cancel()
		return f.cluster.Settle(ctx)
	}
	before, err := settle()
	if err != nil {
		return err
	}
	transfers, err := Transfer(ctx, f.db, TransferOptions{Load: Load{Clients: f.Clients, Duration: f.Duration}, Accounts: 10_000})
	if err != nil {
		return err
	}
	after, err := settle()
	if err != nil {
		return err
	}
	f.report.Load = transfers.Measurement
	for i, g := range after.Groups {
		f.report.Elections += g.Term - before.Groups[i].Term
	}
	return nil
}
