package main

import (
	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain/txn"
)

func delCommand() *cobra.Command {
	var t target
	cmd := &cobra.Command{
		Use:     "del KEY",
		Short:   "Remove a key",
		Long:    "Remove a key. A missing key is no error.",
		Example: "  ordain del alice",
		Args:    operands(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			key, err := literalOf(cmd.Flags()).decode("key", args[0])
			if err != nil {
				return err
			}
			return t.exec(cmd.Context(), txn.New().Delete(key))
		},
	}
	t.register(cmd)
	t.registerID()
	return cmd
}
