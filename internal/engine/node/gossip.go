package node

import (
	"math"

	"github.com/ordaindb/ordain/internal/platform/wire"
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
	// ailments travel in a frame of their own.
	ailments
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
	// heldSince is the tick since which its hold has not changed.
	heldSince uint64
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
	r.stalled = n.stalled.Load()
	for _, h := range l.replicas {
		view, g := h.View(), l.Group(h.id.Group)
		// Outside a cluster, no other node can take a failed replica's work.
		if view.Err != nil && (view.Fatal || !isCluster(l.Map)) {
			n.fail(view.Err)
		}
		if view.Err != nil || view.Damage != nil || h.isStuck() {
			r.troubled = append(r.troubled, h.id.Group)
		}
		// Former members are deleted on this word, so it must outlast a crash.
		settled := g != nil && view.Members.Equal(g.Members()) && view.DurableMembers.Equal(view.Members)
		r.replicas = append(r.replicas, replicaReport{group: h.id.Group, leads: view.Leads && view.Diverged == "",
			settled: settled, diverged: view.Diverged != "",
			term: view.Term, applied: view.Applied, digest: view.Digest, clock: view.Clock, waiting: view.Waiting})
	}
	r.failed = n.failure.Load() != nil
	return r
}

func (n *Node) gossip(l *layout) {
	own := &n.control.own
	for _, m := range l.Members {
		if m.ID == l.self || l.self == 0 {
			continue
		}
		if own.stalled || len(own.troubled) > 0 {
			n.send(l, m.ID, own.ailments.appendTo(n.frame(l, m.ID, ailmentsFrame, 0)))
		}
		n.send(l, m.ID, own.appendTo(n.frame(l, m.ID, reportFrame, 40*len(l.replicas)+32)))
	}
}

// hear takes a peer's report, on the control actor.
func (n *Node) hear(from uint16, r report) {
	c, l := &n.control, n.layout.Load()
	was := c.peers[from]
	if heard, ok := c.ailments[from]; ok && c.ticks < heard.at+ailmentsTicks {
		r.ailments = heard.ailments
	}
	p := &peer{report: r, offset: r.wall - n.runtime.Now().UnixNano(), heldSince: c.ticks}
	if was != nil && was.hold == r.hold {
		p.heldSince = was.heldSince
	}
	c.peers[from] = p
	n.followPeers(l)
	if !was.up() {
		n.options.Logger.Info("a peer is up", "peer", l.address(from))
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
	var responsive []uint16
	hold := uint64(math.MaxUint64)
	for _, m := range l.Members {
		if p := n.control.peers[m.ID]; p.up() {
			walls, offsets, hold = append(walls, p.wall), append(offsets, p.offset), min(hold, p.hold)
			if !p.stalled && !p.failed {
				responsive = append(responsive, m.ID)
			}
		}
	}
	n.control.responsive.Store(&responsive)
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
			delete(c.ailments, id)
		} else if p.silent == silentTicks {
			n.options.Logger.Warn("a peer is down", "peer", l.address(id), "cause", "it has been silent for a second")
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
			n.options.Logger.Warn("a peer is down", "peer", address, "cause", "its connection has closed")
			n.followPeers(l)
			n.queries.failAll(func(q *openQuery) bool { return q.node == m.ID })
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
