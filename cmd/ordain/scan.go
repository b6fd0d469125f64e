package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain/txn"
)

func scanCommand() *cobra.Command {
	var t target
	var r txn.Range
	cmd := &cobra.Command{
		Use:   "scan",
		Short: "Print a range of keys and their values",
		Long: `Print a line for each key, in order: the key, a tab and the value.

All of it is read at one timestamp. --timeout limits the wait for the next key,
not the whole scan.`,
		Example: `  ordain scan --prefix acct/
  ordain scan --from a --to n --reverse --limit 10`,
		Args: operands(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if r.Limit < 0 {
				return errors.New("--limit cannot be negative")
			}
			show := (*output).item
			if !t.json {
				show = func(out *output, item txn.Item) { out.row(item.Key, item.Value) }
			}
			return t.use(reading, func(db database) error { return scan(cmd.Context(), &t, db, r, show) })
		},
	}
	t.register(cmd)
	flags := cmd.Flags()
	bytesVar(flags, &r.Prefix, "prefix", "only keys that start with this")
	bytesVar(flags, &r.From, "from", "only keys at or above this one")
	bytesVar(flags, &r.To, "to", "only keys below this one")
	flags.IntVar(&r.Limit, "limit", 0, "print at most this many keys (default all)")
	flags.BoolVar(&r.Reverse, "reverse", false, "start at the highest key")
	readFlags(flags, &r.ReadOptions)
	return cmd
}

func scan(ctx context.Context, t *target, db database, r txn.Range, show func(*output, txn.Item)) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	// The timer runs only while the database is awaited, not a slow reader.
	silence := time.AfterFunc(t.timeout, cancel)
	defer silence.Stop()
	out := newOutput()
	for item, err := range db.Scan(ctx, r) {
		silence.Stop()
		if err != nil {
			if ctx.Err() != nil {
				err = fmt.Errorf("no answer for %v: %w", t.timeout, err)
			}
			return cmp.Or(out.finish(), err)
		}
		if show(out, item); out.err != nil {
			break
		}
		silence.Reset(t.timeout)
	}
	return out.finish()
}
