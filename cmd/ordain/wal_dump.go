package main

import (
	"cmp"
	"context"
	"errors"
	"os"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/ordaindb/ordain/recovery"
)

func walDumpCommand() *cobra.Command {
	var f offline
	var o recovery.DumpOptions
	cmd := &cobra.Command{
		Use:   "dump --dir D",
		Short: "Print the transactions in the log",
		Long: `Print the log's files (segments), the writes to them (batches), their Raft entries
and the transactions in those. @N is a position in the log.

The log is run again to tell each transaction's outcome: committed, aborted,
repeated (a retry without effect), refused (sent back to be tried again),
sequenced (ordered across vShards; it appears again for each), waiting (for
another vShard), or unknown, with the reason.`,
		Example: `  ordain wal dump --dir ordain-data --key alice
  ordain wal dump --dir ordain-data --since 2026-01-02T15:04:05Z --json`,
		Args: operands(0, 0),
	}
	f.register(cmd, dirUsage, func(ctx context.Context, _ []string, common recovery.Options) error {
		if o.Key == "" && (o.Reads || cmd.Flags().Changed("key")) {
			return errors.New("--key needs a key, and --reads needs --key")
		}
		// On a terminal, the lines themselves show how far it is.
		if !term.IsTerminal(int(os.Stdout.Fd())) {
			o.Options = common
		}
		return dump(ctx, &f, o)
	})
	flags := cmd.Flags()
	flags.Uint64Var(&o.From, "from", 0, "the first position to print")
	flags.Uint64Var(&o.To, "to", 0, "the last position to print")
	flags.Var((*timestampFlag)(&o.Since), "since", "only entries from this timestamp or RFC 3339 time on")
	flags.Var((*timestampFlag)(&o.Until), "until", "only entries up to this timestamp or RFC 3339 time")
	bytesVar(flags, &o.Key, "key", "only transactions that may write this key")
	flags.BoolVar(&o.Reads, "reads", false, "with --key, also those that only read it")
	return cmd
}

func dump(ctx context.Context, f *offline, o recovery.DumpOptions) error {
	out := newOutput()
	for item, err := range recovery.Dump(ctx, f.dir, o) {
		if err != nil {
			return cmp.Or(out.finish(), err)
		}
		if f.json {
			out.json(item)
		} else {
			printLogItem(out, item)
		}
		if out.err != nil {
			break
		}
	}
	return out.finish()
}

func printLogItem(out *output, item recovery.Item) {
	switch s, b, e := item.Segment, item.Batch, item.Entry; {
	case s != nil:
		out.printf("segment %s, %s", s.File, formatSize(float64(s.Size)))
	case b != nil:
		out.printf("  batch at offset %d, %s, @%d to @%d", b.Offset, formatSize(float64(b.Size)), b.First, b.Last)
		if b.Compression != "none" {
			out.printf(", %s", b.Compression)
		}
		if b.BeyondDamage {
			out.printf(", beyond the damage")
		}
	case e != nil:
		if out.printf("    @%d %s entry %d, term %d: %s", e.Position, e.Group, e.Index, e.Term, e.Kind); e.Stamp != 0 {
			out.printf(" at %s", formatTimestamp(e.Stamp))
		}
	default:
		printLogged(out, item.Transaction)
	}
	out.printf("\n")
}

func printLogged(out *output, t *recovery.Transaction) {
	kind := "txn"
	if t.CrossShard {
		kind = "cross-shard txn"
	}
	if out.printf("      @%d %s %d.%d %s", t.Position, kind, t.Epoch, t.Place, t.Outcome); t.Timestamp != 0 {
		out.printf(" at %s", formatTimestamp(t.Timestamp))
	}
	if t.Tenant != "" {
		out.printf(", tenant %s", t.Tenant)
	}
	if t.ID != "" {
		out.printf(", id %s", t.ID)
	}
	if out.printf(": %s", strings.Join(t.Statements, "; ")); t.Detail != "" {
		out.printf("\n        %s", t.Detail)
	}
}
