package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain/recovery"
)

func walCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "wal",
		Short: "Inspect, replay or salvage the log of a stopped node",
		Long:  "Inspect, replay or salvage the write-ahead log (WAL) of a stopped node.\nNone of these changes its directory.",
		Example: `  ordain wal verify --dir ordain-data
  ordain wal dump --dir ordain-data --key alice`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(walDumpCommand(), walVerifyCommand(), walReplayCommand(), walRepairCommand())
	return cmd
}

// offline holds the flags that the commands on a stopped node's directory share.
type offline struct {
	dir      string
	json     bool
	progress *progress
}

// register makes work the command's body. It gets a context that a signal ends,
// so that it can remove what it has not finished.
func (f *offline) register(cmd *cobra.Command, usage string, work func(context.Context, []string, recovery.Options) error) {
	cmd.Flags().StringVar(&f.dir, "dir", "", usage)
	cmd.Flags().BoolVar(&f.json, "json", false, "print JSON")
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		if f.dir == "" {
			return errors.New("--dir is needed: " + usage)
		}
		ctx, stop := interruptible(cmd.Context())
		defer stop()
		f.progress = newProgress()
		defer f.progress.clear()
		return work(ctx, args, recovery.Options{Progress: f.progress.step, Procedures: procedures})
	}
}

const dirUsage = "the node's data directory"

// printAs writes a result as JSON, or as text does.
func printAs[T any](f *offline, result T, text func(*output, T)) error {
	f.progress.clear()
	out := newOutput()
	if f.json {
		out.json(result)
	} else {
		text(out, result)
	}
	return out.finish()
}
