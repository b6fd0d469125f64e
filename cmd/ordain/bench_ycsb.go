package main

import (
	"context"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/bench"
)

func benchYCSBCommand() *cobra.Command {
	type report struct {
		bench.YCSBReport
		benchIO
	}
	var o bench.YCSBOptions
	size := sizeFlag(100)
	cmd := &cobra.Command{
		Use:   "ycsb",
		Short: "Run a core workload of YCSB",
		Long: `Load records, run a mix of operations on them, and check every value read.

  a  50% reads, 50% updates        d  95% reads of the latest, 5% inserts
  b  95% reads, 5% updates         e  95% scans of 1 to 100 rows, 5% inserts
  c  reads only                    f  50% reads, 50% read-modify-writes`,
		Example: `  ordain bench ycsb --workload a
  ordain bench ycsb --workload c --uniform --keys 10000000 --memory 128MiB`,
	}
	b := databaseBench[report]{
		operations: "operations", clients: 64, load: &o.Load, keep: &o.Keep,
		run: func(ctx context.Context, db database, s ordain.Status) (report, error) {
			o.Workload, o.ValueSize = strings.ToLower(o.Workload), int(size)
			r, err := bench.YCSB(ctx, db, o)
			return report{r, ioOf(s)}, err
		},
		print: func(out *output, r report, io string) {
			out.printf("ycsb        workload %s, keys %d of %s, clients %d, %s\n", r.Workload, r.Keys, &size, r.Clients, io)
			printMeasurement(out, r.Measurement, "operations")
			out.printf("check       %d records, whole and current\n", r.Keys+r.Inserted)
		},
	}
	b.attach(cmd)
	flags := cmd.Flags()
	flags.StringVar(&o.Workload, "workload", "a", "a letter from a to f")
	flags.IntVar(&o.Keys, "keys", 1_000_000, "the number of records that are loaded")
	flags.Var(&size, "size", "the size of a value")
	flags.BoolVar(&o.Uniform, "uniform", false, "pick all keys equally often, in place of the workload's distribution")
	return cmd
}
