package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/bench"
)

func benchTransferCommand() *cobra.Command {
	type report struct {
		bench.TransferReport
		benchIO
	}
	var o bench.TransferOptions
	cmd := &cobra.Command{
		Use:   "transfer",
		Short: "Move money between accounts",
		Long:  `Run durable transfers between random accounts, then check the balances.`,
		Example: `  ordain bench transfer --transfers 1000000
  ordain bench transfer --accounts 10 --duration 10s
  ordain bench transfer --rate 50000
  ordain bench transfer --addr 127.0.0.1:7450 --clients 1 --json`,
	}
	b := databaseBench[report]{
		operations: "transfers", clients: 256, load: &o.Load, keep: &o.Keep,
		run: func(ctx context.Context, db database, s ordain.Status) (report, error) {
			r, err := bench.Transfer(ctx, db, o)
			return report{r, ioOf(s)}, err
		},
		print: func(out *output, r report, io string) {
			out.printf("transfer    accounts %d, clients %d, %s\n", r.Accounts, r.Clients, io)
			printMeasurement(out, r.Measurement, "transfers")
			out.printf("check       total %d, unchanged; %d declined\n", r.Total, r.Declined)
		},
	}
	b.attach(cmd)
	cmd.Flags().IntVar(&o.Accounts, "accounts", 100_000, "the number of accounts")
	return cmd
}
