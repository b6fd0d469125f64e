package sim

import (
	"errors"
	"syscall"
	"time"

	"github.com/ordaindb/ordain/internal/platform/vfs/memfs"
)

const openRefused = "an open finds no descriptor"

// ailments are the passing troubles of a machine's disk. None of them loses
// data, so none excuses an error in the node's log.
type ailments struct {
	// hangs says which operations wait until healed is closed.
	hangs  func(memfs.OpKind) bool
	healed chan struct{}
	// writeDelay is added to each write.
	writeDelay    time.Duration
	noDescriptors bool
}

// HangDisk makes every operation of the disk wait until HealDisk, or until the
// process ends. A Start waits too.
func (m *Machine) HangDisk() {
	m.world.Logf("%s has a disk that hangs", m.Address)
	m.hang(func(memfs.OpKind) bool { return true })
}

// FreezeDisk is HangDisk for the operations that change the disk, as with
// fsfreeze. Reads go on.
func (m *Machine) FreezeDisk() {
	m.world.Logf("%s has a disk that is frozen", m.Address)
	m.hang(memfs.OpKind.Changes)
}

func (m *Machine) hang(which func(memfs.OpKind) bool) {
	m.ailments.hangs = which
	if m.ailments.healed == nil {
		m.ailments.healed = make(chan struct{})
	}
}

// DelayWrites makes each write take d longer, until HealDisk.
func (m *Machine) DelayWrites(d time.Duration) {
	m.world.Logf("%s has a disk that takes %v for a write", m.Address, d)
	m.ailments.writeDelay = d
}

// FillDisk leaves no room for a file to grow, until HealDisk. What the node
// deletes, it can use again.
func (m *Machine) FillDisk() {
	m.world.Logf("%s has a disk that is full", m.Address)
	m.Disk.SetCapacity(m.Disk.Used() + 1)
}

// HealDisk ends HangDisk, FreezeDisk, DelayWrites and FillDisk. A delayed write
// that is under way still takes its time.
func (m *Machine) HealDisk() {
	m.world.Logf("%s has a disk that is well", m.Address)
	if m.ailments.healed != nil {
		close(m.ailments.healed)
	}
	m.ailments = ailments{noDescriptors: m.ailments.noDescriptors}
	m.Disk.SetCapacity(0)
}

// ExhaustDescriptors makes whatever opens a file or a directory fail with
// EMFILE, until RestoreDescriptors. Files that are open still work.
func (m *Machine) ExhaustDescriptors() {
	m.world.Logf("%s runs out of descriptors", m.Address)
	m.ailments.noDescriptors = true
}

// RestoreDescriptors ends ExhaustDescriptors.
func (m *Machine) RestoreDescriptors() {
	m.world.Logf("%s has descriptors again", m.Address)
	m.ailments.noDescriptors = false
}

// operate is the disk's hook. It takes the time that the operation does.
func (r *run) operate(op memfs.Op) error {
	m, w := r.machine, r.machine.world
	if r.isOver() {
		return syscall.EIO
	}
	r.sleep(m.timeFor(op.Kind))
	for m.isHungFor(op.Kind) {
		if r.Await(m.ailments.healed, r.over); r.isOver() {
			return syscall.EIO
		}
	}
	w.note(uint64(op.Kind) + uint64(op.Off) + uint64(op.Len)<<32)
	switch {
	case r.isOver():
		return nil
	case m.ailments.noDescriptors && op.Kind.Opens():
		w.Counts[openRefused]++
		return syscall.EMFILE
	case m.Hook == nil:
		return nil
	}
	err := m.Hook(op)
	r.hurt = r.hurt || err != nil && !errors.Is(err, syscall.ENOSPC) && !errors.Is(err, memfs.ErrSkip)
	return err
}

func (m *Machine) isHungFor(kind memfs.OpKind) bool {
	return m.ailments.hangs != nil && m.ailments.hangs(kind)
}

func (m *Machine) timeFor(kind memfs.OpKind) time.Duration {
	took := m.world.between(10*time.Microsecond, 100*time.Microsecond) * max(m.Slowness, 1)
	switch kind {
	case memfs.OpSync, memfs.OpSyncDir:
		return 8 * took
	case memfs.OpWrite:
		return took + m.ailments.writeDelay
	}
	return took
}
