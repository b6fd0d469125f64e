package rig

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"time"

	"github.com/ordaindb/ordain/client"
	"github.com/ordaindb/ordain/internal/engine/status"
)

const (
	// MaxNodes is far more than one machine runs well.
	MaxNodes = 32

	pollInterval = 10 * time.Millisecond
)

// Options describe a Cluster.
type Options struct {
	// Binary is the ordain program, and Env is added to its environment.
	Binary string
	Env    []string
	// Parent is where the cluster makes its own directory.
	Parent string
	// Nodes is how many are started. They are each other's peers.
	Nodes int
	// Alone makes each a single server instead, with a database of its own.
	Alone bool
	// Flags are added to each "ordain serve".
	Flags []string
	// Client is how this process connects to the nodes.
	Client client.Options
}

// Cluster is a set of nodes and the network between them.
type Cluster struct {
	// Nodes is in the order of their making.
	Nodes []*Node
	// Dir holds the nodes' directories and logs.
	Dir string

	options Options
	network *network
}

// Start returns once the nodes listen. They are empty, and wait to be initialised.
func Start(ctx context.Context, o Options) (*Cluster, error) {
	dir, err := os.MkdirTemp(o.Parent, "ordain-cluster-")
	if err != nil {
		return nil, err
	}
	c := &Cluster{Dir: dir, options: o, network: newNetwork()}
	for i := 0; i < o.Nodes && err == nil; i++ {
		_, err = c.NewNode()
	}
	for i := 0; i < o.Nodes && err == nil; i++ {
		err = c.Nodes[i].Start(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

// Close kills the nodes and removes all their files.
func (c *Cluster) Close() error {
	var errs []error
	for _, n := range c.Nodes {
		errs = append(errs, n.Kill(), n.conn.Close())
	}
	c.network.close()
	return errors.Join(append(errs, os.RemoveAll(c.Dir))...)
}

// Addresses returns those of all nodes.
func (c *Cluster) Addresses() (addresses []string) {
	for _, n := range c.Nodes {
		addresses = append(addresses, n.Address)
	}
	return addresses
}

// Dial returns a client of all nodes, which the caller closes.
func (c *Cluster) Dial() (*client.Client, error) { return client.Dial(c.Addresses(), c.options.Client) }

// Partition cuts the given nodes off from the others. Clients reach both sides.
// It replaces any earlier partition.
func (c *Cluster) Partition(side ...*Node) { c.cutOff(side, false) }

// Isolate is Partition with the clients on the other side.
func (c *Cluster) Isolate(side ...*Node) { c.cutOff(side, true) }

// Heal ends a partition.
func (c *Cluster) Heal() { c.cutOff(nil, false) }

func (c *Cluster) cutOff(side []*Node, fromClients bool) {
	p := partition{fromClients: fromClients}
	for _, n := range side {
		p.side = append(p.side, n.host)
	}
	c.network.set(p)
}

// Await polls until check returns nil. If ctx ends first, it returns the last
// complaint that was not due to that.
func Await(ctx context.Context, check func() error) error {
	var complaint error
	for {
		err := check()
		if err == nil {
			return nil
		}
		if ctx.Err() == nil || complaint == nil {
			complaint = err
		}
		select {
		case <-time.After(pollInterval):
		case <-ctx.Done():
			return fmt.Errorf("%w: %w", context.Cause(ctx), complaint)
		}
	}
}

// Settle waits until the given nodes, or else all that run, serve, hear each
// other and name the same leaders among themselves. It returns the cluster as
// the first one sees it.
func (c *Cluster) Settle(ctx context.Context, nodes ...*Node) (view *status.Cluster, err error) {
	if len(nodes) == 0 {
		nodes = c.Others()
	}
	err = Await(ctx, func() error {
		for _, n := range slices.Backward(nodes) {
			report, err := n.Status(ctx)
			switch {
			case err != nil:
				return err
			case !report.Serving || report.Cluster == nil:
				return fmt.Errorf("%s serves no cluster: %s", n, report.Problem)
			case n != nodes[len(nodes)-1] && !slices.EqualFunc(view.Groups, report.Cluster.Groups, sameLeader):
				return fmt.Errorf("%s names other leaders", n)
			}
			view = report.Cluster
			if err := c.checkView(view, nodes); err != nil {
				return fmt.Errorf("%s: %w", n, err)
			}
		}
		return nil
	})
	return view, err
}

func sameLeader(a, b status.Group) bool { return a.Leader == b.Leader && a.Term == b.Term }

func (c *Cluster) checkView(view *status.Cluster, nodes []*Node) error {
	for _, n := range nodes {
		if !slices.ContainsFunc(view.Nodes, func(m status.Node) bool { return m.Address == n.Address && m.Up }) {
			return fmt.Errorf("%s is not heard", n)
		}
	}
	for _, g := range view.Groups {
		if !slices.Contains(nodes, c.Leader(view, g.Name)) {
			return fmt.Errorf("%s has no leader among the nodes", g.Name)
		}
	}
	return nil
}

// Leader returns the node that leads the named group in view, or nil.
func (c *Cluster) Leader(view *status.Cluster, group string) *Node {
	for _, g := range view.Groups {
		if g.Name == group {
			return c.Member(view, g.Leader)
		}
	}
	return nil
}

// Member returns the node that has an id in view, or nil.
func (c *Cluster) Member(view *status.Cluster, id int) *Node {
	for _, m := range view.Nodes {
		if i := slices.Index(c.Addresses(), m.Address); m.ID == id && i >= 0 {
			return c.Nodes[i]
		}
	}
	return nil
}

// Others returns the nodes that run, but for the given ones.
func (c *Cluster) Others(than ...*Node) []*Node {
	return slices.DeleteFunc(slices.Clone(c.Nodes), func(n *Node) bool { return n.process == nil || slices.Contains(than, n) })
}
