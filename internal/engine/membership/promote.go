package membership

import (
	"context"
	"errors"

	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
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
func (a *Admin) Promote(ctx context.Context) (Promotion, error) {
	if err := a.CheckCluster(); err != nil {
		return Promotion{}, err
	}
	// A node that has just started has not had the time to hear the primary.
	var refusal error
	if err := a.until(ctx, func(l *nodestate.Layout) bool {
		refusal = a.checkPromotion(l)
		return refusal != nil || a.gossip.ticks > silentTicks
	}); err != nil || refusal != nil {
		return Promotion{}, errors.Join(err, refusal)
	}
	l := a.state.Layout()
	r := l.Replica(0)
	if err := r.Flush(ctx); err != nil {
		return Promotion{}, errs.Explain(err)
	}
	view := r.View()
	if err := a.config.TakeOver(l.Map, l.Promote(l.Self, a.state.NewID())); err != nil {
		return Promotion{}, err
	}
	return Promotion{Lost: l.Member(vshard.NodeOf(l.Groups[0].Voters[0])).Address, Applied: view.Applied, Timestamp: txn.Timestamp(view.Clock)},
		a.until(ctx, func(l *nodestate.Layout) bool { return l.Leader(0).Node == l.Self })
}

func (a *Admin) checkPromotion(l *nodestate.Layout) error {
	primary, r := vshard.NodeOf(l.Groups[0].Voters[0]), l.Replica(0)
	switch {
	case !l.Async:
		return errs.Newf(txn.ErrInvalidArgument, "the cluster is synchronous, and elects its leaders by itself; if a quorum is lost for good, restore a backup")
	case l.VShards > 1:
		return errs.Newf(txn.ErrInvalidArgument, "the replicas of %d vShards may hold parts of cross-shard transactions: "+
			"use `ordain restore` with a backup", l.VShards)
	case primary == l.Self:
		return errs.Newf(txn.ErrInvalidArgument, "this node is the primary")
	case a.gossip.peers[primary].up() && !a.gossip.peers[primary].failed:
		return errs.Newf(txn.ErrInvalidArgument, "the primary at %s is up: stop it first, or move it with `ordain cluster remove`", l.Member(primary).Address)
	case r == nil || r.View().Applied == 0:
		return errs.Newf(txn.ErrInvalidArgument, "this node holds no copy of the data: promote one that does")
	}
	for node, report := range a.gossip.reports(l) {
		for _, v := range report.replicas {
			if node != primary && node != l.Self && v.group == 0 && v.applied > r.View().Applied {
				return errs.Newf(txn.ErrInvalidArgument, "the node at %s has more of the log than this one: promote that", l.Member(node).Address)
			}
		}
	}
	return nil
}
