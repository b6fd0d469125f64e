package sim

import (
	"slices"
	"syscall"
	"time"

	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
)

// fault is one kind of trouble. strike returns when it has healed.
type fault struct {
	name   string
	fits   func(*trial) bool
	strike func(*trial)
}

func faults() []fault {
	always := func(*trial) bool { return true }
	networked := func(t *trial) bool { return len(t.members) > 1 }
	clustered := func(t *trial) bool { return !t.embedded }
	// With fewer than three voters in any group, a lost disk is lost data.
	redundant := func(t *trial) bool { return t.shape.Replicas >= 3 && !t.shape.Async }
	return []fault{
		{"lost, repeated and delayed messages", networked, (*trial).storm},
		{"partition", networked, (*trial).partition},
		{"one-way partition", networked, (*trial).cutOneWay},
		{"pause", always, (*trial).pause},
		{"kill", always, func(t *trial) { t.outage((*Machine).Kill, t.member()) }},
		{"graceful stop", always, func(t *trial) { t.outage(t.stop, t.member()) }},
		{"power cut", always, func(t *trial) { t.outage((*Machine).CutPower, t.some()...) }},
		{"power cut of all nodes", always, func(t *trial) { t.outage((*Machine).CutPower, slices.Clone(t.members)...) }},
		{"power cut at a chosen operation", always, (*trial).cutPowerAtOperation},
		{"slow disk", always, (*trial).slowDisk},
		{"full disk", always, (*trial).fillDisk},
		{"hung, frozen or very slow disk", always, (*trial).stallDisk},
		{"lack of descriptors", always, func(t *trial) { t.exhaustDescriptors(t.some()) }},
		{"lack of descriptors on all nodes", always, func(t *trial) { t.exhaustDescriptors(slices.Clone(t.members)) }},
		{"failing disk", always, (*trial).failDisk},
		{"clock skew and jumps", always, (*trial).jumpClocks},
		{"added node", clustered, reconfigure((*trial).add)},
		{"removed node", networked, reconfigure((*trial).remove)},
		{"lost disk", redundant, reconfigure((*trial).loseDisk)},
		{"damaged disk", redundant, reconfigure((*trial).damageDisk)},
	}
}

func (t *trial) storm() {
	w := t.World
	w.Weather = Weather{Loss: pick(w, 0, 0.02, 0.3), Repeat: pick(w, 0, 0.05, 0.3), Delay: pick(w, 0, 0.05, 0.5),
		Longest: pick(w, 5*time.Millisecond, 300*time.Millisecond, 4*time.Second)}
	t.last()
	t.last()
	w.Weather = Weather{}
}

func (t *trial) partition() {
	defer t.Isolate(t.some()...)()
	t.last()
	t.last()
}

func (t *trial) cutOneWay() {
	defer t.Cut(t.some(), t.some())()
	t.last()
	t.last()
}

func (t *trial) pause() {
	d := t.while() + t.while()
	t.member().Pause(d)
	t.Sleep(d - time.Millisecond)
	t.stir()
}

// stop may meet other faults, so its error says nothing.
func (t *trial) stop(m *Machine) { _ = m.Stop() }

// outage takes machines down and brings them back, now and then only to go down
// again while they recover.
func (t *trial) outage(down func(*Machine), machines ...*Machine) {
	var back []func()
	for _, m := range machines {
		down(m)
	}
	t.last()
	for _, m := range machines {
		back = append(back, t.Go(func() {
			for t.chance(0.25) {
				started := t.Go(func() { t.restart(m) })
				t.Sleep(t.between(0, 15*time.Millisecond))
				m.CutPower()
				started()
			}
			t.restart(m)
		}))
	}
	for _, wait := range back {
		wait()
	}
}

// atOperation calls hit at one of the next operations of some kind on a disk
// that has no hook yet, and returns the machine after a while.
func (t *trial) atOperation(hit func(*Machine) error) *Machine {
	m := t.member()
	if m.Hook != nil {
		return nil
	}
	kind := pick(t.World, memfs.OpWrite, memfs.OpSync, memfs.OpSync, memfs.OpSyncDir, memfs.OpRename, memfs.OpCreate, memfs.OpRemove, memfs.OpRead)
	left := t.random.IntN(4)
	m.Hook = func(op memfs.Op) error {
		if op.Kind != kind {
			return nil
		}
		if left--; left != -1 {
			return nil
		}
		t.Logf("%s is hit at %v of %s", m.Address, op.Kind, op.Path)
		return hit(m)
	}
	t.last()
	t.last()
	m.Hook = nil
	return m
}

func (t *trial) cutPowerAtOperation() {
	m := t.atOperation(func(m *Machine) error {
		m.CutPower()
		return nil
	})
	if m != nil {
		t.restart(m)
	}
}

func (t *trial) failDisk() {
	if m := t.atOperation(func(*Machine) error { return syscall.EIO }); m != nil {
		t.outage(pick(t.World, (*Machine).Kill, (*Machine).CutPower, t.stop), m)
	}
}

func (t *trial) slowDisk() {
	m := t.member()
	m.Slowness = pick[time.Duration](t.World, 20, 300)
	t.last()
	t.last()
	m.Slowness = 1
}

func (t *trial) fillDisk() {
	m := t.member()
	m.Disk.SetCapacity(1 + m.Disk.Used() + pick[int64](t.World, 0, 4<<10, 100<<10))
	t.last()
	t.last()
	m.Disk.SetCapacity(0)
}

func (t *trial) stallDisk() {
	m := t.member()
	pick(t.World, (*Machine).HangDisk, (*Machine).FreezeDisk, (*Machine).crawl)(m)
	t.last()
	t.last()
	m.HealDisk()
}

// crawl makes each write take seconds.
func (m *Machine) crawl() { m.DelayWrites(m.world.between(3*time.Second, 8*time.Second)) }

// exhaustDescriptors restarts no node that runs: each has to go on by itself.
// Only one that could not start meanwhile is started again.
func (t *trial) exhaustDescriptors(machines []*Machine) {
	for _, m := range machines {
		m.ExhaustDescriptors()
	}
	t.last()
	t.last()
	for _, m := range machines {
		m.RestoreDescriptors()
	}
	for _, m := range machines {
		t.restart(m)
	}
}

func (t *trial) jumpClocks() {
	for _, m := range t.members {
		m.SetSkew(t.between(-200*time.Millisecond, 200*time.Millisecond))
	}
	m := t.member()
	m.SetSkew(t.between(-time.Second, time.Second) * pick[time.Duration](t.World, 1, 10, 3600))
	t.last()
	t.last()
	m.SetSkew(0)
}
