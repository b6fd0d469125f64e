package main

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain/client"
	"github.com/ordaindb/ordain/txn"
)

func clusterPromoteCommand() *cobra.Command {
	var t target
	cmd := &cobra.Command{
		Use:   "promote",
		Short: "Make a read replica the primary of an asynchronous cluster",
		Long: `Make the node at --addr the primary of an asynchronous one-vShard cluster whose
primary is lost.

Writes that the former primary acknowledged and had not yet sent are lost. Make
sure that it stays stopped: it can come back only with an empty directory.`,
		Example: "  ordain cluster promote --addr 127.0.0.1:7452",
		Args:    operands(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if len(splitAddresses(t.addr)) > 1 {
				return errors.New("give just the node to promote with --addr")
			}
			return t.administer(cmd.Context(), func(ctx context.Context, c *client.Client) error {
				p, err := c.Promote(ctx)
				if err != nil {
					return err
				}
				return printPromotion(p, t.json)
			})
		},
	}
	t.registerRemote(cmd, changeTimeout)
	return cmd
}

func printPromotion(p client.Promotion, asJSON bool) error {
	out := newOutput()
	if asJSON {
		out.json(struct {
			Former    string        `json:"former"`
			Applied   uint64        `json:"applied"`
			Timestamp txn.Timestamp `json:"timestamp,string"`
		}{p.Former, p.Applied, p.Timestamp})
		return out.finish()
	}
	out.printf("This node is now the primary. It has the log up to entry %d, committed at %s.\n",
		p.Applied, time.Unix(0, int64(p.Timestamp)).UTC().Format(time.RFC3339Nano))
	out.printf("Whatever %s acknowledged after that is lost.\n", p.Former)
	out.printf("Keep that node stopped, or start it with an empty directory and run 'ordain cluster add'.\n")
	return out.finish()
}
