package main

import (
	"cmp"
	"context"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain/client"
	"github.com/ordaindb/ordain/txn"
)

func clusterVerifyCommand() *cobra.Command {
	var t target
	cmd := &cobra.Command{
		Use:   "verify",
		Short: "Compare the full contents of all replicas",
		Long: `Read every replica of every vShard in full at one timestamp, and compare them.

The exit code is 5 if replicas differ, and 3 if one cannot be reached.`,
		Example: "  ordain cluster verify --addr 127.0.0.1:7451",
		Args:    operands(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			return t.administer(cmd.Context(), func(ctx context.Context, c *client.Client) error {
				replicas, err := c.Verify(ctx)
				if len(replicas) == 0 {
					return err
				}
				return cmp.Or(err, printVerified(replicas, err == nil, t.json))
			})
		},
	}
	t.registerRemote(cmd, changeTimeout)
	return cmd
}

func printVerified(replicas []client.Verified, agree, asJSON bool) error {
	type replicaJSON struct {
		VShard   int    `json:"vshard"`
		Node     int    `json:"node"`
		Keys     int    `json:"keys"`
		Checksum string `json:"checksum"`
	}
	var list []replicaJSON
	rows := []string{"VSHARD\tNODE\tKEYS\tCHECKSUM"}
	for _, r := range replicas {
		checksum := fmt.Sprintf("%016x", r.Checksum)
		list = append(list, replicaJSON{r.VShard, r.Node, r.Keys, checksum})
		rows = append(rows, fmt.Sprintf("%d\t%d\t%d\t%s", r.VShard, r.Node, r.Keys, checksum))
	}
	out := newOutput()
	if asJSON {
		out.json(struct {
			Agree     bool          `json:"agree"`
			Timestamp txn.Timestamp `json:"timestamp,string"`
			Replicas  []replicaJSON `json:"replicas"`
		}{agree, replicas[0].Timestamp, list})
	} else if out.table(rows); agree {
		out.printf("all replicas agree at timestamp %d\n", replicas[0].Timestamp)
	}
	return out.finish()
}
