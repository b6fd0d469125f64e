package nodestate

import (
	"sync/atomic"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/vshard"
)

// Leader is a node that leads a group and can be reached.
type Leader struct {
	// Node is 0 if none is known.
	Node uint16
	// Term is cut short: it only tells one leadership from the next.
	Term uint32
	// Full says that it takes only deletes, and Yielding that it is about to hand
	// over for that reason.
	Full, Yielding bool
	// Congested says that it takes no work that would have to wait for other vShards.
	Congested bool
	// Diverged says that there is none because the group's replicas differ.
	Diverged bool
}

// Same reports whether both are one leadership.
func (l Leader) Same(other Leader) bool { return l.Node == other.Node && l.Term == other.Term }

// A Leader is packed into one word, so that a call reads it without a lock: the
// node in the low 16 bits, then these flags, and the term in the high 32.
const (
	fullFlag = 1 << (16 + iota)
	congestedFlag
	yieldingFlag
	divergedFlag
)

func (l Leader) pack() uint64 {
	flag := func(set bool, bit uint64) uint64 {
		if set {
			return bit
		}
		return 0
	}
	return uint64(l.Term)<<32 | uint64(l.Node) | flag(l.Full, fullFlag) | flag(l.Congested, congestedFlag) |
		flag(l.Yielding, yieldingFlag) | flag(l.Diverged, divergedFlag)
}

func (l *Layout) leaderSlot(group uint16) *atomic.Uint64 {
	if group >= vshard.Sequencer {
		return &l.leaders[l.VShards+int(group-vshard.Sequencer)]
	}
	return &l.leaders[group]
}

// Leader returns that of a group.
func (l *Layout) Leader(group uint16) Leader {
	if l.Map == nil || group < vshard.Sequencer && int(group) >= l.VShards {
		return Leader{}
	}
	packed := l.leaderSlot(group).Load()
	return Leader{Node: uint16(packed), Term: uint32(packed >> 32), Full: packed&fullFlag != 0, Congested: packed&congestedFlag != 0,
		Yielding: packed&yieldingFlag != 0, Diverged: packed&divergedFlag != 0}
}

// SetLeader reports whether that changes anything.
func (l *Layout) SetLeader(group uint16, leader Leader) (changed bool) {
	packed := leader.pack()
	return l.leaderSlot(group).Swap(packed) != packed
}

// Leaderless says what it means that a group has no leader.
func (l *Layout) Leaderless(group uint16) string {
	if l.Leader(group).Diverged {
		return cluster.GroupName(group) + " serves nothing: " + vshard.ErrDiverged.Error()
	}
	return cluster.GroupName(group) + " has no leader that this node can reach"
}
