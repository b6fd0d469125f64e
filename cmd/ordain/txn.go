package main

import (
	"context"
	"os"

	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain/internal/escape"
	"github.com/ordaindb/ordain/internal/script"
	"github.com/ordaindb/ordain/txn"
)

const txnHelp = `Run a script as one transaction: all of it takes effect, or none.
With -, read the script from standard input.

Statements are separated by ; or new lines, and # starts a comment:
  get KEY                  print the key, a tab and the value; if missing, the key alone
  put KEY VALUE [ttl 10s]
  del KEY
  add KEY VALUE
  cas KEY EXPECTED NEW     store NEW if the key holds EXPECTED, which may be missing()
  require CONDITION        abort, with exit code 1, unless it holds

A bare or double-quoted word is itself, and $word is the value stored at that
key. Values combine with + - * / % and parentheses; - and / need spaces around
them. A missing key counts as 0 in arithmetic. Conditions are == != < <= > >=,
exists(KEY), and, or, not.`

func txnCommand() *cobra.Command {
	var t target
	var explain bool
	cmd := &cobra.Command{
		Use:   "txn SCRIPT|-",
		Short: "Run a transaction",
		Long:  txnHelp,
		Example: `  ordain txn 'require $alice >= 10; add alice -10; add bob 10; get alice'
  ordain txn 'cas lock missing() worker-1'
  ordain txn - --id payroll-march < payroll.txt`,
		Args: operands(1, 1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			text := args[0]
			if text == "-" {
				if text, err = script.Read(os.Stdin); err != nil {
					return err
				}
			}
			x, err := script.Parse(text)
			if err != nil {
				return err
			}
			if !explain {
				return t.exec(cmd.Context(), x)
			}
			return t.ask(cmd.Context(), func(ctx context.Context, db database) error {
				plan, err := db.Explain(ctx, x)
				if err != nil {
					return err
				}
				return printPlan(plan, t.json)
			})
		},
	}
	t.register(cmd)
	t.registerID()
	cmd.Flags().BoolVar(&explain, "explain", false, "print the vShards and keys that it would touch, and do not run it")
	return cmd
}

func printPlan(plan txn.Plan, asJSON bool) error {
	out := newOutput()
	reads, writes := escapeAll(plan.Reads), escapeAll(plan.Writes)
	if asJSON {
		out.json(struct {
			VShards []int    `json:"vshards"`
			Reads   []string `json:"reads"`
			Writes  []string `json:"writes"`
		}{plan.VShards, reads, writes})
		return out.finish()
	}
	for _, id := range plan.VShards {
		out.printf("vshard\t%d\n", id)
	}
	for _, key := range reads {
		out.printf("read\t%s\n", key)
	}
	for _, key := range writes {
		out.printf("write\t%s\n", key)
	}
	return out.finish()
}

func escapeAll(keys []string) []string {
	escaped := make([]string, len(keys))
	for i, key := range keys {
		escaped[i] = escape.String(key)
	}
	return escaped
}
