package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain/recovery"
)

func walVerifyCommand() *cobra.Command {
	var f offline
	cmd := &cobra.Command{
		Use:   "verify --dir D",
		Short: "Check every checksum of the log",
		Long: `Check every checksum of the log, and say how it ends: cleanly, in a torn tail
(a write that a crash interrupted, which the next start drops), or in corruption.
Only corruption gives the exit code 5.`,
		Example: "  ordain wal verify --dir ordain-data",
		Args:    operands(0, 0),
	}
	f.register(cmd, dirUsage, func(ctx context.Context, _ []string, o recovery.Options) error {
		report, err := recovery.Verify(ctx, f.dir, o)
		return printReport(&f, report, err)
	})
	return cmd
}
