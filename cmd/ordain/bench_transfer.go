package main

import (
	"context"
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain/bench"
)

func benchTransferCommand() *cobra.Command {
	var t target
	var o bench.TransferOptions
	cmd := &cobra.Command{
		Use:   "transfer",
		Short: "Move money between accounts",
		Long: `Run durable transfers between random accounts, then check the balances.

Without --addr or --dir, the database runs in this process, in a temporary
directory on a disk. The accounts have a random prefix under bench/ and are
removed at the end. No other key is touched.`,
		Example: `  ordain bench transfer --transfers 1000000
  ordain bench transfer --accounts 10 --duration 10s
  ordain bench transfer --addr 127.0.0.1:7450 --clients 1 --json`,
		Args: operands(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			ctx, stop := interruptible(cmd.Context())
			defer stop()
			if err := t.choose(); err != nil {
				return err
			}
			if t.addr == "" {
				limitMemory(t.engine.Memory)
			}
			if t.addr == "" && t.dir == "" {
				if t.dir, err = makeScratchDir(); err != nil {
					return err
				}
				defer func() { err = errors.Join(err, os.RemoveAll(t.dir)) }()
			}
			o.Load, o.Timeout = withDefaultLength(o.Load), t.timeout
			return t.use(writing, func(db database) error { return benchTransfer(ctx, db, o, t.json) })
		},
	}
	t.register(cmd)
	flags := cmd.Flags()
	flags.Lookup("addr").Usage = "addresses of a running database's nodes, separated by commas"
	flags.IntVar(&o.Accounts, "accounts", 100_000, "the number of accounts")
	flags.IntVar(&o.Clients, "clients", 256, "the number of transfers in flight")
	lengthFlags(flags, &o.Load, "transfers")
	engineFlags(flags, &t.engine)
	return cmd
}

func benchTransfer(ctx context.Context, db database, o bench.TransferOptions, asJSON bool) error {
	asking, cancel := context.WithTimeout(ctx, o.Timeout)
	defer cancel()
	status, err := db.Status(asking)
	if err != nil {
		return err
	}
	report, err := bench.Transfer(ctx, db, o)
	if err != nil {
		return err
	}
	out := newOutput()
	if asJSON {
		out.json(struct {
			bench.TransferReport
			IO       string `json:"io"`
			DirectIO bool   `json:"direct_io"`
		}{report, status.IO, status.DirectIO})
		return out.finish()
	}
	out.printf("transfer    accounts %d, clients %d, %s\n", report.Accounts, report.Clients, formatIO(status.IO, status.DirectIO))
	printMeasurement(out, report.Measurement, "transfers")
	out.printf("check       total %d, unchanged; %d declined\n", report.Total, report.Declined)
	return out.finish()
}
