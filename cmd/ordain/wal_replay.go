package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain/recovery"
	"github.com/ordaindb/ordain/txn"
)

func walReplayCommand() *cobra.Command {
	var f offline
	var o recovery.ReplayOptions
	cmd := &cobra.Command{
		Use:   "replay --dir D [--out NEW] [--to POSITION]",
		Short: "Run the log again, to compare results or go back before a mistake",
		Long: `Run the log again from the checkpoints, and print each vShard's digest: a running
hash of its writes. It equals the one that 'ordain status' showed at the same entry.

With --out, the result becomes a new single-node database. Add --to to get the
database as it was at an earlier position, which 'ordain wal dump' shows.`,
		Example: `  ordain wal replay --dir ordain-data
  ordain wal replay --dir ordain-data --to 41 --out before-the-mistake`,
		Args: operands(0, 0),
	}
	f.register(cmd, dirUsage, func(ctx context.Context, _ []string, common recovery.Options) error {
		o.Options = common
		result, err := recovery.Replay(ctx, f.dir, o)
		if err != nil {
			return err
		}
		return printAs(&f, result, func(out *output, r recovery.Result) { printRebuilt(out, r, o.Out) })
	})
	cmd.Flags().StringVar(&o.Out, "out", "", "make a database of the result in this new directory")
	cmd.Flags().Uint64Var(&o.Until, "to", 0, "the last position to run (default the log's end)")
	return cmd
}

func printRebuilt(out *output, r recovery.Result, dir string) {
	for _, g := range r.Groups {
		out.printf("%-10s checkpoint %d, applied %d", g.Name, g.Checkpoint, g.Applied)
		if g.Digest != "" {
			out.printf(", digest %s", g.Digest)
		}
		if g.Committed < g.Applied {
			out.printf(" (known to be committed up to %d)", g.Committed)
		}
		out.printf("\n")
	}
	if r.Finished > 0 {
		out.printf("finished   %d transactions that were under way\n", r.Finished)
	}
	for _, loss := range r.Losses {
		if out.printf("lost       "); loss.Group != "" {
			out.printf("%s: ", loss.Group)
		}
		out.printf("%s\n", loss.Message)
	}
	if dir != "" {
		out.printf("wrote      %s: %d rows as of %s\n", dir, r.Rows, formatTimestamp(r.Timestamp))
	}
}

func formatTimestamp(t txn.Timestamp) string { return t.Time().UTC().Format(time.RFC3339Nano) }
