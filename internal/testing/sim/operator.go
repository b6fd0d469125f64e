package sim

import (
	"context"
	"errors"
	"path"
	"slices"
	"time"

	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/platform/vfs"
	"github.com/ordaindb/ordain/txn"
)

const maxNodes = 7

// reconfigure lets one change of the members be under way at a time, so that no
// more than a minority of any group is ever lost for good.
func reconfigure(change func(*trial)) func(*trial) {
	return func(t *trial) {
		if !t.reconfiguring {
			t.reconfiguring = true
			change(t)
			t.reconfiguring = false
		}
	}
}

// insist runs a command through one member after another until it succeeds.
func (t *trial) insist(name string, command func(context.Context, *node.Node) error) {
	t.Until(2*patience, func() error {
		m := t.member()
		err := m.Call(t.between(time.Second, 5*time.Second), command)
		t.Logf("%s through %s: %v", name, m.Address, err)
		if s, _ := m.Status(); err != nil && s.Cluster != nil {
			t.Logf("%s sees %+v", m.Address, *s.Cluster)
		}
		return err
	})
}

func (t *trial) setMembers(members []*Machine) { t.members, t.load.targets = members, members }

func (t *trial) add() {
	if len(t.members) < maxNodes {
		m := t.NewMachine()
		t.setMembers(append(slices.Clip(t.members), m))
		t.join(m)
	}
}

func (t *trial) join(m *Machine) {
	t.Until(patience, func() error {
		if t.restart(m); !m.used {
			return errors.New(m.Address + " has never started")
		}
		return nil
	})
	t.insist("add "+m.Address, func(ctx context.Context, n *node.Node) error { return n.Add(ctx, m.Address, false) })
}

func (t *trial) remove() {
	m := t.member()
	if len(t.members) <= t.shape.Replicas || slices.Contains(t.shape.Sequencers, m.Address) {
		t.insist("rebalance", func(ctx context.Context, n *node.Node) error { return n.Rebalance(ctx) })
		return
	}
	t.insist("remove "+m.Address, func(ctx context.Context, n *node.Node) error {
		if err := n.Remove(ctx, m.Address); !errors.Is(err, txn.ErrInvalidArgument) {
			return err
		}
		return nil // An earlier attempt has removed it.
	})
	t.setMembers(slices.DeleteFunc(slices.Clone(t.members), func(other *Machine) bool { return other == m }))
	// A node that is left running must disturb nobody.
	if t.chance(0.5) {
		m.Kill()
	}
}

func (t *trial) loseDisk() { t.replace(t.member()) }

func (t *trial) replace(m *Machine) {
	m.Wipe()
	t.last()
	t.join(m)
}

// damageDisk lets a node run on a damaged directory, if it will, and then
// replaces it. Only a log that was closed is damaged: otherwise that could pass
// for a torn write.
func (t *trial) damageDisk() {
	m := t.member()
	if m.Stop() != nil || m.run != nil {
		t.restart(m)
		return
	}
	m.Damaged = true
	files := m.Files()
	t.Must(m.Damage(pick(t.World, files...)))
	t.restart(m)
	t.last()
	t.replace(m)
}

// Files returns the paths of all files in the machine's data directory.
func (m *Machine) Files() []string {
	disk := m.Disk.Clone()
	var walk func(string) []string
	walk = func(name string) (files []string) {
		children, err := disk.List(name)
		if err != nil {
			return []string{name}
		}
		for _, child := range children {
			files = append(files, walk(path.Join(name, child))...)
		}
		return files
	}
	return walk(Dir)
}

// Damage removes a file of a machine that is down, cuts it short or flips a bit in it.
func (m *Machine) Damage(file string) error {
	w := m.world
	data, err := vfs.ReadFile(m.Disk, file)
	if err != nil {
		return err
	}
	m.Damaged = true
	switch n := w.random.IntN(4); {
	case n == 0 || len(data) == 0:
		w.Logf("%s loses %s", m.Address, file)
		return errors.Join(m.Disk.Remove(file), m.Disk.SyncDir(path.Dir(file)))
	case n == 1:
		data = data[:w.random.IntN(len(data))]
	default:
		data[w.random.IntN(len(data))] ^= 1 << w.random.IntN(8)
	}
	w.Logf("%s has %s damaged", m.Address, file)
	m.Disk.SetCapacity(0)
	return vfs.ReplaceFile(m.Disk, file, data)
}
