package vshard

import (
	"fmt"
	"slices"
)

// digests remembers the digest after each of the last entries. Of two replicas
// that tell each other theirs, the one that is ahead can compare.
type digests struct {
	recent [256]struct{ index, digest uint64 }
	// differs is the node that the alarm is about, or 0.
	differs uint16
}

func (d *digests) note(index, digest uint64) {
	slot := &d.recent[index%uint64(len(d.recent))]
	slot.index, slot.digest = index, digest
}

// CompareDigest raises the alarm in the View if this replica had another
// digest at index than the one on node has.
func (r *Replica) CompareDigest(node uint16, index, digest uint64) {
	if view := r.View(); view.Applied == index && view.Digest == digest {
		return
	}
	r.do(func() {
		own := r.digests.recent[index%uint64(len(r.digests.recent))]
		if own.index != index || own.digest == digest || index == 0 || r.next.Diverged != "" || !r.hasMemberOn(node) {
			return
		}
		r.digests.differs = node
		r.next.Diverged = fmt.Sprintf("after entry %d the digest is %016x here and %016x on node %d", index, own.digest, digest, node)
		r.config.Logger.Error("replicas have diverged", "detail", r.next.Diverged)
	})
}

// reviewAlarm ends the alarm once the replica that differed has left the group.
// If this one is at fault, the next comparison raises it again.
func (r *Replica) reviewAlarm() {
	if node := r.digests.differs; node != 0 && !r.hasMemberOn(node) {
		r.digests.differs, r.next.Diverged = 0, ""
	}
}

func (r *Replica) hasMemberOn(node uint16) bool {
	members := r.group.At().Members
	return slices.ContainsFunc(slices.Concat(members.Voters, members.Learners), func(id uint64) bool { return NodeOf(id) == node })
}
