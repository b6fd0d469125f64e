package sim

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/engine/status"
)

// patience is how long a healthy cluster may take over anything.
const patience = time.Minute

// Ask is Machine.Call for a request with a result.
func Ask[T any](m *Machine, timeout time.Duration, f func(context.Context, *node.Node) (T, error)) (T, error) {
	var result, none T
	err := m.Call(timeout, func(ctx context.Context, n *node.Node) (err error) {
		result, err = f(ctx, n)
		return err
	})
	if errors.Is(err, ErrNoReply) {
		return none, err
	}
	return result, err
}

// Status asks the node for its status.
func (m *Machine) Status() (status.Report, error) {
	return Ask(m, time.Second, func(_ context.Context, n *node.Node) (status.Report, error) { return n.Status() })
}

// Converge waits until the members all serve, have the replicas that they
// should and no more, and agree on them, and until no transaction waits.
func (w *World) Converge(members ...*Machine) {
	w.Until(patience, func() error {
		replicas, want := map[int][]status.VShard{}, 1
		for _, m := range members {
			s, err := m.Status()
			if err == nil {
				err = unsettled(s, len(members))
			}
			if err != nil {
				return fmt.Errorf("%s: %w", m.Address, err)
			}
			for _, v := range s.VShards {
				replicas[v.ID] = append(replicas[v.ID], v)
			}
			if s.Cluster != nil {
				want = min(s.Cluster.Replicas, len(members))
			}
		}
		for id := range max(len(replicas), 1) {
			all := replicas[id]
			if len(all) != want || slices.ContainsFunc(all, func(v status.VShard) bool {
				return v.Applied != all[0].Applied || v.Digest != all[0].Digest || v.Waiting > 0
			}) {
				return fmt.Errorf("the replicas of vShard %d are not %d, differ, or hold locks: %+v", id, want, all)
			}
		}
		return nil
	})
}

func unsettled(s status.Report, members int) error {
	switch {
	case !s.Serving:
		return errors.New(s.Problem)
	case s.Cluster == nil:
		return nil
	case len(s.Cluster.Nodes) != members:
		return fmt.Errorf("the members are %+v", s.Cluster.Nodes)
	}
	for _, g := range s.Cluster.Groups {
		if g.Moving || g.Leader == 0 || slices.ContainsFunc(g.Replicas, func(r status.Replica) bool { return r.Down || r.Lag > 0 }) {
			return fmt.Errorf("a group has not settled: %+v", g)
		}
	}
	return nil
}

// Verify compares the full contents of all replicas, through m.
func (m *Machine) Verify() error {
	return m.Call(patience, func(ctx context.Context, n *node.Node) error {
		_, err := n.Verify(ctx)
		return err
	})
}
