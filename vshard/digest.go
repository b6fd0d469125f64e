package vshard

import "fmt"

// digests remembers the digest after each of the last entries. Of two replicas
// that tell each other theirs, the one that is ahead can compare.
type digests [256]struct{ index, digest uint64 }

func (d *digests) note(index, digest uint64) {
	slot := &d[index%uint64(len(d))]
	slot.index, slot.digest = index, digest
}

// CompareDigest raises the alarm in the View if this replica had another
// digest at index than the one on node has.
func (r *Replica) CompareDigest(node uint16, index, digest uint64) {
	if view := r.View(); view.Applied == index && view.Digest == digest {
		return
	}
	r.do(func() {
		own := r.digests[index%uint64(len(r.digests))]
		if own.index != index || own.digest == digest || index == 0 || r.next.Diverged != "" {
			return
		}
		r.next.Diverged = fmt.Sprintf("after entry %d the digest is %016x here and %016x on node %d", index, own.digest, digest, node)
		r.config.Logger.Error("replicas have diverged", "detail", r.next.Diverged)
	})
}
