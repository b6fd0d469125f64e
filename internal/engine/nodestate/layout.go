package nodestate

import (
	"context"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

// Replica is what a node's parts use of a *vshard.Replica. Their tests replace it.
type Replica interface {
	View() vshard.View
	StoreStats() lsm.Stats
	Stuck() (entry uint64, stuck bool)

	Submit(request *calvin.Request) bool

	Instant(m vshard.Moment) (vshard.Instant, bool)
	AwaitInstant(span vshard.Span, m vshard.Moment, done func(vshard.Instant, error))
	Read(f vshard.Fetch, at uint64) (vshard.Page, error)

	CompareDigest(node uint16, index, digest uint64)
	HandOver(candidates []uint64)
	Lost(node uint16)

	Start()
	Tick(tick vshard.TickInfo)
	Wake()
	Receive(body []byte) error
	Flush(ctx context.Context) error
	Close() error
	Forget()
}

// Hosted is a replica that is open on this node.
type Hosted struct {
	Group uint16
	ID    uint64
	Replica
}

// IsStuck reports whether the replica has work and does not get on with it.
func (h Hosted) IsStuck() bool {
	_, stuck := h.Stuck()
	return stuck
}

// Layout is the cluster map and the replicas that are open here. It is replaced
// as a whole. The zero Layout is that of a node without a database.
type Layout struct {
	*cluster.Map
	Routing *routing.Table
	// Self is 0 if the node is no member.
	Self uint16
	// Hosted is sorted by group.
	Hosted []Hosted
	// leaders has a packed Leader for each vShard and for the two other groups.
	// It is shared with the layouts before and after.
	leaders []atomic.Uint64
}

// Publish makes m and these replicas the layout of the node whose directory has
// token. m is nil if it has no database. It is for one caller at a time.
func (s *State) Publish(m *cluster.Map, token uint64, hosted []Hosted) {
	old, next := s.Layout(), &Layout{Map: m, Hosted: slices.Clone(hosted)}
	slices.SortFunc(next.Hosted, func(a, b Hosted) int { return int(a.Group) - int(b.Group) })
	if m != nil {
		if member := m.MemberWith(token); member != nil {
			next.Self = member.ID
		}
		next.Routing, next.leaders = old.Routing, old.leaders
		if isOtherDatabase := old.Map == nil || old.ID != m.ID; isOtherDatabase {
			next.Routing, next.leaders = m.Routes(), make([]atomic.Uint64, m.VShards+2)
		}
	}
	s.layout.Store(next)
}

// Replica returns the group's replica on this node, or nil.
func (l *Layout) Replica(group uint16) Replica {
	if i, found := slices.BinarySearchFunc(l.Hosted, group, func(h Hosted, g uint16) int { return int(h.Group) - int(g) }); found {
		return l.Hosted[i].Replica
	}
	return nil
}

// Address returns that of a member, for a message.
func (l *Layout) Address(node uint16) string {
	if m := l.Member(node); m != nil {
		return m.Address
	}
	return fmt.Sprint("node ", node)
}

// Unable says why the node can serve nothing, if that is so.
func (l *Layout) Unable() *txn.Error {
	switch {
	case l.Map == nil:
		return errs.Newf(txn.ErrUnavailable, "the node is empty and waits for `ordain cluster init`, or for `ordain cluster add` "+
			"if it joins a cluster or replaces a lost disk")
	case l.Self == 0:
		return errs.Newf(txn.ErrUnavailable, "the node is no longer a member of its cluster: to use it again, "+
			"start it with an empty directory and run `ordain cluster add`")
	}
	return nil
}
