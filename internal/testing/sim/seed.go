package sim

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/testing/workload"
	"github.com/ordaindb/ordain/txn"
)

// trial is one seed's database, its load and its faults.
type trial struct {
	*World
	shape   node.InitOptions
	members []*Machine
	load    *load
	// reconfiguring is set while the operator changes the members.
	reconfiguring bool
}

func pick[T any](w *World, choices ...T) T { return choices[w.random.IntN(len(choices))] }

// Trial is the script in which the seed chooses everything: the cluster, its
// limits, the load and the faults. Then the faults heal, a calm phase may
// follow, and all is checked.
func Trial(w *World) {
	t := &trial{World: w}
	t.chooseLimits()
	t.chooseFormat()
	t.bootstrap()
	t.load = w.startLoad(4+w.random.IntN(4), t.members)
	finalized := t.finalizeSometime()
	// A seed has only some kinds of fault, so that each gets to go deep.
	kinds := slices.DeleteFunc(faults(), func(f fault) bool { return w.chance(0.5) || !f.fits(t) })
	var healed []func()
	for round := 3 + w.random.IntN(5); round > 0; round-- {
		t.stir()
		if len(kinds) > 0 {
			f := pick(w, kinds...)
			w.Counts["fault: "+f.name]++
			w.Logf("fault: %s", f.name)
			healed = append(healed, w.Go(func() { f.strike(t) }))
		}
		w.Sleep(t.while())
		w.checkDisksGated()
	}
	for _, wait := range healed {
		wait()
	}
	w.Logf("the faults have healed")
	for _, m := range t.members {
		w.Must(m.Start())
	}
	finalized()
	t.calm()
	t.stir()
	t.load.finish()
	w.Converge(t.members...)
	if !w.embedded {
		w.Until(patience, t.verify)
	}
	t.checkFormat()
}

// verify is tried again only because a clock that has jumped may be coming back.
func (t *trial) verify() error {
	err := t.member().Verify()
	if errors.Is(err, txn.ErrCorruption) {
		t.Failf("%w", err)
	}
	return err
}

func (t *trial) chooseLimits() {
	w, o := t.World, &t.Options
	o.Memory, o.Headroom = 8<<20, pick[int64](w, 1, 64<<10)
	o.MemtableSize, o.TableSize = pick[int64](w, 2<<10, 4<<10, 16<<10, 0), pick[int64](w, 1<<10, 16<<10)
	o.SegmentSize = pick[int64](w, 16<<10, 32<<10, 64<<10)
	o.LogSize = o.SegmentSize * pick[int64](w, 2, 4, 64)
	o.Epoch, o.Retention = pick(w, 0, time.Millisecond), pick(w, 0, 0, time.Second)
	o.NoCompression, o.NoPrefetch = w.chance(0.7), w.chance(0.1)
	o.Procedures, o.Limits = workload.Procedures(), exec.DefaultLimits()
	o.Limits.Work, o.Limits.Waiting = cmp.Or(pick(w, 0, 0, 40), o.Limits.Work), cmp.Or(pick(w, 0, 0, 3), o.Limits.Waiting)
	if w.chance(0.25) {
		o.Limits.Read, o.Limits.Examine = 300, 4<<10
	}
	w.tenant = pick(w, "", "", "tenant")
	w.Stalls, w.latency = pick(w, 0, 0, 0.01), pick(w, w.latency, 50*time.Microsecond, 3*time.Millisecond)
}

func (t *trial) bootstrap() {
	w := t.World
	nodes := pick(w, 1, 1, 2, 3, 3, 3, 3, 3, 3, 4, 4, 5, 5, 6, 7)
	t.shape = node.InitOptions{VShards: pick(w, 1, 1, 2, 2, 2, 2, 3, 3, 3, 4, 5+w.random.IntN(4)),
		Replicas: min(nodes, pick(w, 1, 2, 3, 3, 3, 3, 3, 3, 5)), Async: w.chance(0.08)}
	if t.shape.VShards > 1 && !t.shape.Async && nodes > 3 && w.chance(0.3) {
		t.shape.Sequencers = []string{"n2", "n3", "n4"}
	}
	w.Logf("%d nodes, %+v, %+v", nodes, t.shape, w.Options)
	if nodes > 1 || w.chance(0.3) {
		t.members = w.Cluster(nodes, t.shape)
		return
	}
	w.Options.VShards, t.members = t.shape.VShards, []*Machine{w.Embed()}
	w.Must(t.members[0].Start())
}

// stir returns in the midst of a burst of transactions.
func (t *trial) stir() {
	t.load.burst(5)
	t.Sleep(t.between(0, 4*t.latency+4*time.Millisecond))
}

// while returns how long something lasts: a moment, or beyond an election.
func (t *trial) while() time.Duration {
	return t.between(0, pick(t.World, 20*time.Millisecond, 400*time.Millisecond, 2500*time.Millisecond))
}

// last lets a fault last for a while, and returns in the midst of a burst.
func (t *trial) last() {
	t.Sleep(t.while())
	t.stir()
}

func (t *trial) member() *Machine { return pick(t.World, t.members...) }

// some returns at least one member, and if there are several not all.
func (t *trial) some() []*Machine {
	all := slices.Clone(t.members)
	t.random.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
	return all[:1+t.random.IntN(max(1, len(all)-1))]
}

// restart starts m, unless it has left. Only a fault excuses a failure.
func (t *trial) restart(m *Machine) {
	if !slices.Contains(t.members, m) {
		return
	}
	excused := m.Hook != nil || m.ailments.noDescriptors
	err := m.Start()
	excused = excused || m.Hook != nil || m.ailments.noDescriptors || m.Damaged || !m.used && errors.Is(err, txn.ErrOutOfSpace)
	if err != nil && !errors.Is(err, ErrNoReply) && !excused {
		t.Failf("%s does not start: %w", m.Address, err)
	}
}
