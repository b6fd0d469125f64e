package gateway

import (
	"context"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/caller"
	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/frame"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/internal/engine/nodestate/fake"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/txn"
)

// bench is the gateway of node 1 of 3. Its replica and its peers only collect
// what is sent to them.
type bench struct {
	*testing.T
	*Gateway
	runtime *sched.Serial
	// attempts has those of all calls, and to the node that each went to.
	attempts []calvin.Request
	to       []uint16
	readErr  error
}

type inbox struct {
	fake.Replica
	bench *bench
}

func (in *inbox) Submit(r *calvin.Request) bool {
	in.bench.sent(1, *r)
	return true
}

func (b *bench) sent(node uint16, r calvin.Request) {
	in := wire.NewReader(r.AppendTo(nil))
	b.attempts, b.to = append(b.attempts, calvin.ReadRequest(&in)), append(b.to, node)
}

func (b *bench) Values(_ context.Context, vShards []uint16, _ []byte) ([]lsm.Value, error) {
	return make([]lsm.Value, len(vShards)), b.readErr
}

func (b *bench) Rows(context.Context, []byte, []byte, bool, func([]byte, lsm.Value) bool) error {
	return b.readErr
}

func newBench(t *testing.T, leader nodestate.Leader) *bench {
	b := &bench{T: t, runtime: sched.NewSerial(1)}
	state := fake.State(b.runtime, fake.Map(3, 1), 1, func(uint16) nodestate.Replica { return &inbox{bench: b} })
	network := fake.Network{Runtime: b.runtime, Deliver: func(h frame.Header, body *wire.Reader) {
		body.Fixed()
		body.Uint16()
		b.sent(h.To, calvin.ReadRequest(body))
	}}
	b.Gateway = New(Config{State: state, Peers: frame.Sender{Network: network}, Reads: b, Limits: exec.DefaultLimits(), QueueBytes: 1 << 10,
		Lacks: func(name []byte, _ uint32) (string, bool) { return map[string]string{"new": "n3"}[string(name)], true }})
	b.elect(leader)
	return b
}

func (b *bench) elect(leader nodestate.Leader) {
	b.state.Layout().SetLeader(0, leader)
	b.Reroute()
	b.runtime.Run(time.Millisecond)
}

func (b *bench) pass(ticks int) {
	for range ticks {
		b.Tick()
		b.runtime.Run(raftlog.TickInterval)
	}
}

// start submits t, and returns the list of its ends.
func (b *bench) start(ctx context.Context, t *txn.Txn) *[]error {
	ends := new([]error)
	b.Submit(ctx, Request{Code: t.Encoded(), ID: t.ID()}, func(_ txn.Result, err error) { *ends = append(*ends, err) })
	b.runtime.Run(time.Millisecond)
	return ends
}

var committed = exec.Reply(append([]byte{byte(exec.Committed)}, make([]byte, 10)...))

func (b *bench) answer(attempt int, reply exec.Reply) {
	b.Finish([]calvin.Outcome{{Origin: b.attempts[attempt].Origin, Reply: reply}}, false)
	b.runtime.Run(time.Millisecond)
}

func (b *bench) requireEnd(ends *[]error, want error) {
	b.Helper()
	if len(*ends) != 1 || !errors.Is((*ends)[0], want) {
		b.Fatalf("the call ends with %v, want once with %v", *ends, want)
	}
}

func write() *txn.Txn { return txn.New().Add("k", txn.Int(1)) }

func TestCallFollowsItsLeaderUnderOneDeduplicationKey(t *testing.T) {
	b := newBench(t, nodestate.Leader{})
	ends := b.start(t.Context(), write())
	b.elect(nodestate.Leader{Node: 2, Term: 1})
	b.elect(nodestate.Leader{Node: 1, Term: 2})
	if len(b.to) != 2 || b.to[0] != 2 || b.to[1] != 1 {
		t.Fatalf("its attempts go to %v", b.to)
	}
	first, second := b.attempts[0], b.attempts[1]
	if len(first.DedupKey) == 0 || string(first.DedupKey) != string(second.DedupKey) || first.Sequence != second.Sequence {
		t.Fatalf("the attempts %+v and %+v could both take effect", first, second)
	}
	if b.answer(0, exec.Refusal(exec.NoSpace)); len(*ends) > 0 {
		t.Fatalf("the refusal of an earlier attempt ends it with %v", *ends)
	}
	b.answer(1, committed)
	b.answer(1, committed)
	b.requireEnd(ends, nil)
}

func TestOnlyACallThatWasNeverSentIsNotApplied(t *testing.T) {
	b := newBench(t, nodestate.Leader{Node: 2, Term: 1})
	sent, read := b.start(t.Context(), write()), b.start(t.Context(), txn.New().Get("k"))
	b.elect(nodestate.Leader{})
	unsent := b.start(t.Context(), write())
	b.pass(leaderlessTicks + 1)
	b.requireEnd(sent, txn.ErrOutcomeUnknown)
	b.requireEnd(read, txn.ErrUnavailable)
	b.requireEnd(unsent, txn.ErrUnavailable)
}

func TestSlotOfACallThatWasGivenUpIsNotLentAgain(t *testing.T) {
	b := newBench(t, nodestate.Leader{Node: 1, Term: 1})
	ctx, giveUp := context.WithCancel(t.Context())
	ends := b.start(ctx, write())
	giveUp()
	b.pass(1)
	b.requireEnd(ends, txn.ErrOutcomeUnknown)
	b.start(t.Context(), write())
	b.answer(1, committed)
	b.start(t.Context(), write())
	slot := func(attempt int) string { return string(b.attempts[attempt].DedupKey) }
	if slot(0) == slot(1) || slot(1) != slot(2) || b.attempts[2].Sequence <= b.attempts[1].Sequence {
		t.Errorf("the attempts are %+v", b.attempts)
	}
}

func TestFullLeaderIsWaitedOutOnlyIfItYields(t *testing.T) {
	b := newBench(t, nodestate.Leader{Node: 2, Term: 1, Full: true, Yielding: true})
	ends := b.start(t.Context(), write())
	b.pass(5)
	b.elect(nodestate.Leader{Node: 1, Term: 2})
	b.answer(0, committed)
	b.requireEnd(ends, nil)

	b.elect(nodestate.Leader{Node: 2, Term: 3, Full: true})
	ends = b.start(t.Context(), write())
	if b.requireEnd(ends, txn.ErrOutOfSpace); !strings.Contains((*ends)[0].Error(), "n2") {
		t.Errorf("%q does not name the node", (*ends)[0])
	}
	b.requireEnd(b.start(t.Context(), write().WithID("new")), txn.ErrOutOfSpace)
	b.readErr = txn.ErrUnavailable
	b.requireEnd(b.start(t.Context(), write().WithID("perhaps old")), txn.ErrOutcomeUnknown)
}

func TestAdmissionRefusesWhatCannotRun(t *testing.T) {
	b := newBench(t, nodestate.Leader{Node: 1, Term: 1})
	b.requireEnd(b.start(t.Context(), txn.New().Call("new", 1, nil)), txn.ErrUnknownProcedure)
	b.requireEnd(b.start(caller.With(t.Context(), caller.Caller{ReadOnly: true}), write()), txn.ErrNotPermitted)

	remote := caller.With(t.Context(), caller.Caller{Remote: true})
	b.start(remote, txn.New().Put("k", txn.Bytes(make([]byte, 2<<10))))
	b.requireEnd(b.start(remote, write()), txn.ErrOverloaded)
	if b.answer(0, committed); len(b.attempts) != 1 || len(*b.start(remote, write())) > 0 {
		t.Errorf("%d attempts were sent, or the capacity does not come back", len(b.attempts))
	}
}

func TestForwardedAttemptIsTakenOnce(t *testing.T) {
	b := newBench(t, nodestate.Leader{Node: 1, Term: 1})
	receive := func(boot, number uint64, code []byte) error {
		r := calvin.Request{Origin: calvin.Origin{Node: 2, Call: number}, Code: code}
		in := wire.NewReader(r.AppendTo(wire.Uint(wire.Fixed(nil, boot), 0)))
		return b.ReceiveRequest(b.state.Layout(), 2, &in)
	}
	code := write().Encoded()
	if err := errors.Join(receive(1, 5, code), receive(1, 5, code), receive(1, 4, code), receive(2, 4, code)); err != nil || len(b.attempts) != 2 {
		t.Errorf("%d of two fresh attempts are taken (%v)", len(b.attempts), err)
	}
	if receive(2, 9, []byte{0xff}) == nil || len(b.attempts) != 2 {
		t.Error("a transaction that no replica can run is taken")
	}
}
