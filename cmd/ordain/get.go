package main

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain/internal/platform/escape"
	"github.com/ordaindb/ordain/txn"
)

func getCommand() *cobra.Command {
	var t target
	var o txn.ReadOptions
	var raw bool
	cmd := &cobra.Command{
		Use:   "get KEY",
		Short: "Print a value",
		Long:  "Print the value of a key and a newline. The exit code is 1 if the key is missing.",
		Example: `  ordain get alice
  ordain get alice --json
  ordain get logo --raw > logo.png`,
		Args: operands(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if raw && cmd.Flags().Changed("json") && t.json {
				return errors.New("give --raw or --json, not both")
			}
			key, err := literalOf(cmd.Flags()).decode("key", args[0])
			if err != nil {
				return err
			}
			return t.ask(cmd.Context(), reading, func(ctx context.Context, db database) error {
				item, err := db.Read(ctx, key, o)
				if err != nil {
					return err
				}
				out := newOutput()
				switch {
				case raw:
					out.printf("%s", item.Value)
				case t.json:
					out.item(item)
				default:
					out.printf("%s\n", escape.String(string(item.Value)))
				}
				return out.finish()
			})
		},
	}
	t.register(cmd)
	literalOf(cmd.Flags())
	readFlags(cmd.Flags(), &o)
	cmd.Flags().BoolVar(&raw, "raw", false, "print the exact bytes, with no escapes and no newline")
	return cmd
}
