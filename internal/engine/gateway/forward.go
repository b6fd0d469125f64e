package gateway

import (
	"slices"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/frame"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/vshard"
)

// forwarder is one run of a peer, and the last attempt seen from it.
type forwarder struct{ boot, last uint64 }

// forward sends an attempt to the node that leads its group.
func (g *Gateway) forward(l *nodestate.Layout, c *call) {
	b := frame.Begin(l, c.via.Node, frame.Request, len(c.request.Code)+64)
	b = wire.Fixed(b, g.state.Boot)
	b = wire.Uint(b, c.group)
	g.peers.Send(l, c.via.Node, c.request.AppendTo(b))
}

// ReceiveRequest takes the body of a frame.Request: a transaction
// that a peer's gateway has sent here.
func (g *Gateway) ReceiveRequest(l *nodestate.Layout, from uint16, in *wire.Reader) error {
	boot, group, request := in.Fixed(), in.Uint16(), calvin.ReadRequest(in)
	if err := in.End(); err != nil {
		return err
	}
	// An entry that no replica can run would stop them all, at every replay.
	routes := l.Routing
	if group == vshard.Metadata {
		routes = routing.Even(1)
	}
	r, err := findRoute(request.Code, routes)
	isMisrouted := r.group != group && group != vshard.Metadata
	if err != nil || isMisrouted || request.Origin.Node != from {
		return wire.ErrMalformed
	}
	if !g.isFresh(from, boot, request.Origin.Call) {
		return nil
	}
	status := exec.NotLeader
	if r := l.Replica(group); r != nil {
		if r.Submit(&request) {
			return nil
		}
		status = exec.Busy
	}
	g.answerOrigins(l, []calvin.Outcome{{Origin: request.Origin, Coordinator: true, Reply: exec.Refusal(status)}})
	return nil
}

// isFresh reports whether a forwarded attempt is new. A repeated one is
// dropped, or the refusal of one copy would hide that the other took effect.
func (g *Gateway) isFresh(from uint16, boot, attempt uint64) bool {
	const runsKept = 4
	g.mu.Lock()
	defer g.mu.Unlock()
	runs := g.forwarded[from]
	i := slices.IndexFunc(runs, func(f forwarder) bool { return f.boot == boot })
	if i < 0 {
		g.forwarded[from] = append(runs[max(0, len(runs)+1-runsKept):], forwarder{boot: boot, last: attempt})
		return true
	}
	fresh := attempt > runs[i].last
	runs[i].last = max(runs[i].last, attempt)
	return fresh
}

// maxRepliesBytes is the size at which a frame takes no more replies.
const maxRepliesBytes = 1 << 20

// answerOrigins sends the outcomes whose coordinator is here to the nodes that wait for them.
func (g *Gateway) answerOrigins(l *nodestate.Layout, outcomes []calvin.Outcome) {
	var origins []uint16
	for _, o := range outcomes {
		if o.Coordinator && o.Origin.Node != l.Self && !slices.Contains(origins, o.Origin.Node) {
			origins = append(origins, o.Origin.Node)
		}
	}
	for _, origin := range origins {
		var replies []byte
		for _, o := range outcomes {
			if !o.Coordinator || o.Origin.Node != origin {
				continue
			}
			if replies == nil {
				replies = frame.Begin(l, origin, frame.Replies, 24*len(outcomes))
			}
			replies = wire.Fixed(replies, o.Origin.Call)
			replies = wire.Bytes(replies, o.Reply)
			if len(replies) > maxRepliesBytes {
				g.peers.Send(l, origin, replies)
				replies = nil
			}
		}
		if replies != nil {
			g.peers.Send(l, origin, replies)
		}
	}
}

// ReceiveReplies takes the body of a frame.Replies.
func (g *Gateway) ReceiveReplies(l *nodestate.Layout, in *wire.Reader) {
	var outcomes []calvin.Outcome
	for in.Len() > 0 {
		outcomes = append(outcomes, calvin.Outcome{Origin: calvin.Origin{Node: l.Self, Call: in.Fixed()}, Reply: in.Bytes()})
	}
	if in.Err() == nil {
		g.finish(l, outcomes)
	}
}
