package main

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/internal/platform/escape"
	"github.com/ordaindb/ordain/txn"
)

// statusCommand returns the command that is called by path.
func statusCommand(path string) *cobra.Command {
	var t target
	cmd := &cobra.Command{
		Use:     "status",
		Short:   "Describe a node and its cluster",
		Long:    "Describe the first node that answers, and the cluster as it sees it.\nThe exit code is 0 only if it can serve.",
		Example: fmt.Sprintf("  %s\n  %[1]s --addr 127.0.0.1:7450 --json", path),
		Args:    operands(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			return t.ask(cmd.Context(), inspecting, func(ctx context.Context, db database) error {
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
	out.printf("%s", formatProblems(s.Problems))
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
	if s.Format.Active > 0 {
		out.printf("format    version %d\n", s.Format.Active)
	}
	if s.Format.FinalizeDue {
		out.printf("          finalize is due: once every node knows version %d, run `ordain cluster finalize`\n", s.Format.Newest)
	}
	for _, h := range s.Holds {
		out.printf("hold      %s\n", formatHold(h))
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

// formatProblems gives two lines to each: its cause, and the next step.
func formatProblems(problems []status.Problem) string {
	var text strings.Builder
	for _, p := range problems {
		fmt.Fprintf(&text, "problem   %s: %s\n", words(p.Kind, p.Group), p.Cause)
		fmt.Fprintf(&text, "          next: %s\n", p.Next)
	}
	return text.String()
}

func formatHold(h status.Hold) string {
	seconds := func(s float64) time.Duration { return time.Duration(s) * time.Second }
	return fmt.Sprintf("%s keeps the versions of the last %v, and has been idle for %v",
		words(h.Holder, when(h.Tenant != "", "tenant "+escape.String(h.Tenant))), seconds(h.AgeSeconds), seconds(h.IdleSeconds))
}

func printCluster(out *output, c *status.Cluster) {
	mode := "synchronous"
	if c.Async {
		mode = "asynchronous"
	}
	out.printf("cluster   %s, %s, vShards %d, replicas %d\n", c.ID, mode, c.VShards, c.Replicas)
	rows := []string{"NODE\tADDRESS\tSTATE\tNEWEST FORMAT"}
	for _, n := range c.Nodes {
		state := words(when(n.Up, "up"), when(!n.Up, "down"), when(n.Leaving, "leaving"), when(n.Full, "disk full"),
			when(n.Stalled, "disk stalled"), when(n.Failed, "storage failed"), when(n.ID == c.Self, "this node"))
		newest := "unknown"
		if n.NewestFormat > 0 {
			newest = fmt.Sprint(n.NewestFormat)
		}
		rows = append(rows, fmt.Sprintf("%d\t%s\t%s\t%s", n.ID, n.Address, state, newest))
	}
	out.printf("\n")
	out.table(rows)
	rows = []string{"GROUP\tLEADER\tTERM\tWAITING\tREPLICAS (LAG)"}
	for _, g := range c.Groups {
		var replicas []string
		for _, r := range g.Replicas {
			replicas = append(replicas, fmt.Sprintf("%d (%s)", r.Node, words(when(!r.Down, fmt.Sprint(r.Lag)), when(r.Down, "down"),
				when(r.Learner, "read replica"), when(r.Diverged, "DIVERGED"), when(r.Failed, "FAILED"))))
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
