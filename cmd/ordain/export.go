package main

import (
	"os"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/ordaindb/ordain/internal/frontend/rows"
	"github.com/ordaindb/ordain/txn"
)

func exportCommand() *cobra.Command {
	var t target
	var r txn.Range
	cmd := &cobra.Command{
		Use:   "export",
		Short: "Print keys and values as JSON Lines that import reads back",
		Long: `Print a JSON object for each key, in order and all as of one timestamp. It has
"key", "value" and, for a value with a time to live, "expires". Bytes that are
not UTF-8 are in "key_base64" or "value_base64" instead.

--timeout limits the wait for the next key, not the whole export.`,
		Example: `  ordain export > everything.jsonl
  ordain export --prefix user/ | ordain import - --dir copy`,
		Args: operands(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			p := newProgress()
			p.terminal = p.terminal && !term.IsTerminal(int(os.Stdout.Fd()))
			defer p.clear()
			var line []byte
			var count int64
			return t.use(reading, func(db database) error {
				return scan(cmd.Context(), &t, db, r, func(out *output, item txn.Item) {
					line, count = rows.AppendExport(line[:0], item), count+1
					out.printf("%s", line)
					p.step("exporting", count, 0)
				})
			})
		},
	}
	t.register(cmd)
	bytesVar(cmd.Flags(), &r.Prefix, "prefix", "only keys that start with this")
	readFlags(cmd.Flags(), &r.ReadOptions)
	return cmd
}
