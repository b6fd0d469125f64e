package main

import (
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/ordaindb/ordain/bench"
)

func benchCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "bench",
		Short: "Measure throughput and latency",
		Example: `  ordain bench transfer
  ordain bench wal --writers 1`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(benchTransferCommand(), benchMicroCommand(), benchYCSBCommand(), benchTPCCCommand(), benchFailoverCommand(), benchWALCommand())
	return cmd
}

// loadFlags registers the pace of a run, and the two ways to end it.
func loadFlags(flags *pflag.FlagSet, l *bench.Load, operations string) {
	flags.Int64Var(&l.Operations, operations, 0, "stop after this many "+operations)
	flags.Int64Var(&l.Rate, "rate", 0, "begin this many "+operations+" a second, and count the time that they queue (default as many as can be)")
	durationVar(flags, &l.Duration, "duration", 0, "stop after this long (default 5s, without --"+operations+")")
}

func withDefaultLength(l bench.Load) bench.Load {
	if l.Operations == 0 && l.Duration == 0 {
		l.Duration = 5 * time.Second
	}
	return l
}

func printMeasurement(out *output, m bench.Measurement, operations string) {
	out.printf("throughput  %.0f %s/s (%d in %v)\n", m.PerSecond, operations, m.Operations, m.Elapsed.Round(time.Millisecond))
	if m.Rate != 0 {
		out.printf("offered     %d %s/s; latency counts from when one was due\n", m.Rate, operations)
	}
	out.printf("latency     p50 %v, p99 %v, p99.9 %v\n",
		m.P50.Round(time.Microsecond), m.P99.Round(time.Microsecond), m.P999.Round(time.Microsecond))
}
