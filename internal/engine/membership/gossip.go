package membership

import (
	"iter"
	"math"
	"sync"
	"sync/atomic"

	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/frame"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/wire"
)

const (
	// silentTicks without a report make a peer count as down.
	silentTicks = 10
	// inviteTicks is how often a member that lacks the map is sent it.
	inviteTicks = 5
)

// GossipConfig is what Gossip needs of its node.
type GossipConfig struct {
	State *nodestate.State
	Peers frame.Sender
	// Actor owns the Gossip, and calls Review whenever it settles.
	Actor *sched.Actor
	// Procedures are those that are registered here.
	Procedures []exec.ProcedureID
	// WaitingLimit is how many waiting transactions make a leader congested.
	WaitingLimit int
	// Protected returns the oldest timestamp that a scan here reads at.
	Protected func() uint64
	// PeerLost hears of a peer whose process has most likely died.
	PeerLost func(node uint16)
}

// Gossip is what a node knows of itself and its peers.
type Gossip struct {
	config GossipConfig
	state  *nodestate.State
	ticks  uint64

	own   report
	peers map[uint16]*peer
	// announced has the last announcement of each peer, also while it is down.
	announced map[uint16]*heardAnnouncement
	// reached has, for each group, the newest version of the map that its leader
	// has the members of.
	reached map[uint16]uint64
	// shared is the last version of the map that was sent to all members.
	shared uint64
	// logged is the active format version that the log last told of.
	logged format.Version
	// foreigner is the last node of another cluster that has called, at the tick foreignerAt.
	foreigner   string
	foreignerAt uint64

	// These are for any goroutine.

	// peersProtected is the oldest timestamp that a peer's scan reads at.
	peersProtected atomic.Uint64
	// heard is the set of peers whose clocks have been seen since the start.
	heard sync.Map
	// lacking has, for each procedure that some member lacks, that member's address. It
	// is nil until every member has had the time to be heard.
	lacking atomic.Pointer[map[exec.ProcedureID]string]
	// reportDue asks the actor to report to the peers now.
	reportDue atomic.Bool
}

type peer struct {
	report
	// offset is how far its clock was ahead of ours.
	offset int64
	silent int
	// protectedSince is the tick since which its protected timestamp has not changed.
	protectedSince uint64
}

func (p *peer) up() bool { return p != nil && p.silent < silentTicks }

// NewGossip returns one that has heard nobody.
func NewGossip(c GossipConfig) *Gossip {
	g := &Gossip{config: c, state: c.State, peers: map[uint16]*peer{}, announced: map[uint16]*heardAnnouncement{}, reached: map[uint16]uint64{}}
	g.peersProtected.Store(math.MaxUint64)
	return g
}

// Refresh has the local replicas looked at and reported. It is for any goroutine.
func (g *Gossip) Refresh() {
	g.reportDue.Store(true)
	g.config.Actor.Post(nil)
}

// PeersProtected returns the oldest timestamp that a peer's scan reads at, or
// the highest there is. It is for any goroutine.
func (g *Gossip) PeersProtected() uint64 { return g.peersProtected.Load() }

// HasHeard reports whether the clock of a peer has been seen since the start. It
// is for any goroutine.
func (g *Gossip) HasHeard(node uint16) bool {
	_, heard := g.heard.Load(node)
	return heard
}

// IsUp reports whether a peer has been heard lately.
func (g *Gossip) IsUp(node uint16) bool { return g.peers[node].up() }

// Tick moves time on by raftlog.TickInterval.
func (g *Gossip) Tick() {
	l := g.state.Layout()
	g.ticks++
	g.reportDue.Store(true)
	if l.Self == 0 {
		return
	}
	for id, p := range g.peers {
		p.silent++
		if l.Member(id) == nil {
			delete(g.peers, id)
			delete(g.announced, id)
		} else if p.silent == silentTicks {
			g.state.Logger.Warn("a peer is down", "peer", l.Address(id), "cause", "it has been silent for a second")
		}
	}
	if anyUp := g.followPeers(l); !anyUp {
		g.state.Clock.Coast()
	}
	g.findLackingProcedures(l)
	g.shareMap(l, g.ticks%inviteTicks == 0)
}

// Review sends the report if that is due, and works out the leaders. It reports
// whether any of them has changed.
func (g *Gossip) Review() (leadersChanged bool) {
	isDue, l := g.reportDue.Swap(false), g.state.Layout()
	if l.Map == nil {
		return false
	}
	if isDue {
		if l.Version != g.shared && l.Self != 0 {
			g.shared = l.Version
			g.shareMap(l, true)
		}
		g.logFormat(l)
		g.own = g.makeReport(l)
		g.sendReport(l)
	}
	return g.chooseLeaders(l)
}

func (g *Gossip) makeReport(l *nodestate.Layout) report {
	r := report{version: l.Version, wall: g.state.Runtime.Now().UnixNano(), protected: g.config.Protected(),
		full: g.state.Full.Load(), failed: g.state.Failure.Load() != nil}
	r.stalled = g.state.Stalled.Load()
	for _, h := range l.Hosted {
		view, wanted := h.View(), l.Group(h.Group)
		if view.Err != nil || view.Corruption != nil || h.IsStuck() {
			r.troubled = append(r.troubled, h.Group)
		}
		// Former members are deleted on this word, so it must outlast a crash.
		inPlace := wanted != nil && view.Members.Equal(wanted.Members()) && view.DurableMembers.Equal(view.Members)
		diverged := view.Diverged != ""
		r.replicas = append(r.replicas, replicaReport{group: h.Group, leads: view.Leads && !diverged, inPlace: inPlace, diverged: diverged,
			term: view.Term, applied: view.Applied, digest: view.Digest, clock: view.Clock, waiting: view.Waiting})
	}
	return r
}

func (g *Gossip) sendReport(l *nodestate.Layout) {
	a := announcement{newest: format.Newest, active: l.ActiveFormat(), ailments: g.own.ailments, procedures: g.config.Procedures}
	for _, m := range l.Members {
		if heard := g.announced[m.ID]; heard != nil && !g.IsUp(m.ID) {
			a.absent = append(a.absent, absentMember{node: m.ID, procedures: heard.procedures})
		}
	}
	for _, m := range l.Members {
		if m.ID != l.Self && l.Self != 0 {
			g.config.Peers.Send(l, m.ID, a.appendTo(frame.Begin(l, m.ID, frame.Announcement, 0)))
			g.config.Peers.Send(l, m.ID, g.own.appendTo(frame.Begin(l, m.ID, frame.Report, 40*len(l.Hosted)+32)))
		}
	}
}

// ReceiveReport takes the body of a frame.Report, on any goroutine.
func (g *Gossip) ReceiveReport(from uint16, in *wire.Reader) {
	if r := readReport(in); in.End() == nil {
		g.config.Actor.Post(func() { g.hear(from, r) })
	}
}

func (g *Gossip) hear(from uint16, r report) {
	l, was := g.state.Layout(), g.peers[from]
	if a := g.currentAnnouncement(l, from); a != nil {
		r.ailments = a.ailments
	}
	p := &peer{report: r, offset: r.wall - g.state.Runtime.Now().UnixNano(), protectedSince: g.ticks}
	if was != nil && was.protected == r.protected {
		p.protectedSince = was.protectedSince
	}
	g.peers[from] = p
	g.followPeers(l)
	if !was.up() {
		g.state.Logger.Info("a peer is up", "peer", l.Address(from))
		g.heard.Store(from, struct{}{})
		g.findLackingProcedures(l)
		g.reportDue.Store(true)
	}
	for _, v := range r.replicas {
		if own := l.Replica(v.group); own != nil {
			own.CompareDigest(from, v.applied, v.digest)
		}
	}
}

// followPeers works out what depends on all peers' reports together.
func (g *Gossip) followPeers(l *nodestate.Layout) (anyUp bool) {
	var walls, offsets []int64
	var responsive []uint16
	protected := uint64(math.MaxUint64)
	for _, m := range l.Members {
		p := g.peers[m.ID]
		if !p.up() {
			continue
		}
		walls = append(walls, p.wall)
		offsets = append(offsets, p.offset)
		protected = min(protected, p.protected)
		if p.isResponsive() {
			responsive = append(responsive, m.ID)
		}
	}
	g.state.SetResponsive(responsive)
	g.peersProtected.Store(protected)
	if len(walls) > 0 {
		g.state.Clock.Follow(g.state.Runtime.Now().UnixNano(), walls, offsets)
	}
	return len(walls) > 0
}

// shareMap sends the map to the members that lack it: those that are up, or all.
func (g *Gossip) shareMap(l *nodestate.Layout, all bool) {
	for _, m := range l.Members {
		p, a := g.peers[m.ID], g.announced[m.ID]
		// The first release keeps a map without its format.
		lacksIt := p == nil || p.version < l.Version || a != nil && a.active < l.ActiveFormat()
		if m.ID != l.Self && lacksIt && (all || p.up()) {
			g.SendMap(l, m.Address)
		}
	}
}

// SendMap sends the map to the node at address, from any goroutine.
func (g *Gossip) SendMap(l *nodestate.Layout, address string) {
	g.config.Peers.Network.Send(address, append(frame.Begin(l, 0, frame.Map, 0), l.Encode()...))
}

// Lost reports, on any goroutine, that the connection from or to the node at
// address has closed. That most likely means that its process has died.
func (g *Gossip) Lost(address string) {
	g.config.Actor.Post(func() {
		l := g.state.Layout()
		if l.Map == nil {
			return
		}
		for _, m := range l.Members {
			if m.Address == address && g.peers[m.ID].up() {
				g.lose(l, m.ID)
			}
		}
	})
}

func (g *Gossip) lose(l *nodestate.Layout, node uint16) {
	g.peers[node].silent = silentTicks
	if a := g.announced[node]; a != nil {
		a.validUntil = 0 // It may come back as another binary.
	}
	g.state.Logger.Warn("a peer is down", "peer", l.Address(node), "cause", "its connection has closed")
	g.followPeers(l)
	g.config.PeerLost(node)
	for _, h := range l.Hosted {
		h.Lost(node)
	}
}

// NoteForeigner records, on any goroutine, that a node of another cluster has called.
func (g *Gossip) NoteForeigner(address string) {
	g.config.Actor.Post(func() { g.foreigner, g.foreignerAt = address, g.ticks })
}

// Foreigner returns the address of such a node, if one has called lately.
func (g *Gossip) Foreigner() string {
	if g.ticks >= g.foreignerAt+silentTicks {
		return ""
	}
	return g.foreigner
}

// reportOf returns that of this node or of a peer that is up, or nil.
func (g *Gossip) reportOf(l *nodestate.Layout, node uint16) *report {
	if node == l.Self {
		return &g.own
	}
	if p := g.peers[node]; p.up() {
		return &p.report
	}
	return nil
}

// reports yields this node's report and those of the peers that are up.
func (g *Gossip) reports(l *nodestate.Layout) iter.Seq2[uint16, *report] {
	return func(yield func(uint16, *report) bool) {
		for i := range l.Members {
			node := l.Members[i].ID
			if r := g.reportOf(l, node); r != nil && !yield(node, r) {
				return
			}
		}
	}
}
