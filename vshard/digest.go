package vshard

import (
	"fmt"
	"log/slog"
	"slices"

	"github.com/ordaindb/ordain/raftlog"
)

// recentDigests is how many entries back a peer's digest can be compared.
const recentDigests = 256

// digests compares this replica's running digest with those that its peers
// report. Two that differ after one entry differ after every later one.
type digests struct {
	self   uint64
	logger *slog.Logger
	// recent has the digest after each of the entries up to last.
	recent  [recentDigests]digestAt
	last    uint64
	members raftlog.Members
	peers   []comparison
	// wanted are the members that the group is changing to. One that is being
	// replaced does not count any more.
	wanted raftlog.Members

	// disputed and diverged are the result, as the View has it.
	disputed bool
	diverged string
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

func (d *digests) slot(index uint64) *digestAt { return &d.recent[index%recentDigests] }

// restart forgets all comparisons, for a state that stands at own.
func (d *digests) restart(own digestAt, members raftlog.Members) {
	d.recent, d.peers = [recentDigests]digestAt{}, nil
	d.applied(own, members)
	d.judge()
}

// applied takes the digest and the members after the next entry.
func (d *digests) applied(own digestAt, members raftlog.Members) {
	*d.slot(own.index) = own
	d.last, d.members = own.index, members
	for i := range d.peers {
		if p := &d.peers[i]; p.ahead.index == own.index {
			d.compare(p, p.ahead)
			d.judge()
		}
	}
}

// hear takes the digest that the replica on node had after an entry.
func (d *digests) hear(node uint16, theirs digestAt) {
	if !d.counts(node) {
		return
	}
	p := d.comparisonWith(node)
	if theirs.index <= d.last {
		d.compare(p, theirs)
		d.judge()
	} else if p.ahead.index <= d.last {
		p.ahead = theirs
	}
}

func (d *digests) comparisonWith(node uint16) *comparison {
	i := slices.IndexFunc(d.peers, func(p comparison) bool { return p.node == node })
	if i < 0 {
		i, d.peers = len(d.peers), append(d.peers, comparison{node: node})
	}
	return &d.peers[i]
}

func (d *digests) compare(p *comparison, theirs digestAt) {
	switch own := *d.slot(theirs.index); {
	case own.index != theirs.index || theirs.index <= p.agreedAt:
	case own.digest == theirs.digest:
		p.agreedAt = theirs.index
		if p.agreedAt >= p.differsAt {
			p.differsAt = 0
		}
	case p.differsAt == 0:
		p.differsAt = theirs.index
		p.detail = fmt.Sprintf("after entry %d the digest is %016x here and %016x on node %d", own.index, own.digest, theirs.digest, p.node)
		d.logger.Error("replicas have diverged", "detail", p.detail)
	}
}

// judge decides whether this replica may serve. While any peer differs,
// it may only if a majority of the voters has agreed with it since.
func (d *digests) judge() {
	var latest comparison
	for _, p := range d.peers {
		if p.differsAt > latest.differsAt && d.counts(p.node) {
			latest = p
		}
	}
	d.disputed, d.diverged = latest.differsAt != 0, ""
	if !d.disputed {
		return
	}
	voters, agreeing := d.members.Voters, 0
	for _, id := range voters {
		agrees := func(p comparison) bool { return p.node == NodeOf(id) && p.agreedAt >= latest.differsAt }
		if id == d.self || slices.ContainsFunc(d.peers, agrees) {
			agreeing++
		}
	}
	if 2*agreeing <= len(voters) {
		d.diverged = latest.detail
	}
}

// counts reports whether the group has a member on node, and is to keep it.
func (d *digests) counts(node uint16) bool {
	hasOnNode := func(m raftlog.Members) bool {
		isOnNode := func(id uint64) bool { return NodeOf(id) == node }
		return slices.ContainsFunc(m.Voters, isOnNode) || slices.ContainsFunc(m.Learners, isOnNode)
	}
	return hasOnNode(d.members) && (len(d.wanted.Voters) == 0 || hasOnNode(d.wanted))
}
