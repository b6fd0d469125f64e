package main

import (
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain/txn"
)

func putCommand() *cobra.Command {
	var t target
	var ttl time.Duration
	var file string
	cmd := &cobra.Command{
		Use:   "put KEY VALUE",
		Short: "Store a value",
		Example: `  ordain put alice 100
  ordain put login/7 'a\x00b' --ttl 30m
  ordain put home 'C:\Users\alice' --literal
  ordain put logo --file logo.png`,
		Args: operands(1, 2),
		RunE: func(cmd *cobra.Command, args []string) error {
			literal := literalOf(cmd.Flags())
			key, err := literal.decode("key", args[0])
			if err != nil {
				return err
			}
			var value string
			switch {
			case len(args) == 2 && !cmd.Flags().Changed("file"):
				value, err = literal.decode("value", args[1])
			case len(args) == 1 && file != "":
				value, err = readValue(file)
			default:
				err = errors.New("give either a VALUE or --file")
			}
			if err != nil {
				return err
			}
			if ttl == 0 {
				return t.exec(cmd.Context(), txn.New().Put(key, txn.String(value)))
			}
			return t.exec(cmd.Context(), txn.New().PutTTL(key, txn.String(value), ttl))
		},
	}
	t.register(cmd)
	t.registerID()
	durationVar(cmd.Flags(), &ttl, "ttl", 0, "remove the value this long after it is stored")
	cmd.Flags().StringVar(&file, "file", "", "store the exact bytes of this file, or of standard input for -")
	return cmd
}

func readValue(path string) (string, error) {
	file := os.Stdin
	if path != "-" {
		var err error
		if file, err = os.Open(path); err != nil {
			return "", err
		}
		defer file.Close()
	}
	value, err := io.ReadAll(io.LimitReader(file, txn.MaxValueSize+1))
	if len(value) > txn.MaxValueSize {
		return "", &txn.Error{Reason: txn.ErrValueTooLarge, Message: fmt.Sprintf("%s has more than %d bytes", file.Name(), txn.MaxValueSize)}
	}
	return string(value), err
}
