package calvin

import (
	"bytes"
	"errors"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"testing"

	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/txn"
)

// mapStore is a Storage, and a Source, in memory.
type mapStore struct {
	values map[string]lsm.Value
	keys   [][]byte
}

func (m *mapStore) Get(number int) (lsm.Value, error) { return m.GetKey(m.keys[number]) }

func (m *mapStore) Put(number int, v lsm.Value) { m.PutKey(m.keys[number], v) }

func (m *mapStore) GetKey(key []byte) (lsm.Value, error) {
	if v, found := m.values[string(key)]; found {
		return v, nil
	}
	return lsm.Value{Deleted: true}, nil
}

func (m *mapStore) PutKey(key []byte, v lsm.Value) {
	v.Data = bytes.Clone(v.Data)
	m.values[string(key)] = v
}

func (m *mapStore) Rows(lower, upper []byte, reverse bool, at uint64, yield func([]byte, lsm.Value) bool) error {
	keys := slices.Sorted(maps.Keys(m.values))
	if reverse {
		slices.Reverse(keys)
	}
	for _, key := range keys {
		if v := m.values[key]; key >= string(lower) && key < string(upper) && v.Live(at) && !yield([]byte(key), v) {
			break
		}
	}
	return nil
}

// replica is a Machine and its data.
type replica struct {
	Machine
	store      mapStore
	speculates bool
}

func (r *replica) prepare(data []byte) (*Plan, error) {
	p, err := r.Prepare(data)
	if err != nil {
		return nil, err
	}
	r.store.keys = r.store.keys[:0]
	for key := range p.Keys {
		r.store.keys = append(r.store.keys, key)
	}
	return p, nil
}

func (r *replica) apply(index uint64, data []byte) ([]Outcome, error) {
	p, err := r.prepare(data)
	if err != nil {
		return nil, err
	}
	defer r.Recycle(p)
	if s, ok := r.Machine.(*Scheduler); ok && r.speculates {
		s.Speculate(index, p, &r.store)
	}
	return r.Apply(index, p, &r.store)
}

// speculateInVain runs an entry that never commits.
func (r *replica) speculateInVain(index uint64, e Entry) error {
	e.Stamp += 1e6
	p, err := r.prepare(e.Encode())
	if s, ok := r.Machine.(*Scheduler); ok && err == nil {
		s.Speculate(index, p, &r.store)
	}
	return err
}

// log drives two replicas that have to agree. The twin speculates, runs
// procedures side by side, and is restored from its checkpoint before every entry.
type log struct {
	address    uint16
	index      uint64
	version    format.Version
	main, twin replica
	requests   []byte
}

// world is a database without I/O, in which a test decides when each log moves.
type world struct {
	t       testing.TB
	random  *rand.Rand
	env     exec.Env
	limits  exec.Limits
	now     uint64
	logs    []*log
	vShards int
	calls   uint64
	replies map[uint64]exec.Reply
	// waves counts the times that procedures ran side by side.
	waves int
}

func newWorld(t testing.TB, seed uint64, vShards int, procedures ...txn.Procedure) *world {
	t.Helper()
	w := &world{t: t, random: rand.New(rand.NewPCG(seed, 1)), limits: exec.DefaultLimits(), now: 1e9, vShards: vShards, replies: map[uint64]exec.Reply{}}
	var err error
	if w.env.Procedures, err = exec.NewProcedures(procedures); err != nil {
		t.Fatal(err)
	}
	for i := range vShards + 1 {
		l := &log{address: uint16(i)}
		for _, r := range []*replica{&l.main, &l.twin} {
			if r.store.values = map[string]lsm.Value{}; i < vShards {
				r.Machine = NewScheduler(uint16(i), routing.Even(vShards))
			} else {
				r.Machine, l.address = NewSequencer(routing.Even(vShards)), SequencerID
			}
			r.Use(w.env)
		}
		w.logs = append(w.logs, l)
	}
	return w
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

// all returns the data of all vShards.
func (w *world) all() *mapStore {
	all := &mapStore{values: map[string]lsm.Value{}}
	for _, l := range w.logs {
		maps.Copy(all.values, l.main.store.values)
	}
	return all
}

// submit puts t in the open epoch of its log, and returns its call.
func (w *world) submit(t *txn.Txn) uint64 { return w.submitCode(t.Encoded(), t.ID()) }

func (w *world) submitCode(code []byte, id string) uint64 {
	w.t.Helper()
	w.calls++
	r := Request{Origin: Origin{Call: w.calls}, Code: code, DedupKey: []byte(id)}
	access, err := program.Walk(r.Code, nil)
	if w.must(err); access&(program.Dependent|program.Calls) != 0 {
		r.Code, err = exec.Predict(r.Tenant, r.Code, &w.env, &exec.Rules{Version: format.Newest, Limits: w.limits}, w.all(), w.now)
		w.must(err)
	}
	var owners []uint16
	summary, err := program.Summarize(r.Code, func(key []byte, _ program.Access) {
		owners = routing.Include(owners, routing.Even(w.vShards).OwnerOf(key))
	})
	w.must(err)
	owners = routing.Include(owners, routing.Even(w.vShards).OwnerOf(summary.First))
	for _, s := range program.Spans(r.Code) {
		owners = routing.Even(w.vShards).AddOwners(owners, s.Lower, s.Upper)
	}
	l := w.sequencer()
	if len(owners) == 1 {
		l = w.logs[owners[0]]
	}
	l.requests = r.AppendTo(l.requests)
	return w.calls
}

func (w *world) sequencer() *log { return w.logs[w.vShards] }

// step logs and applies an entry with the open epoch, and with the messages from
// the logs that hears accepts.
func (w *world) step(l *log, hears func(from *log) bool) {
	w.t.Helper()
	w.now += 100
	// The logs' clocks disagree.
	e := Entry{Version: l.version, Stamp: w.now - w.random.Uint64N(1000), Limits: w.limits, Requests: l.requests}
	for _, from := range w.logs {
		if !hears(from) {
			continue
		}
		e.Acks = append(e.Acks, Ack{From: from.address, Number: from.main.Outbox().Received(l.address)})
		for to, messages := range from.main.Outbox().Unacknowledged {
			if to == l.address {
				e.Messages = append(e.Messages, messages...)
			}
		}
	}
	w.apply(l, e)
}

// apply gives both replicas the next entry of l, and checks that they agree.
func (w *world) apply(l *log, e Entry) []Outcome {
	w.t.Helper()
	l.requests = nil
	l.index++
	w.restoreTwin(l)
	if l.twin.speculates = l.index%3 == 0; l.index%2 == 0 {
		w.must(l.twin.speculateInVain(l.index, e))
	}
	outcomes, err := l.main.apply(l.index, e.Encode())
	twins, twinErr := l.twin.apply(l.index, e.Encode())
	w.must(errors.Join(err, twinErr))
	same := func(a, b Outcome) bool { return a.Origin == b.Origin && bytes.Equal(a.Reply, b.Reply) }
	if !slices.EqualFunc(outcomes, twins, same) || !bytes.Equal(l.main.AppendState(nil), l.twin.AppendState(nil)) {
		w.t.Fatalf("the replicas of log %d differ after entry %d", l.address, l.index)
	}
	for _, o := range outcomes {
		if first, found := w.replies[o.Origin.Call]; found && !bytes.Equal(first, o.Reply) {
			w.t.Fatalf("the participants of call %d disagree: %q and %q", o.Origin.Call, first, o.Reply)
		}
		w.replies[o.Origin.Call] = o.Reply
	}
	for _, m := range []Machine{l.main.Machine, l.twin.Machine} {
		if s, isScheduler := m.(*Scheduler); isScheduler {
			w.must(s.check())
		}
	}
	return outcomes
}

// restart replaces the Machine of r by one that is restored from its checkpoint state.
func (w *world) restart(r *replica, address uint16) {
	var err error
	if state := r.AppendState(nil); address == SequencerID {
		r.Machine, err = RestoreSequencer(routing.Even(w.vShards), state)
	} else {
		r.Machine, err = RestoreScheduler(address, routing.Even(w.vShards), state)
	}
	w.must(err)
	r.Use(w.env)
}

func (w *world) restoreTwin(l *log) {
	w.restart(&l.twin, l.address)
	l.twin.Use(exec.Env{Procedures: w.env.Procedures, Parallel: func(n int, task func(int)) {
		w.waves++
		var tasks sync.WaitGroup
		for i := range n {
			tasks.Go(func() { task(i) })
		}
		tasks.Wait()
	}})
}

func everybody(*log) bool { return true }

// settle runs until every call has ended and no lock or message is left.
func (w *world) settle() {
	w.t.Helper()
	for range 1000 {
		idle := len(w.replies) == int(w.calls)
		for _, l := range w.logs {
			w.step(l, everybody)
			s, isScheduler := l.main.Machine.(*Scheduler)
			idle = idle && l.main.Outbox().Bytes() == 0 && (!isScheduler || s.Waiting()+len(s.locks.keys)+len(s.locks.ranged) == 0)
		}
		if idle {
			return
		}
	}
	w.t.Fatalf("stuck with %d of %d calls ended", len(w.replies), w.calls)
}

func (w *world) exec(t *txn.Txn) (txn.Result, error) {
	w.t.Helper()
	call := w.submit(t)
	w.settle()
	return exec.DecodeReply(w.replies[call], t.Encoded())
}

// keyOn returns a key of that vShard which starts with prefix.
func (w *world) keyOn(vShard uint16, prefix string) string {
	for routing.Even(w.vShards).OwnerOf([]byte(prefix)) != vShard {
		prefix += "x"
	}
	return prefix
}
