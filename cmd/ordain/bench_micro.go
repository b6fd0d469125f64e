package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/bench"
)

func benchMicroCommand() *cobra.Command {
	type report struct {
		bench.MicroReport
		benchIO
	}
	var o bench.MicroOptions
	cmd := &cobra.Command{
		Use:   "micro",
		Short: "Run the microbenchmark of the Calvin paper",
		Long: `Run transactions that increment ten keys: one hot (contended) and nine others on one
vShard, or one hot and four others on each of two. Then check every key.`,
		Example: `  ordain bench micro
  ordain bench micro --vshards 4 --cross-shard 1 --contention 1
  ordain bench micro --memory 16MiB --cold 1 --cold-keys 1500000`,
	}
	b := databaseBench[report]{
		operations: "transactions", clients: 256, load: &o.Load, keep: &o.Keep,
		run: func(ctx context.Context, db database, s ordain.Status) (report, error) {
			if o.VShards = len(s.VShards); s.Cluster != nil {
				o.VShards = s.Cluster.VShards
			}
			r, err := bench.Micro(ctx, db, o)
			return report{r, ioOf(s)}, err
		},
		print: func(out *output, r report, io string) {
			out.printf("micro       vShards %d, contention %.3g, cross-shard %g, cold %g, clients %d, %s\n",
				r.VShards, r.Contention, r.CrossShard, r.Cold, r.Clients, io)
			printMeasurement(out, r.Measurement, "transactions")
			out.printf("check       every record shows its increments\n")
		},
	}
	b.attach(cmd)
	flags := cmd.Flags()
	flags.Float64Var(&o.Contention, "contention", 0.001, "the contention index: 1 over the number of hot keys on a vShard")
	flags.Float64Var(&o.CrossShard, "cross-shard", 0, "the fraction of transactions that span two vShards, from 0 to 1")
	flags.IntVar(&o.Keys, "keys", 10_000, "the number of keys on a vShard that are neither hot nor cold")
	flags.Float64Var(&o.Cold, "cold", 0, "the fraction of the keys other than the hot one that come from --cold-keys, from 0 to 1")
	flags.IntVar(&o.ColdKeys, "cold-keys", 1_000_000, "the number of cold keys on a vShard, of 100 bytes each, with --cold")
	return cmd
}
