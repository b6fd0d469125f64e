package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/internal/status"
	"github.com/ordaindb/ordain/txn"
)

func statusCommand() *cobra.Command {
	var t target
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Describe a node and its cluster",
		Long:  "Describe the first node that answers, and the cluster as it sees it.\nThe exit code is 0 only if it can serve.",
		Example: `  ordain status
  ordain status --addr 127.0.0.1:7450 --json`,
		Args: operands(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			return t.ask(cmd.Context(), func(ctx context.Context, db database) error {
				status, err := db.Status(ctx)
				if err != nil {
					return err
				}
				out := newOutput()
				if t.json {
					out.json(status)
				} else {
					printStatus(out, status)
				}
				if err := out.finish(); err != nil || status.Serving {
					return err
				}
				return &txn.Error{Reason: txn.ErrUnavailable, Message: status.Problem}
			})
		},
	}
	t.register(cmd)
	return cmd
}

func printStatus(out *output, s ordain.Status) {
	if s.Serving {
		out.printf("state     serving\n")
	} else {
		out.printf("state     not serving: %s\n", s.Problem)
	}
	out.printf("i/o       %s\n", formatIO(s.IO, s.DirectIO))
	if s.IOFallback != "" {
		out.printf("          no io_uring: %s\n", s.IOFallback)
	}
	if s.DirectIOFallback != "" {
		out.printf("          no direct I/O: %s\n", s.DirectIOFallback)
	}
	// A tenant is not told.
	if s.LogBytes > 0 {
		out.printf("log       %s\n", formatSize(float64(s.LogBytes)))
	}
	for _, v := range s.VShards {
		out.printf("vShard %-2d applied %d, checkpoint %d, digest %s\n", v.ID, v.Applied, v.Checkpoint, v.Digest)
		out.printf("          %d transactions in %d epochs, %d waiting\n", v.Transactions, v.Epochs, v.Waiting)
		out.printf("          memtable %s, %d tables of %s, %d flushes, %d compactions\n",
			formatSize(float64(v.MemtableBytes)), v.Tables, formatSize(float64(v.TableBytes)), v.Flushes, v.Compactions)
		out.printf("          amplification %.2f in writes, %.2f in space\n", v.WriteAmplification, v.SpaceAmplification)
		out.printf("          %d keys prefetched, %d read during execution\n", v.PrefetchedKeys, v.ExecutionReads)
	}
	if s.Cluster != nil {
		printCluster(out, s.Cluster)
	}
}

func printCluster(out *output, c *status.Cluster) {
	mode := "synchronous"
	if c.Async {
		mode = "asynchronous"
	}
	out.printf("cluster   %s, %s, vShards %d, replicas %d\n", c.ID, mode, c.VShards, c.Replicas)
	rows := []string{"NODE\tADDRESS\tSTATE"}
	for _, n := range c.Nodes {
		rows = append(rows, fmt.Sprintf("%d\t%s\t%s", n.ID, n.Address, words(when(n.Up, "up"), when(!n.Up, "down"),
			when(n.Leaving, "leaving"), when(n.Full, "disk full"), when(n.Failed, "storage failed"), when(n.ID == c.Self, "this node"))))
	}
	out.printf("\n")
	out.table(rows)
	rows = []string{"GROUP\tLEADER\tTERM\tWAITING\tREPLICAS (LAG)"}
	for _, g := range c.Groups {
		var replicas []string
		for _, r := range g.Replicas {
			replicas = append(replicas, fmt.Sprintf("%d (%s)", r.Node, words(when(!r.Down, fmt.Sprint(r.Lag)), when(r.Down, "down"),
				when(r.Learner, "read replica"), when(r.Diverged, "DIVERGED"))))
		}
		leader := cmp.Or(when(g.Leader != 0, fmt.Sprint(g.Leader)), "none")
		rows = append(rows, fmt.Sprintf("%s\t%s\t%d\t%d\t%s", g.Name, leader, g.Term,
			g.Waiting, words(strings.Join(replicas, " "), when(g.Moving, "moving"))))
	}
	out.printf("\n")
	out.table(rows)
}

func when(holds bool, word string) string {
	if holds {
		return word
	}
	return ""
}

// words joins those that are not empty.
func words(all ...string) string {
	return strings.Join(slices.DeleteFunc(all, func(word string) bool { return word == "" }), ", ")
}
