package main

import (
	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain/bench"
)

func benchWALCommand() *cobra.Command {
	var o bench.WALOptions
	var dir string
	var asJSON bool
	var profile cpuProfile
	size := sizeFlag(128)
	cmd := &cobra.Command{
		Use:   "wal",
		Short: "Append to the write-ahead log",
		Long: `Append random records to a temporary log, each writer waiting until its
record is durable, then read the end of the log back.`,
		Example: `  ordain bench wal
  ordain bench wal --writers 1 --io sync
  ordain bench wal --size 64KiB --duration 10s --json`,
		Args: operands(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			ctx, stop := interruptible(cmd.Context())
			defer stop()
			if dir == "" {
				if dir, err = scratchParent(); err != nil {
					return err
				}
			}
			o.Load, o.RecordSize = withDefaultLength(o.Load), int(size)
			var report bench.WALReport
			err = profile.during(func() (err error) {
				report, err = bench.WAL(ctx, dir, o)
				return err
			})
			if err != nil {
				return err
			}
			out := newOutput()
			if asJSON {
				out.json(report)
				return out.finish()
			}
			out.printf("wal         record size %s, writers %d, %s\n", &size, report.Clients, formatIO(report.IO, report.DirectIO))
			printMeasurement(out, report.Measurement, "records")
			out.printf("bandwidth   %s/s in %d writes\n", formatSize(report.BytesPerSecond), report.Batches)
			return out.finish()
		},
	}
	flags := cmd.Flags()
	flags.Var(&size, "size", "the size of a record")
	flags.IntVar(&o.Clients, "writers", 256, "the number of appends in flight")
	flags.StringVar(&o.IO, "io", "auto", ioUsage)
	flags.StringVar(&dir, "dir", "", "make the temporary log under this directory, to measure its disk")
	flags.BoolVar(&asJSON, "json", false, "print JSON")
	loadFlags(flags, &o.Load, "records")
	profile.register(flags)
	return cmd
}
