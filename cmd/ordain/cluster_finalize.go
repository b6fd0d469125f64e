package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"
)

func clusterFinalizeCommand() *cobra.Command {
	var t target
	cmd := &cobra.Command{
		Use:   "finalize",
		Short: "End an upgrade, and give up the way back",
		Long: `Raise the database's format version to the newest, for good.

A database keeps the format version that it was made with, so that the older
binary can still open it or run beside the new one. After this command, it cannot.

It is refused while a member of the cluster is down or runs an older binary.
It also works on a single server, and with --dir. Repeating it is harmless.`,
		Example: `  ordain cluster finalize --addr 127.0.0.1:7451
  ordain cluster finalize --dir ordain-data`,
		Args: operands(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			err := t.ask(cmd.Context(), maintaining, func(ctx context.Context, db database) error { return db.Finalize(ctx) })
			if err != nil {
				return err
			}
			out := newOutput()
			if t.json {
				out.json(map[string]bool{"finalized": true})
			} else {
				out.printf("finalized: the newest format version is active\n")
			}
			return out.finish()
		},
	}
	t.registerRemote(cmd, time.Minute)
	t.registerDir()
	return cmd
}
