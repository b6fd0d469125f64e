package main

import (
	"cmp"
	"context"
	"fmt"

	"github.com/spf13/cobra"
)

func checkpointCommand() *cobra.Command {
	var t target
	cmd := &cobra.Command{
		Use:   "checkpoint",
		Short: "Save the effects of the log so far, to shorten the next start",
		Long: `Take a checkpoint: store the effects of every transaction so far, so that no
restart has to run them again. A node does that by itself from time to time, and
when it stops.

Each node that --addr lists takes one, in turn. Other nodes of the cluster do not.`,
		Example: `  ordain checkpoint
  ordain checkpoint --addr 127.0.0.1:7451,127.0.0.1:7452,127.0.0.1:7453
  ordain checkpoint --dir ordain-data`,
		Args: operands(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := t.choose(); err != nil {
				return err
			}
			if t.dir != "" {
				return checkpoint(cmd.Context(), t, t.dir)
			}
			for _, addr := range splitAddresses(cmp.Or(t.addr, defaultAddr)) {
				t.addr = addr
				if err := checkpoint(cmd.Context(), t, addr); err != nil {
					return fmt.Errorf("%s: %w", addr, err)
				}
			}
			return nil
		},
	}
	t.registerRemote(cmd, changeTimeout)
	t.registerDir()
	return cmd
}

func checkpoint(ctx context.Context, t target, name string) error {
	err := t.ask(ctx, maintaining, func(ctx context.Context, db database) error { return db.Checkpoint(ctx) })
	if err != nil {
		return err
	}
	out := newOutput()
	if t.json {
		out.json(map[string]string{"checkpointed": name})
	} else {
		out.printf("checkpointed %s\n", name)
	}
	return out.finish()
}
