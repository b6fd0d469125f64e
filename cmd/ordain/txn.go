package main

import (
	"context"
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain/internal/frontend/script"
	"github.com/ordaindb/ordain/internal/frontend/text"
	"github.com/ordaindb/ordain/txn"
)

const txnHelp = `Run a script as one transaction: all of it takes effect, or none.
With -, read the script from standard input.

Statements are separated by ; or new lines, and # starts a comment:
  get KEY                  print the key, a tab and the value; if missing, the key alone
  put KEY VALUE [ttl 10s]
  del KEY
  add KEY VALUE            likewise append, min and max
  cas KEY EXPECTED NEW     store NEW if the key holds EXPECTED, which may be missing()
  require CONDITION        abort, with exit code 1, unless it holds
  if CONDITION then STATEMENTS [else STATEMENTS] end
  scan RANGE               print its keys and values
  clear RANGE [where CONDITION]
  update RANGE [where CONDITION] set VALUE
  call NAME VERSION [ARG]  run a procedure of the server, and print its output
  noqueue                  fail rather than run after a write to one of its keys
                           in the same batch of transactions (epoch)

A bare or double-quoted word is itself, and $word is the value stored at that
key. Values combine with + - * / % and parentheses; - and / need spaces around
them. A missing key counts as 0 in arithmetic. There are also now(), version(),
concat(A, B) and lookup(VALUE). Conditions are == != < <= > >=, exists(KEY),
and, or, not.

A KEY may be computed, as $word or (VALUE). The database then reads first to find
the key, and retries if another key is needed by the time the script runs.
A RANGE is PREFIX [from KEY] [to KEY] [limit N] [reverse]. After where and set,
the words key and value stand for those of the row.

With --literal a backslash is itself, and "" inside quotes stands for a quote.`

func txnCommand() *cobra.Command {
	var t target
	var explain, nonAtomic bool
	var encoding string
	cmd := &cobra.Command{
		Use:   "txn SCRIPT|-",
		Short: "Run a transaction",
		Long:  txnHelp,
		Example: `  ordain txn 'require $alice >= 10; add alice -10; add bob 10; get alice'
  ordain txn 'cas lock missing() worker-1'
  ordain txn 'update acct/ where value > 10000 set value + 5'
  ordain txn 'add $owner 5' --explain
  ordain txn - --id payroll-march < payroll.txt`,
		Args: operands(1, 1),
		RunE: func(cmd *cobra.Command, args []string) (err error) {
			source := args[0]
			if source == "-" {
				if source, err = readScript(encoding); err != nil {
					return err
				}
			}
			x, err := parseScript(source, literalOf(cmd.Flags()))
			if err != nil {
				return err
			}
			if nonAtomic {
				x.WithCrossShard(txn.BestEffortNonAtomic)
			}
			if !explain {
				return t.exec(cmd.Context(), x)
			}
			return t.ask(cmd.Context(), reading, func(ctx context.Context, db database) error {
				plan, err := db.Explain(ctx, x)
				if err != nil {
					return err
				}
				return printPlan(plan, nonAtomic, t.json)
			})
		},
	}
	t.register(cmd)
	t.registerID()
	cmd.Flags().BoolVar(&explain, "explain", false, "print the vShards and keys that it would touch, and do not run it")
	cmd.Flags().BoolVar(&nonAtomic, "non-atomic", false, "let each vShard commit its statements alone, as for a bulk load")
	cmd.Flags().StringVar(&encoding, "encoding", "", "the encoding of standard input, such as windows-1251 (default detected)")
	return cmd
}

func parseScript(source string, literal *literalFlag) (*txn.Txn, error) {
	if literal.on {
		return script.ParseLiteral(source)
	}
	x, err := script.Parse(source)
	if err != nil {
		return nil, suggestLiteral(err)
	}
	literal.noteDoubt("script", source)
	return x, nil
}

func readScript(encoding string) (string, error) {
	source, note, err := text.ReadAll(os.Stdin, encoding, script.MaxSize)
	if errors.Is(err, text.ErrTooLong) {
		return "", script.TooLong()
	}
	if note != "" {
		stderr.note("%s", note)
	}
	return source, err
}
