package main

import (
	"cmp"
	"context"

	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain/recovery"
	"github.com/ordaindb/ordain/wal"
)

func checkCommand() *cobra.Command {
	var f offline
	cmd := &cobra.Command{
		Use:   "check --dir D",
		Short: "Check every checksum in a stopped node's directory",
		Long: `Check every checksum in a stopped node's directory, and that its log and its data
files belong together. It lists all corruption, and changes nothing.`,
		Example: "  ordain check --dir ordain-data",
		Args:    operands(0, 0),
	}
	f.register(cmd, dirUsage, func(ctx context.Context, _ []string, o recovery.Options) error {
		report, err := recovery.Check(ctx, f.dir, o)
		return printReport(&f, report, err)
	})
	return cmd
}

// printReport prints a report that was completed, and passes its finding on.
func printReport(f *offline, report recovery.Report, finding error) error {
	if finding != nil && len(report.Damage) == 0 {
		return finding
	}
	return cmp.Or(finding, printAs(f, report, func(out *output, r recovery.Report) {
		printLogReport(out, r.Log)
		for _, s := range r.Stores {
			out.printf("%-10s checkpoint %d, %d tables of %s, %d versions\n", s.Group, s.Checkpoint, s.Tables, formatSize(float64(s.Bytes)), s.Versions)
		}
		for _, d := range r.Damage {
			out.printf("damage     %s at offset %d: %s\n", d.File, d.Offset, d.Cause)
			if d.Keys != nil {
				out.printf("           keys from %s up to %s\n", d.Keys.From, d.Keys.To)
			}
		}
		if len(r.Damage) == 0 {
			out.printf("no damage\n")
		}
	}))
}

func printLogReport(out *output, log recovery.LogReport) {
	if log.Last < log.First {
		out.printf("log        no unbroken records\n")
	} else {
		out.printf("log        positions %d to %d, %d transactions\n", log.First, log.Last, log.Transactions)
	}
	out.printf("           %s in %s at offset %d\n", log.End, log.File, log.Offset)
	switch {
	case log.End == wal.TornTail.String():
		out.printf("           a crash interrupted the last writes; the next start drops them\n")
	case log.End == wal.CleanEnd.String() && !log.Sealed:
		out.printf("           the node was not stopped properly; the next start recovers it\n")
	}
	if log.BadControlCopy {
		out.printf("           one copy in the control file is bad; the next start repairs it\n")
	}
}
