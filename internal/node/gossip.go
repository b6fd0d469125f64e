package node

import (
	"math"

	"github.com/ordaindb/ordain/internal/cluster"
	"github.com/ordaindb/ordain/internal/wire"
	"github.com/ordaindb/ordain/vshard"
)

const (
	// silentTicks without a report make a peer count as down.
	silentTicks = 10
	// inviteTicks is how often a member that lacks the map is sent it.
	inviteTicks = 5
)

// report is what a node tells every peer at each tick, and whenever a
// leadership changes. It is how all learn the leaders.
type report struct {
	version  uint64
	wall     int64
	hold     uint64
	full     bool
	failed   bool
	replicas []replicaReport
}

type replicaReport struct {
	group uint16
	leads bool
	// settled says that it has the members that the report's map wants.
	settled, diverged            bool
	term, applied, digest, clock uint64
	waiting                      int
}

type peer struct {
	report
	// offset is how far its clock was ahead of ours.
	offset int64
	silent int
}

func (p *peer) up() bool { return p != nil && p.silent < silentTicks }

func (r *report) appendTo(b []byte) []byte {
	b = wire.Fixed(wire.Fixed(wire.Uint(b, r.version), uint64(r.wall)), r.hold)
	b = wire.Uint(wire.Bool(wire.Bool(b, r.full), r.failed), len(r.replicas))
	for _, v := range r.replicas {
		b = wire.Bool(wire.Bool(wire.Bool(wire.Uint(b, v.group), v.leads), v.settled), v.diverged)
		b = wire.Uint(wire.Fixed(wire.Fixed(wire.Uint(wire.Uint(b, v.term), v.applied), v.digest), v.clock), v.waiting)
	}
	return b
}

func readReport(in *wire.Reader) report {
	r := report{version: in.Uint64(), wall: int64(in.Fixed()), hold: in.Fixed(), full: in.Bool(), failed: in.Bool()}
	for count := in.Count(); count > 0 && in.Err() == nil; count-- {
		r.replicas = append(r.replicas, replicaReport{group: in.Uint16(), leads: in.Bool(), settled: in.Bool(), diverged: in.Bool(),
			term: in.Uint64(), applied: in.Uint64(), digest: in.Fixed(), clock: in.Fixed(), waiting: in.Int()})
	}
	return r
}

func (n *Node) report(l *layout) report {
	r := report{version: l.Version, wall: n.runtime.Now().UnixNano(), hold: n.holds.oldest(), full: n.full.Load()}
	for _, h := range l.replicas {
		view, g := h.View(), l.Group(h.id.Group)
		if view.Err != nil {
			n.fail(view.Err)
		}
		// Former members are deleted on this word, so it must outlast a crash.
		settled := g != nil && view.Members.Equal(g.Members()) && view.DurableMembers.Equal(view.Members)
		r.replicas = append(r.replicas, replicaReport{group: h.id.Group, leads: view.Leads,
			settled: settled, diverged: view.Diverged != "",
			term: view.Term, applied: view.Applied, digest: view.Digest, clock: view.Clock, waiting: view.Waiting})
	}
	r.failed = n.failure.Load() != nil
	return r
}

func (n *Node) gossip(l *layout) {
	for _, m := range l.Members {
		if m.ID != l.self && l.self != 0 {
			n.send(l, m.ID, n.control.own.appendTo(n.frame(l, m.ID, reportFrame, 40*len(l.replicas)+32)))
		}
	}
}

// hear takes a peer's report, on the control actor.
func (n *Node) hear(from uint16, r report) {
	c, l := &n.control, n.layout.Load()
	was := c.peers[from]
	c.peers[from] = &peer{report: r, offset: r.wall - n.runtime.Now().UnixNano()}
	n.followPeers(l)
	if !was.up() {
		c.heard.Store(from, struct{}{})
		c.changed.Store(true)
	}
	for _, v := range r.replicas {
		if own := l.replica(v.group); own != nil {
			own.CompareDigest(from, v.applied, v.digest)
		}
	}
}

// followPeers works out what depends on all peers' reports together.
func (n *Node) followPeers(l *layout) (anyUp bool) {
	var walls, offsets []int64
	hold := uint64(math.MaxUint64)
	for _, m := range l.Members {
		if p := n.control.peers[m.ID]; p.up() {
			walls, offsets, hold = append(walls, p.wall), append(offsets, p.offset), min(hold, p.hold)
		}
	}
	n.control.peersHold.Store(hold)
	if len(walls) > 0 {
		n.clock.follow(n.runtime.Now().UnixNano(), walls, offsets)
	}
	return len(walls) > 0
}

func (n *Node) tickPeers(l *layout) {
	c := &n.control
	if l.self == 0 {
		return
	}
	for id, p := range c.peers {
		if p.silent++; l.Member(id) == nil {
			delete(c.peers, id)
		}
	}
	if !n.followPeers(l) {
		n.clock.coast()
	}
	n.shareMap(l, c.ticks%inviteTicks == 0)
}

// shareMap sends the map to the members that lack it: those that are up, or all.
func (n *Node) shareMap(l *layout, all bool) {
	for _, m := range l.Members {
		if p := n.control.peers[m.ID]; m.ID != l.self && (p == nil || p.version < l.Version) && (all || p.up()) {
			n.sendMap(l, m.Address)
		}
	}
}

// Lost reports that the connection from or to the node at address has closed,
// which most likely means that its process has died.
func (n *Node) Lost(address string) {
	n.control.actor.Post(func() {
		l := n.layout.Load()
		if l.Map == nil {
			return
		}
		for _, m := range l.Members {
			if m.Address != address || !n.control.peers[m.ID].up() {
				continue
			}
			n.control.peers[m.ID].silent = silentTicks
			n.queries.failAll(func(q *remoteQuery) bool { return q.node == m.ID })
			for _, h := range l.replicas {
				h.Lost(m.ID)
			}
		}
	})
}

// reports yields this node's report and those of the peers that are up.
func (n *Node) reports(l *layout) func(yield func(uint16, *report) bool) {
	return func(yield func(uint16, *report) bool) {
		for _, m := range l.Members {
			if m.ID == l.self && !yield(m.ID, &n.control.own) {
				return
			}
			if p := n.control.peers[m.ID]; m.ID != l.self && p.up() && !yield(m.ID, &p.report) {
				return
			}
		}
	}
}

// chooseLeaders believes, for each group, the claim with the highest term. It
// reports whether any leader has changed.
func (n *Node) chooseLeaders(l *layout) (changed bool) {
	c := &n.control
	leaders, terms := map[uint16]leader{}, map[uint16]uint64{}
	for node, r := range n.reports(l) {
		for _, v := range r.replicas {
			if v.group < vshard.Sequencer && v.clock > c.newestClock.Load() {
				c.newestClock.Store(v.clock)
			}
			if v.settled && v.leads {
				c.settled[v.group] = max(c.settled[v.group], r.version)
			}
			if v.leads && v.term > terms[v.group] {
				terms[v.group] = v.term
				leaders[v.group] = leader{node: node, term: uint32(v.term), full: r.full, congested: v.waiting >= n.options.Limits.Waiting}
			}
		}
	}
	for _, g := range l.Groups {
		packed := leaders[g.ID].pack()
		if now := leaders[g.ID]; now.node == l.self && !now.same(l.leader(g.ID)) && isCluster(l.Map) && l.replica(g.ID) != nil {
			n.options.Logger.Debug("became the leader", "group", cluster.GroupName(g.ID), "term", terms[g.ID], "waiting", l.replica(g.ID).View().Waiting)
		}
		changed = l.leaderSlot(g.ID).Swap(packed) != packed || changed
	}
	return changed
}

// strangerHint explains a missing leader by a directory that was mixed up, if
// there are signs of that. It must not run on the control actor.
func (n *Node) strangerHint() (hint string) {
	c := &n.control
	c.actor.Call(func() {
		if c.stranger != "" && c.ticks < c.strangerAt+silentTicks {
			hint = ", and the node at " + c.stranger + " belongs to another cluster: start whichever has " +
				"the wrong directory with an empty one, and run `ordain cluster add`"
		}
	})
	return hint
}
