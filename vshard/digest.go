package vshard

import (
	"fmt"
	"slices"

	"github.com/ordaindb/ordain/raftlog"
)

// digests compares this replica's running digest with those that its peers
// report. Two that differ after one entry differ after every later one.
type digests struct {
	// recent has the digest after each of the last entries.
	recent [256]digestAt
	peers  []comparison
	// wanted are the members that the group is changing to. One that is being
	// replaced does not count any more.
	wanted raftlog.Members
}

type digestAt struct{ index, digest uint64 }

// comparison is what is known of one peer's digests.
type comparison struct {
	node uint16
	// ahead is a report of an entry that this replica has yet to apply.
	ahead digestAt
	// agreedAt is the last entry after which the two were equal. If they differ
	// since, differsAt is the first entry that showed it, and detail says how.
	agreedAt, differsAt uint64
	detail              string
}

func (d *digests) slot(index uint64) *digestAt { return &d.recent[index%uint64(len(d.recent))] }

// restartDigests forgets all comparisons, for a state that stands at index.
func (r *Replica) restartDigests(index uint64) {
	r.digests = digests{wanted: r.digests.wanted}
	r.noteDigest(index)
	r.judgeDigests()
}

// noteDigest follows the entry at index.
func (r *Replica) noteDigest(index uint64) {
	*r.digests.slot(index) = digestAt{index, r.next.Digest}
	for i := range r.digests.peers {
		if p := &r.digests.peers[i]; p.ahead.index == index {
			r.compare(p, p.ahead)
			r.judgeDigests()
		}
	}
}

// CompareDigest takes the digest that the replica on node had after an entry.
func (r *Replica) CompareDigest(node uint16, index, digest uint64) {
	view := r.View()
	isNoNews := view.Applied == index && view.Digest == digest && !view.Disputed
	if isNoNews || index == 0 || r.isBlocked() {
		return
	}
	r.do(func() {
		if !r.counts(node) {
			return
		}
		p := r.comparisonWith(node)
		if index <= r.pipeline.applied {
			r.compare(p, digestAt{index, digest})
			r.judgeDigests()
		} else if p.ahead.index <= r.pipeline.applied {
			p.ahead = digestAt{index, digest}
		}
	})
}

func (r *Replica) comparisonWith(node uint16) *comparison {
	d := &r.digests
	i := slices.IndexFunc(d.peers, func(p comparison) bool { return p.node == node })
	if i < 0 {
		i, d.peers = len(d.peers), append(d.peers, comparison{node: node})
	}
	return &d.peers[i]
}

func (r *Replica) compare(p *comparison, theirs digestAt) {
	switch own := *r.digests.slot(theirs.index); {
	case own.index != theirs.index || theirs.index <= p.agreedAt:
	case own.digest == theirs.digest:
		p.agreedAt = theirs.index
		if p.agreedAt >= p.differsAt {
			p.differsAt = 0
		}
	case p.differsAt == 0:
		p.differsAt = theirs.index
		p.detail = fmt.Sprintf("after entry %d the digest is %016x here and %016x on node %d", own.index, own.digest, theirs.digest, p.node)
		r.config.Logger.Error("replicas have diverged", "detail", p.detail)
	}
}

// judgeDigests decides whether this replica may serve. While any peer differs,
// it may only if a majority of the voters has agreed with it since.
func (r *Replica) judgeDigests() {
	var latest comparison
	for _, p := range r.digests.peers {
		if p.differsAt > latest.differsAt && r.counts(p.node) {
			latest = p
		}
	}
	r.next.Disputed, r.next.Diverged = latest.differsAt != 0, ""
	if !r.next.Disputed {
		return
	}
	voters, agreeing := r.group.At().Members.Voters, 0
	for _, id := range voters {
		agrees := func(p comparison) bool { return p.node == NodeOf(id) && p.agreedAt >= latest.differsAt }
		if id == r.config.ID || slices.ContainsFunc(r.digests.peers, agrees) {
			agreeing++
		}
	}
	if 2*agreeing <= len(voters) {
		r.next.Diverged = latest.detail
	}
}

// counts reports whether the group has a member on node, and is to keep it.
func (r *Replica) counts(node uint16) bool {
	hasOnNode := func(m raftlog.Members) bool {
		isOnNode := func(id uint64) bool { return NodeOf(id) == node }
		return slices.ContainsFunc(m.Voters, isOnNode) || slices.ContainsFunc(m.Learners, isOnNode)
	}
	wanted := r.digests.wanted
	return hasOnNode(r.group.At().Members) && (len(wanted.Voters) == 0 || hasOnNode(wanted))
}
