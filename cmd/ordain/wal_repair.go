package main

import (
	"context"
	"path/filepath"

	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain/recovery"
)

func walRepairCommand() *cobra.Command {
	var f offline
	var dir string
	cmd := &cobra.Command{
		Use:   "repair --dir D [--out NEW]",
		Short: "Salvage a corrupt directory into a new one",
		Long: `Make a new single-node database from all that can be read in a corrupt directory,
and list what is lost. The exit code is 0 if it was made, whatever was lost.

This is the last resort. In a cluster, start the node with an empty directory
instead, and run 'ordain cluster add'.`,
		Example: "  ordain wal repair --dir ordain-data --out salvaged",
		Args:    operands(0, 0),
	}
	f.register(cmd, dirUsage, func(ctx context.Context, _ []string, o recovery.Options) (err error) {
		if dir == "" {
			if dir, err = filepath.Abs(f.dir); err != nil {
				return err
			}
			dir += ".repaired"
		}
		result, err := recovery.Repair(ctx, f.dir, dir, o)
		if err != nil {
			return err
		}
		return printAs(&f, result, func(out *output, r recovery.Result) {
			if printRebuilt(out, r, dir); len(r.Losses) == 0 {
				out.printf("nothing was lost\n")
			}
		})
	})
	cmd.Flags().StringVar(&dir, "out", "", "the new directory (default --dir with .repaired appended)")
	return cmd
}
