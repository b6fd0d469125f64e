package node

import (
	"context"
	"errors"

	"github.com/ordaindb/ordain/internal/engine/datadir"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

// Promotion says what a promoted node had. Whatever the lost primary
// acknowledged after that is not in the database.
type Promotion struct {
	// Lost is the address of the former primary.
	Lost string
	// Applied is the last entry kept, and Timestamp the last commit time.
	Applied   uint64
	Timestamp txn.Timestamp
}

// Promote makes this read replica the primary of an asynchronous cluster whose
// primary is lost. The old primary can never rejoin with its data.
func (n *Node) Promote(ctx context.Context) (Promotion, error) {
	if err := n.administrable(); err != nil {
		return Promotion{}, err
	}
	// A node that has just started has not had the time to hear the primary.
	var refusal error
	if err := n.until(ctx, func(l *layout) bool {
		refusal = n.checkPromotion(l)
		return refusal != nil || n.control.ticks > silentTicks
	}); err != nil || refusal != nil {
		return Promotion{}, errors.Join(err, refusal)
	}
	l := n.layout.Load()
	r := l.replica(0)
	if err := r.Flush(ctx); err != nil {
		return Promotion{}, Explain(err)
	}
	view := r.View()
	if err := n.hostAndWait(func() error { return n.takeOver(l) }); err != nil {
		return Promotion{}, err
	}
	return Promotion{Lost: l.Member(vshard.NodeOf(l.Groups[0].Voters[0])).Address, Applied: view.Applied, Timestamp: txn.Timestamp(view.Clock)},
		n.until(ctx, func(l *layout) bool { return l.leader(0).node == l.self })
}

func (n *Node) checkPromotion(l *layout) error {
	primary, r := vshard.NodeOf(l.Groups[0].Voters[0]), l.replica(0)
	switch {
	case !l.Async:
		return failf(txn.ErrInvalidArgument, "the cluster is synchronous, and elects its leaders by itself; if a quorum is lost for good, restore a backup")
	case l.VShards > 1:
		return failf(txn.ErrInvalidArgument, "the replicas of %d vShards may hold parts of cross-shard transactions: "+
			"use `ordain restore` with a backup", l.VShards)
	case primary == l.self:
		return failf(txn.ErrInvalidArgument, "this node is the primary")
	case n.control.peers[primary].up() && !n.control.peers[primary].failed:
		return failf(txn.ErrInvalidArgument, "the primary at %s is up: stop it first, or move it with `ordain cluster remove`", l.Member(primary).Address)
	case r == nil || r.View().Applied == 0:
		return failf(txn.ErrInvalidArgument, "this node holds no copy of the data: promote one that does")
	}
	for node, report := range n.reports(l) {
		for _, v := range report.replicas {
			if node != primary && node != l.self && v.group == 0 && v.applied > r.View().Applied {
				return failf(txn.ErrInvalidArgument, "the node at %s has more of the log than this one: promote that", l.Member(node).Address)
			}
		}
	}
	return nil
}

// takeOver reopens the vShard's store as the founder of a new group.
func (n *Node) takeOver(l *layout) error {
	if n.layout.Load().Map != l.Map {
		return nil
	}
	m := l.Promote(l.self, n.newID())
	founder := raftlog.Replica{Group: 0, ID: m.Groups[0].Bootstrap}
	if err := n.saveIdentity(datadir.Identity{Token: n.token, Map: m, Replicas: []raftlog.Replica{founder}}); err != nil {
		return err
	}
	if err := errors.Join(n.closeReplicas()...); err != nil {
		return err
	}
	for _, h := range l.replicas {
		h.Forget()
	}
	return n.openReplicas()
}
