package main

import (
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain/bench"
)

func benchFailoverCommand() *cobra.Command {
	var dir string
	var asJSON bool
	var o bench.FailoverOptions
	cmd := &cobra.Command{
		Use:   "failover",
		Short: "Measure how long writes pause when a cluster's leader fails",
		Long: `Start three nodes on loopback, and measure how long writes stand still when the
leader is killed, is cut off from the network, or stops gracefully. Also count the
elections under load, and what the cluster uses while idle.

The nodes are child processes in a temporary directory, removed at the end.`,
		Example: `  ordain bench failover
  ordain bench failover --vshards 8 --rounds 21 --json`,
		Args: operands(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			ctx, stop := interruptible(cmd.Context())
			defer stop()
			if o.Binary, err = os.Executable(); err != nil {
				return err
			}
			if dir == "" {
				if dir, err = scratchParent(); err != nil {
					return err
				}
			}
			report, err := bench.Failover(ctx, dir, o)
			if err != nil {
				return err
			}
			return printFailover(report, asJSON)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&dir, "dir", "", "where to make the temporary directory (default one on a disk)")
	flags.IntVar(&o.VShards, "vshards", 1, "the number of vShards")
	flags.IntVar(&o.Rounds, "rounds", 7, "how often each fault is injected")
	flags.IntVar(&o.Clients, "clients", 256, "the number of transfers in flight under load")
	durationVar(flags, &o.Duration, "duration", 10*time.Second, "how long the cluster is watched idle, and how long under load")
	flags.BoolVar(&asJSON, "json", false, "print JSON")
	return cmd
}

func printFailover(r bench.FailoverReport, asJSON bool) error {
	out := newOutput()
	if asJSON {
		out.json(r)
		return out.finish()
	}
	outage := func(fault string, o bench.Outage) {
		const unit = 100 * time.Microsecond
		out.printf("%-11s writes resume in %v at the median, %v at worst\n", fault, o.Median.Round(unit), o.Longest.Round(unit))
	}
	out.printf("failover    nodes 3, vShards %d, rounds %d\n", r.VShards, r.Rounds)
	outage("kill -9", r.Kill)
	outage("partition", r.Partition)
	outage("stop", r.Stop)
	out.printf("elections   %d under the load of %d clients\n", r.Elections, r.Load.Clients)
	printMeasurement(out, r.Load, "transfers")
	out.printf("idle        %.2f%% of a core for each node; files grew by %d bytes, logs by %d\n", 100*r.IdleCPU, r.IdleDiskGrowth, r.IdleLogGrowth)
	return out.finish()
}
