package nodestate

import (
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/vshard"
)

func TestLeadersOutlastAMapButNotADatabase(t *testing.T) {
	s, m := New(sched.NewSerial(1), nil), cluster.New(7, 1, 2)
	s.Publish(m, 1, nil)
	want := Leader{Node: 65535, Term: 1 << 31, Full: true, Yielding: true, Congested: true, Diverged: true}
	if l := s.Layout(); !l.SetLeader(vshard.Sequencer, want) || l.SetLeader(vshard.Sequencer, want) {
		t.Error("only the first of two equal leaders is a change")
	}
	s.Publish(m.Next(), 1, nil)
	if l := s.Layout(); l.Leader(vshard.Sequencer) != want || l.Leader(1) != (Leader{}) || l.Leader(2) != (Leader{}) || l.Unable() != nil {
		t.Errorf("the sequencer's leader is %+v, and vShard 1's %+v", l.Leader(vshard.Sequencer), l.Leader(1))
	}
	s.Publish(cluster.New(8, 2, 2), 1, nil)
	if l := s.Layout(); l.Leader(vshard.Sequencer) != (Leader{}) || l.Unable() == nil {
		t.Error("a node keeps its leaders, or serves, in a database that it is no member of")
	}
}

func TestClockFollowsTheMedianOnlyBeyondTheAllowedSkew(t *testing.T) {
	for _, c := range []struct{ first, second, want time.Duration }{
		{MaxSkew / 2, MaxSkew, 0},
		{time.Hour, 0, 0},
		{-time.Hour, -time.Hour, -time.Hour},
		{time.Minute, time.Hour, time.Minute},
	} {
		s := New(sched.NewSerial(1), nil)
		own := s.Runtime.Now().UnixNano()
		s.Clock.Follow(own, []int64{own + int64(c.first), own + int64(c.second)}, []int64{int64(c.first), int64(c.second)})
		if got := time.Duration(int64(s.Now()) - own); got != c.want {
			t.Errorf("beside peers that are %v and %v ahead, it moves by %v", c.first, c.second, got)
		}
	}
}
