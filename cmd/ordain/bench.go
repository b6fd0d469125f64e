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
	cmd.AddCommand(benchTransferCommand(), benchFailoverCommand(), benchWALCommand())
	return cmd
}

// lengthFlags registers the two ways to end a run.
func lengthFlags(flags *pflag.FlagSet, l *bench.Load, operations string) {
	flags.Int64Var(&l.Operations, operations, 0, "stop after this many "+operations)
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
	out.printf("latency     p50 %v, p99 %v, p99.9 %v\n",
		m.P50.Round(time.Microsecond), m.P99.Round(time.Microsecond), m.P999.Round(time.Microsecond))
}
