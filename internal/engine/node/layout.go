package node

import (
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

// layout is the cluster map and the replicas that are open here. It is
// replaced as a whole. The zero layout is that of a node without a database.
type layout struct {
	*cluster.Map
	routes *routing.Table
	// self is 0 if the node is no member.
	self uint16
	// replicas is sorted by group.
	replicas []hosted
	// leaders has an element for each vShard and for the two other groups. It
	// is shared with the layouts before and after.
	leaders []atomic.Uint64
}

type hosted struct {
	id raftlog.Replica
	*vshard.Replica
}

func (h hosted) isStuck() bool {
	_, stuck := h.Stuck()
	return stuck
}

// leader is a node that leads a group and can be reached.
type leader struct {
	node uint16
	// full and congested say that it takes only deletes, or no work that
	// would have to wait for other vShards.
	full, congested bool
	// yielding says that it is about to hand over, being full.
	yielding bool
	// diverged says that there is none because the group's replicas differ.
	diverged bool
	// term is cut short: it only tells one leadership from the next.
	term uint32
}

// The flags of a packed leader, between its node and its term.
const (
	fullFlag = 1 << (16 + iota)
	congestedFlag
	yieldingFlag
	divergedFlag
)

func (l leader) pack() uint64 {
	flag := func(set bool, bit uint64) uint64 {
		if set {
			return bit
		}
		return 0
	}
	return uint64(l.term)<<32 | uint64(l.node) | flag(l.full, fullFlag) | flag(l.congested, congestedFlag) |
		flag(l.yielding, yieldingFlag) | flag(l.diverged, divergedFlag)
}

func (l leader) same(other leader) bool { return l.node == other.node && l.term == other.term }

func isCluster(m *cluster.Map) bool { return m.Group(vshard.Metadata) != nil }

func (l *layout) leaderSlot(group uint16) *atomic.Uint64 {
	if group >= vshard.Sequencer {
		return &l.leaders[l.VShards+int(group-vshard.Sequencer)]
	}
	return &l.leaders[group]
}

func (l *layout) leader(group uint16) leader {
	if l.Map == nil || group < vshard.Sequencer && int(group) >= l.VShards {
		return leader{}
	}
	packed := l.leaderSlot(group).Load()
	return leader{node: uint16(packed), term: uint32(packed >> 32), full: packed&fullFlag != 0, congested: packed&congestedFlag != 0,
		yielding: packed&yieldingFlag != 0, diverged: packed&divergedFlag != 0}
}

// leaderless says what it means that a group has no leader.
func (l *layout) leaderless(group uint16) string {
	if l.leader(group).diverged {
		return cluster.GroupName(group) + " serves nothing: " + vshard.ErrDiverged.Error()
	}
	return cluster.GroupName(group) + " has no leader that this node can reach"
}

// address returns that of a member, for a message.
func (l *layout) address(node uint16) string {
	if m := l.Member(node); m != nil {
		return m.Address
	}
	return fmt.Sprint("node ", node)
}

// replica returns the group's replica on this node, or nil.
func (l *layout) replica(group uint16) *vshard.Replica {
	if i, found := slices.BinarySearchFunc(l.replicas, group, func(h hosted, g uint16) int { return int(h.id.Group) - int(g) }); found {
		return l.replicas[i].Replica
	}
	return nil
}

// unable says why the node can serve nothing, if that is so.
func (l *layout) unable() *txn.Error {
	switch {
	case l.Map == nil:
		return failf(txn.ErrUnavailable, "the node is empty and waits for `ordain cluster init`, or for `ordain cluster add` "+
			"if it joins a cluster or replaces a lost disk")
	case l.self == 0:
		return failf(txn.ErrUnavailable, "the node is no longer a member of its cluster: to use it again, "+
			"start it with an empty directory and run `ordain cluster add`")
	}
	return nil
}
