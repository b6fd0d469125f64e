package main

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain/client"
)

// changeTimeout is long, since moving replicas copies their data.
const changeTimeout = time.Hour

func clusterCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "cluster",
		Short: "Form, change and check a cluster",
		Long: `Form, change and check a cluster of nodes that run 'ordain serve --peers'.

Each command returns when its change is complete. If it is cut short, the
replicas go on moving, and 'ordain cluster rebalance' finishes the change.`,
		Example: `  ordain cluster init --addr 127.0.0.1:7451 --vshards 8
  ordain cluster verify --addr 127.0.0.1:7451`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(statusCommand("ordain cluster status"), clusterInitCommand(), clusterAddCommand(), clusterRemoveCommand(),
		clusterRebalanceCommand(), clusterVerifyCommand(), clusterPromoteCommand(), clusterFinalizeCommand())
	return cmd
}

func (t *target) administer(ctx context.Context, work func(context.Context, *client.Client) error) error {
	if err := t.choose(); err != nil {
		return err
	}
	c, err := t.dial()
	if err != nil {
		return err
	}
	defer c.Close()
	ctx, stop := interruptible(ctx)
	defer stop()
	ctx, cancel := context.WithTimeout(ctx, t.timeout)
	defer cancel()
	return work(ctx, c)
}

// changeCommand completes cmd, which makes a change and prints the cluster after it.
func changeCommand(cmd *cobra.Command, change func(ctx context.Context, c *client.Client, args []string) error) *cobra.Command {
	var t target
	t.registerRemote(cmd, changeTimeout)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return t.administer(cmd.Context(), func(ctx context.Context, c *client.Client) error {
			if err := change(ctx, c, args); err != nil {
				return err
			}
			// The change is made, and no exit code may deny that for want of a picture.
			ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
			defer cancel()
			out := newOutput()
			switch status, _ := c.Status(ctx); {
			case t.json:
				out.json(status.Cluster)
			case status.Cluster != nil:
				printCluster(out, status.Cluster)
			}
			return out.finish()
		})
	}
	return cmd
}

func clusterInitCommand() *cobra.Command {
	var o client.InitOptions
	var sequencers string
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Make a cluster of a node and its peers",
		Long: `Make a cluster of the node at --addr and its --peers, and return when it serves.

The peers must be empty. The node itself may hold a database, which is kept.`,
		Example: `  ordain cluster init --addr 127.0.0.1:7451 --vshards 8
  ordain cluster init --addr 127.0.0.1:7451 --async`,
		Args: operands(0, 0),
	}
	flags := cmd.Flags()
	flags.IntVar(&o.VShards, "vshards", 0, "the number of vShards, the parts into which the keys are divided (default the node's, or 1)")
	flags.IntVar(&o.Replicas, "replicas", 0, "the copies of each vShard (default 3, or the number of nodes if less)")
	flags.BoolVar(&o.Async, "async", false, "acknowledge a write once this node's disk has it; the others follow as read replicas")
	flags.StringVar(&sequencers, "sequencers", "", "addresses of the nodes that order transactions across vShards, separated by commas")
	return changeCommand(cmd, func(ctx context.Context, c *client.Client, _ []string) error {
		if flags.Changed("vshards") && o.VShards == 0 || flags.Changed("replicas") && o.Replicas == 0 {
			return errors.New("--vshards and --replicas must be at least 1")
		}
		o.Sequencers = splitAddresses(sequencers)
		return c.InitCluster(ctx, o)
	})
}

func clusterAddCommand() *cobra.Command {
	var o client.AddOptions
	cmd := &cobra.Command{
		Use:   "add ADDRESS",
		Short: "Add an empty node, or replace a lost disk",
		Long: `Make the empty node at ADDRESS a member, and move its share of the replicas there.

If a member had that address before, the new node replaces it.`,
		Example: "  ordain cluster add 127.0.0.1:7454 --addr 127.0.0.1:7451",
		Args:    operands(1, 1),
	}
	cmd.Flags().BoolVar(&o.Sequencer, "sequencer", false, "add it to the nodes that order transactions across vShards (see init --sequencers)")
	return changeCommand(cmd, func(ctx context.Context, c *client.Client, args []string) error { return c.AddNode(ctx, args[0], o) })
}

func clusterRemoveCommand() *cobra.Command {
	return changeCommand(&cobra.Command{
		Use:     "remove ADDRESS",
		Short:   "Move the replicas off a node and remove it from the cluster",
		Long:    "Move the replicas off the member at ADDRESS, which may be down, and remove it\nfrom the cluster.",
		Example: "  ordain cluster remove 127.0.0.1:7453 --addr 127.0.0.1:7451",
		Args:    operands(1, 1),
	}, func(ctx context.Context, c *client.Client, args []string) error { return c.RemoveNode(ctx, args[0]) })
}

func clusterRebalanceCommand() *cobra.Command {
	return changeCommand(&cobra.Command{
		Use:     "rebalance",
		Short:   "Spread replicas and leaders evenly",
		Long:    "Spread replicas and leaders evenly, and finish any change that was cut short.",
		Example: "  ordain cluster rebalance --addr 127.0.0.1:7451",
		Args:    operands(0, 0),
	}, func(ctx context.Context, c *client.Client, _ []string) error { return c.Rebalance(ctx) })
}
