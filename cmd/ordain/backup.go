package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/ordaindb/ordain/internal/engine/backup"
	"github.com/ordaindb/ordain/recovery"
)

func backupCommand() *cobra.Command {
	var t target
	var path string
	cmd := &cobra.Command{
		Use:   "backup --out PATH|-",
		Short: "Write the whole database to a file",
		Long: `Write the whole database to a new file, as of one timestamp, or with - to standard
output. It comes from a server, whose writers go on meanwhile, or with --dir from
a stopped node's directory, which is not changed.

--timeout limits the wait for the server's next bytes, not the whole backup.`,
		Example: `  ordain backup --out monday.backup
  ordain backup --dir ordain-data --out monday.backup`,
		Args: operands(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := t.choose(); err != nil {
				return err
			}
			ctx, stop := interruptible(cmd.Context())
			defer stop()
			f := offline{json: t.json, progress: newProgress()}
			defer f.progress.clear()
			var info recovery.BackupInfo
			err := writeBackup(path, func(w io.Writer) (err error) {
				info, err = takeBackup(ctx, &t, w, f.progress)
				return err
			})
			if err != nil || path == "-" {
				return err
			}
			return printAs(&f, info, func(out *output, info recovery.BackupInfo) {
				out.printf("backed up %d rows as of %s into %s (%s)\n", info.Rows, formatTimestamp(info.Timestamp), path, formatSize(float64(info.Bytes)))
			})
		},
	}
	t.register(cmd)
	cmd.Flags().Lookup("dir").Usage = "read this directory, in place of a server"
	cmd.Flags().StringVar(&path, "out", "", "the file to write, which must not exist")
	return cmd
}

func takeBackup(ctx context.Context, t *target, w io.Writer, p *progress) (recovery.BackupInfo, error) {
	if t.dir != "" {
		return recovery.Backup(ctx, t.dir, w, recovery.Options{Progress: p.step, Procedures: procedures})
	}
	c, err := t.dial()
	if err != nil {
		return recovery.BackupInfo{}, err
	}
	defer c.Close()
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	silent := fmt.Errorf("no answer for %v", t.timeout)
	watched := &watchedWriter{out: w, progress: p, timeout: t.timeout, silence: time.AfterFunc(t.timeout, func() { cancel(silent) })}
	defer watched.silence.Stop()
	info, err := c.Backup(ctx, watched)
	if err != nil && errors.Is(context.Cause(ctx), silent) {
		err = fmt.Errorf("%w: %w", silent, err)
	}
	return info, err
}

// watchedWriter shows progress, and runs a timer only while the server is awaited.
type watchedWriter struct {
	out      io.Writer
	progress *progress
	written  int
	timeout  time.Duration
	silence  *time.Timer
}

func (w *watchedWriter) Write(p []byte) (int, error) {
	w.silence.Stop()
	defer w.silence.Reset(w.timeout)
	if w.written += len(p); w.progress.due() {
		w.progress.show("backing up: %s", formatSize(float64(w.written)))
	}
	return w.out.Write(p)
}

// writeBackup gives the file its name only once it is whole and durable.
func writeBackup(path string, write func(io.Writer) error) error {
	switch {
	case path == "":
		return errors.New("--out is needed: the file to write, or - for standard output")
	case path == "-" && term.IsTerminal(int(os.Stdout.Fd())):
		return errors.New("a backup is binary, and standard output is a terminal")
	case path == "-":
		return write(os.Stdout)
	}
	if err := checkAbsent(path); err != nil {
		return err
	}
	file, err := os.CreateTemp(filepath.Dir(path), filepath.Base(path)+".partial-")
	if err != nil {
		return fmt.Errorf("cannot create %s: %w", path, errors.Unwrap(err))
	}
	defer os.Remove(file.Name())
	defer file.Close()
	if err := write(file); err != nil {
		return err
	}
	if err := cmp.Or(file.Sync(), file.Close()); err != nil {
		return backup.WriteFailure(err)
	}
	if err := checkAbsent(path); err != nil {
		return err
	}
	if err := renameDurably(file.Name(), path); err != nil {
		return backup.WriteFailure(err)
	}
	return nil
}

func checkAbsent(path string) error {
	_, err := os.Lstat(path)
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return cmp.Or(err, fmt.Errorf("%s exists: name a new file, since nothing is ever overwritten", path))
}

func renameDurably(from, to string) error {
	if err := os.Rename(from, to); err != nil {
		return err
	}
	dir, err := os.Open(filepath.Dir(to))
	if err != nil {
		return err
	}
	return cmp.Or(dir.Sync(), dir.Close())
}
