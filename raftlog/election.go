package raftlog

import (
	"slices"
	"time"

	"go.etcd.io/raft/v3"
	pb "go.etcd.io/raft/v3/raftpb"
)

// TickInterval is how often a Group expects Tick.
const TickInterval = 100 * time.Millisecond

const (
	// electionTicks of silence make a follower campaign, and a leader step down.
	electionTicks = 10
	// campaignDelay separates the candidates when the leader is known to be dead.
	campaignDelay = 15 * time.Millisecond
	// quickAttempts is how often one of them tries at that pace.
	quickAttempts = 4
	// yieldTicks is how long a leader stays after it was told to yield. Trouble
	// that all nodes share is known to all by then, and causes no election.
	yieldTicks = 5
	// lastResortTicks without a leader make a replica campaign although it yields.
	lastResortTicks = 5 * electionTicks
)

type election struct {
	state        raft.StateType
	term, leader uint64
	// silent counts ticks without word from a leader, up to timeout.
	silent, timeout int
	// attempts counts the campaigns since there was a leader.
	attempts int
	// yielded counts the ticks in a row at which Yield had successors.
	yielded int
}

// Yield comes before each Tick. Successors, if there are any, are voters that
// are fit to lead while this replica is not. It then hands the leadership to one
// of them, and does not campaign.
func (g *Group) Yield(successors []uint64) {
	e := &g.election
	if len(successors) == 0 {
		e.yielded = 0
		return
	}
	e.yielded++
	if e.yielded > yieldTicks {
		g.HandOver(successors)
	}
}

// Tick moves time on by TickInterval.
func (g *Group) Tick() {
	e := &g.election
	if g.Installing() {
		g.guard(func() { g.write(g.writer.installing) })
		return
	}
	g.retryReads()
	if e.state == raft.StateLeader {
		g.guard(g.node.Tick)
		return
	}
	// A follower stops vouching for its leader a little before any campaigns.
	if e.silent++; e.silent == electionTicks-2 {
		g.forgetLeader()
	}
	if e.silent >= e.timeout || g.members.IsOnlyVoter(g.config.Replica.ID) && e.state == raft.StateFollower {
		g.Campaign()
	}
}

// Campaign starts an election, if this replica is a voter. It disturbs no
// leader that the others still hear.
func (g *Group) Campaign() {
	e := &g.election
	leavesItToOthers := e.yielded > 0 && e.silent < lastResortTicks
	if leavesItToOthers || !slices.Contains(g.members.Voters, g.config.Replica.ID) {
		return
	}
	g.guard(func() { g.err = g.node.Campaign() })
	// A split vote is tried again soon, but ever less so, or a slow disk would
	// never get its vote written in time.
	e.attempts++
	e.silent, e.timeout = 0, min(2*e.attempts, 3*electionTicks)+g.jitter()
}

func (g *Group) jitter() int { return int(g.config.Runtime.Random() % 4) }

func (g *Group) resetElection() {
	g.election.silent, g.election.attempts = 0, 0
	g.election.timeout = electionTicks + g.jitter()
}

func (g *Group) forgetLeader() {
	g.guard(func() { g.err = g.node.ForgetLeader() })
}

// observe restarts the election timer on word from the leader.
func (g *Group) observe(m *pb.Message) {
	switch m.GetType() {
	case pb.MsgApp, pb.MsgHeartbeat, pb.MsgSnap:
		if m.GetTerm() >= g.election.term {
			g.resetElection()
		}
	case pb.MsgVote:
		if status := g.node.BasicStatus(); status.GetVote() == m.GetFrom() && status.GetTerm() == m.GetTerm() {
			g.resetElection()
		}
	}
}

func (g *Group) observeState(s *raft.SoftState) {
	if g.election.state == raft.StateLeader && s.RaftState != raft.StateLeader {
		g.resetElection()
	}
	g.election.state, g.election.leader = s.RaftState, s.Lead
	g.reads.restart()
}

// Lost reports that the connection to a replica has closed. If that was the
// leader, the others campaign one after another without waiting out the timeout.
func (g *Group) Lost(id uint64) {
	if g.election.state == raft.StateLeader {
		g.guard(func() { g.node.ReportUnreachable(id) })
		return
	}
	if id != g.election.leader {
		return
	}
	g.forgetLeader()
	others := slices.DeleteFunc(slices.Clone(g.members.Voters), func(v uint64) bool { return v == id })
	if rank := slices.Index(others, g.config.Replica.ID); rank >= 0 {
		g.campaignAfter(time.Duration(rank)*campaignDelay+campaignDelay/8, time.Duration(len(others))*campaignDelay, quickAttempts)
	}
}

func (g *Group) campaignAfter(delay, round time.Duration, attempts int) {
	term := g.election.term
	g.config.Runtime.After(delay, func() {
		g.config.Actor.Post(func() {
			// A new term means that some candidate has got past its pre-vote.
			if g.election.leader != 0 || g.election.term != term {
				return
			}
			g.Campaign()
			g.election.attempts = 1
			if attempts > 1 {
				g.campaignAfter(round, round, attempts-1)
			}
		})
	})
}

// Stop makes the Group ignore all further input.
func (g *Group) Stop(cause error) {
	if g.err == nil {
		g.err = cause
	}
}
