package main

import (
	"context"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain/recovery"
)

func restoreCommand() *cobra.Command {
	var f offline
	var o recovery.RestoreOptions
	cmd := &cobra.Command{
		Use:   "restore PATH|- --dir NEW",
		Short: "Make a new database from a backup",
		Long: `Make a new single-node database from a backup file, or with - from standard input.
A backup that is corrupt or incomplete is refused, and leaves nothing behind.`,
		Example: `  ordain restore monday.backup --dir restored
  ordain restore monday.backup --dir resharded --vshards 8`,
		Args: operands(1, 1),
	}
	f.register(cmd, "the new directory", func(ctx context.Context, args []string, _ recovery.Options) error {
		file, size, err := openBackup(args[0])
		if err != nil {
			return err
		}
		defer file.Close()
		o.Progress = func(step string, done, total int64) {
			if step == recovery.StepRestoring {
				total = size
			}
			f.progress.step(step, done, total)
		}
		info, err := recovery.Restore(ctx, file, f.dir, o)
		if err != nil {
			return err
		}
		return printAs(&f, info, func(out *output, info recovery.BackupInfo) {
			out.printf("restored %d rows as of %s into %s\n", info.Rows, formatTimestamp(info.Timestamp), f.dir)
		})
	})
	cmd.Flags().IntVar(&o.VShards, "vshards", 0, "number of vShards (default as in the backup)")
	return cmd
}

// openBackup returns the file and its size, which is 0 for a pipe.
func openBackup(path string) (file *os.File, size int64, err error) {
	if file = os.Stdin; path != "-" {
		if file, err = os.Open(path); err != nil {
			return nil, 0, err
		}
	}
	info, err := file.Stat()
	if err == nil && info.IsDir() {
		err = fmt.Errorf("%s is a directory, and a backup is the file that 'ordain backup' writes", path)
	}
	if err != nil {
		_ = file.Close() // It was only opened.
		return nil, 0, err
	}
	return file, info.Size(), nil
}
