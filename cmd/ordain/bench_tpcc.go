package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/bench"
)

func benchTPCCCommand() *cobra.Command {
	type report struct {
		bench.TPCCReport
		benchIO
	}
	var o bench.TPCCOptions
	cmd := &cobra.Command{
		Use:   "tpcc",
		Short: "Run New Order and Payment, derived from TPC-C",
		Long: `Run New Order and Payment as procedures, in equal parts and with no think time,
then check the consistency conditions. A Payment by last name is a dependent
transaction. This is derived from TPC-C, and is not an audited result.`,
		Example: `  ordain bench tpcc
  ordain bench tpcc --warehouses 8 --vshards 4 --scale 0.1`,
	}
	b := databaseBench[report]{
		operations: "transactions", clients: 256, load: &o.Load, keep: &o.Keep,
		run: func(ctx context.Context, db database, s ordain.Status) (report, error) {
			r, err := bench.TPCC(ctx, db, o)
			return report{r, ioOf(s)}, err
		},
		print: func(out *output, r report, io string) {
			out.printf("tpcc        warehouses %d, scale %g, clients %d, %s\n", r.Warehouses, r.Scale, r.Clients, io)
			printMeasurement(out, r.Measurement, "transactions")
			out.printf("new orders  %.0f/s (%d, and %d rolled back)\n", float64(r.NewOrders)/r.Elapsed.Seconds(), r.NewOrders, r.RolledBack)
			out.printf("payments    %d, of which %d by last name\n", r.Payments, r.ByName)
			out.printf("check       the consistency conditions hold\n")
			out.printf("note        derived from TPC-C; not an audited result\n")
		},
	}
	b.attach(cmd)
	flags := cmd.Flags()
	flags.IntVar(&o.Warehouses, "warehouses", 4, "the number of warehouses")
	flags.Float64Var(&o.Scale, "scale", 1, "the fraction of the specification's items and customers that a warehouse has")
	return cmd
}
