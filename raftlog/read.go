package raftlog

import (
	"bytes"

	"go.etcd.io/raft/v3"

	"github.com/ordaindb/ordain/internal/platform/wire"
)

// readRetryTicks is how long a ReadIndex may go unanswered before another.
const readRetryTicks = 3

// reads batches requests for a read index: one round is under way at a time,
// and serves only those who asked before it began.
type reads struct {
	// context is fresh for each round, also across restarts, so that a delayed
	// answer cannot serve a later read.
	context uint64
	// asked and answered number the requests.
	asked, answered uint64
	// covers is the last request that the round under way serves, or 0.
	covers uint64
	age    int
	index  uint64
}

func (r *reads) restart() { r.covers = 0 }

// AskReadIndex starts to find out how far the log is committed, as of now.
// ReadIndex tells when it is known.
func (g *Group) AskReadIndex() (ticket uint64) {
	g.reads.asked++
	return g.reads.asked
}

// ReadIndex returns an index that covers all that was committed before the
// ticket was issued, once there is one.
func (g *Group) ReadIndex(ticket uint64) (index uint64, known bool) {
	return g.reads.index, ticket <= g.reads.answered
}

func (g *Group) requestReadIndex() {
	r, e := &g.reads, &g.election
	if r.covers != 0 || r.asked == r.answered || e.leader == 0 || e.state == raft.StateLeader && !g.Leads() {
		return
	}
	r.context++
	r.covers, r.age = r.asked, 0
	g.node.ReadIndex(g.readContext())
}

func (g *Group) readContext() []byte {
	return wire.Fixed(wire.Fixed(nil, g.config.Replica.ID), g.reads.context)
}

func (g *Group) answerReads(state raft.ReadState) {
	if r := &g.reads; r.covers != 0 && bytes.Equal(state.RequestCtx, g.readContext()) {
		r.answered, r.index, r.covers = r.covers, max(r.index, state.Index), 0
	}
}

func (g *Group) retryReads() {
	if g.reads.age++; g.reads.age > readRetryTicks {
		g.reads.restart()
	}
}
