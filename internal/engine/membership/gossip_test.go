package membership

import (
	"context"
	"errors"
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/frame"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/internal/engine/nodestate/fake"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

type replica struct{ fake.Replica }

func (*replica) CompareDigest(uint16, uint64, uint64) {}
func (*replica) Lost(uint16)                          {}

// member is the membership of one node, and its replica of the only vShard.
type member struct {
	*Gossip
	admin   *Admin
	replica *replica
	// A member that is down sends nothing, and an old one no announcement.
	down, old bool
}

func (m *member) adopt(heard *cluster.Map) {
	l := m.state.Layout()
	if next := cluster.Successor(l.Map, heard); next != nil {
		m.state.Publish(next, uint64(l.Self), l.Hosted)
	}
}

// newMembers returns three at format version 1, from index 1, and a function that lets time pass.
func newMembers(procedures ...[]exec.ProcedureID) ([]*member, func(time.Duration)) {
	runtime, layout, all := sched.NewSerial(1), fake.Map(3, 1), make([]*member, 4)
	layout.SetFormat(format.V1)
	network := fake.Network{Runtime: runtime, Deliver: func(h frame.Header, body *wire.Reader) {
		switch from := all[h.From]; {
		case from.down:
		case h.Kind == frame.Report:
			all[h.To].ReceiveReport(h.From, body)
		case h.Kind == frame.Announcement && !from.old:
			all[h.To].ReceiveAnnouncement(h.From, body)
		case h.Kind == frame.Map:
			heard, _ := cluster.Decode(body.Rest())
			for _, m := range all[1:] {
				m.adopt(heard)
			}
		}
	}}
	for node := uint16(1); node <= 3; node++ {
		m := &member{replica: &replica{}}
		m.replica.Shown.Members = layout.Group(0).Members()
		state := fake.State(runtime, layout, node, func(group uint16) nodestate.Replica {
			if group == vshard.Metadata {
				return &replica{}
			}
			return m.replica
		})
		actor := sched.NewActor(runtime, func() { m.Review() })
		config := GossipConfig{State: state, Peers: frame.Sender{Network: network}, Actor: actor, WaitingLimit: 10,
			Protected: func() uint64 { return math.MaxUint64 }, PeerLost: func(uint16) {}}
		if procedures != nil {
			config.Procedures = procedures[node-1]
		}
		m.Gossip = NewGossip(config)
		m.admin = NewAdmin(m.Gossip, AdminConfig{Token: uint64(node),
			ExecMetadata: func(context.Context, *txn.Txn) error { return nil },
			ChangeMap: func(next func(*cluster.Map) *cluster.Map) error {
				m.adopt(next(state.Layout().Map))
				return nil
			}})
		var tick func()
		tick = func() {
			actor.Post(m.Tick)
			runtime.After(raftlog.TickInterval, tick)
		}
		tick()
		all[node] = m
	}
	runtime.Run(time.Second)
	return all, runtime.Run
}

func TestLeaderIsTheHighestClaimThatIsHeard(t *testing.T) {
	n, pass := newMembers()
	requireLeader := func(want nodestate.Leader) {
		t.Helper()
		pass(1500 * time.Millisecond)
		if got := n[1].state.Layout().Leader(0); got != want {
			t.Fatalf("the leader is %+v, want %+v", got, want)
		}
	}
	n[2].replica.Shown.Leads, n[2].replica.Shown.Term = true, 4
	n[3].replica.Shown.Leads, n[3].replica.Shown.Term, n[3].replica.Shown.Waiting = true, 5, 10
	requireLeader(nodestate.Leader{Node: 3, Term: 5, Congested: true})
	n[3].replica.Shown.Leads = false
	n[2].state.Full.Store(true)
	requireLeader(nodestate.Leader{Node: 2, Term: 4, Full: true, Yielding: true})
	n[3].down = true
	requireLeader(nodestate.Leader{Node: 2, Term: 4, Full: true})
	n[2].replica.Shown.Diverged = "it differs"
	requireLeader(nodestate.Leader{Diverged: true})
}

func TestSickReplicaHasSuccessorsOnlyBesideAFitMajority(t *testing.T) {
	for name, sicken := range map[string]func(*member){
		"full":     func(m *member) { m.state.Full.Store(true) },
		"stalled":  func(m *member) { m.state.Stalled.Store(true) },
		"failed":   func(m *member) { m.state.Failure.Store(&txn.Error{}) },
		"damaged":  func(m *member) { m.replica.Shown.Corruption = errors.New("damage") },
		"stuck":    func(m *member) { m.replica.IsStuck = true },
		"diverged": func(m *member) { m.replica.Shown.Diverged = "it differs" },
	} {
		n, pass := newMembers()
		successors := func() (nodes []uint16) {
			pass(300 * time.Millisecond)
			l := n[1].state.Layout()
			for _, id := range n[1].Successors(l, l.Hosted[0]) {
				nodes = append(nodes, vshard.NodeOf(id))
			}
			return nodes
		}
		well := successors()
		sicken(n[1])
		alone := successors()
		sicken(n[2])
		if shared := successors(); well != nil || !slices.Equal(alone, []uint16{2, 3}) || shared != nil {
			t.Errorf("%s: it has the successors %v when well, %v when sick, and %v when a peer is too", name, well, alone, shared)
		}
	}
}

func TestFinalizeNeedsEveryMembersWord(t *testing.T) {
	n, pass := newMembers()
	requireRefused := func(reason txn.Reason) {
		t.Helper()
		err := n[1].admin.Finalize(t.Context())
		if !errors.Is(err, reason) || !strings.Contains(err.Error(), "n3") || n[1].state.Layout().ActiveFormat() != format.V1 {
			t.Fatalf("it says %v, want %v", err, reason)
		}
	}
	// What the member announced a moment ago does not count.
	n[3].down = true
	requireRefused(txn.ErrUnavailable)
	n[3].down, n[3].old = false, true
	requireRefused(txn.ErrInvalidArgument)
	n[3].old = false
	pass(time.Second)
	n[3].old = true
	requireRefused(txn.ErrInvalidArgument)

	n[3].old = false
	for range 2 {
		if err := n[1].admin.Finalize(t.Context()); err != nil || n[3].state.Layout().ActiveFormat() != format.Newest {
			t.Fatalf("a member is left at version %d (%v)", n[3].state.Layout().ActiveFormat(), err)
		}
	}
}

func TestProcedureIsLackedByAMemberThatHasSaidSo(t *testing.T) {
	one, two := exec.ProcedureID{Name: "p", Version: 1}, exec.ProcedureID{Name: "p", Version: 2}
	n, pass := newMembers([]exec.ProcedureID{one, two}, []exec.ProcedureID{two, one}, []exec.ProcedureID{one})
	requireLacks := func(when, want string) {
		t.Helper()
		pass(2 * time.Second)
		got, known := n[1].Lacks([]byte("p"), 2)
		if other, _ := n[1].Lacks([]byte("p"), 1); got != want || !known || other != "" {
			t.Errorf("%s, version 2 is lacked by %q, want %q", when, got, want)
		}
	}
	requireLacks("at first", "n3")
	n[3].down = true
	requireLacks("while it is down", "n3")
	n[3].down, n[3].old = false, true
	requireLacks("when it runs a release that announces nothing", "")
}

func FuzzFrameBodies(f *testing.F) {
	f.Add((&report{version: 3, replicas: []replicaReport{{group: 1, leads: true, term: 2}}}).appendTo(nil))
	f.Add((&announcement{newest: 2, ailments: ailments{troubled: []uint16{1}}, procedures: []exec.ProcedureID{{Name: "p", Version: 1}}}).appendTo(nil))
	f.Fuzz(func(t *testing.T, data []byte) {
		in := wire.NewReader(data)
		if r := readReport(&in); len(r.replicas) > len(data) {
			t.Errorf("%d bytes make a report of %d replicas", len(data), len(r.replicas))
		}
		in = wire.NewReader(data)
		if a := readAnnouncement(&in); len(a.troubled)+len(a.procedures) > len(data) {
			t.Errorf("%d bytes make the announcement %+v", len(data), a)
		}
	})
}
