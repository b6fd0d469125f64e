package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/txn"
)

func statusCommand() *cobra.Command {
	var t target
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Describe a node",
		Long:  "Describe the first node that answers. The exit code is 0 only if it can serve.",
		Example: `  ordain status
  ordain status --addr 127.0.0.1:7450 --json`,
		Args: operands(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			return t.ask(cmd.Context(), func(ctx context.Context, db database) error {
				status, err := db.Status(ctx)
				if err != nil {
					return err
				}
				out := newOutput()
				if t.json {
					out.json(status)
				} else {
					printStatus(out, status)
				}
				if err := out.finish(); err != nil || status.Serving {
					return err
				}
				return &txn.Error{Reason: txn.ErrUnavailable, Message: status.Problem}
			})
		},
	}
	t.register(cmd)
	return cmd
}

func printStatus(out *output, s ordain.Status) {
	if s.Serving {
		out.printf("state     serving\n")
	} else {
		out.printf("state     not serving: %s\n", s.Problem)
	}
	out.printf("i/o       %s\n", formatIO(s.IO, s.DirectIO))
	if s.IOFallback != "" {
		out.printf("          no io_uring: %s\n", s.IOFallback)
	}
	if s.DirectIOFallback != "" {
		out.printf("          no direct I/O: %s\n", s.DirectIOFallback)
	}
	out.printf("log       %s\n", formatSize(float64(s.LogBytes)))
	for _, v := range s.VShards {
		out.printf("vShard %-2d applied %d, checkpoint %d, digest %s\n", v.ID, v.Applied, v.Checkpoint, v.Digest)
		out.printf("          %d transactions in %d epochs, %d waiting\n", v.Transactions, v.Epochs, v.Waiting)
		out.printf("          memtable %s, %d tables of %s, %d flushes, %d compactions\n",
			formatSize(float64(v.MemtableBytes)), v.Tables, formatSize(float64(v.TableBytes)), v.Flushes, v.Compactions)
	}
}
