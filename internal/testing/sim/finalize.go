package sim

import (
	"context"
	"fmt"

	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/platform/format"
)

const (
	gateChecked    = "check: a disk has only version 1 before a finalize"
	finalizeBegins = "a finalize begins"
	// newVersionSeen shows that the check would notice each kind of thing.
	newVersionSeen = "after a finalize, version 2 is on a "
)

// chooseFormat makes some databases start as the first release would have left them.
func (t *trial) chooseFormat() {
	if t.chance(0.35) {
		t.Options.Format, t.gated = format.V1, true
	}
}

// finalizeSometime lets an operator finalize most such databases, among the
// faults. wait needs every member to be up.
func (t *trial) finalizeSometime() (wait func()) {
	if !t.gated || t.chance(0.2) {
		return func() {}
	}
	return t.Go(func() {
		t.Sleep(t.while() + t.while())
		t.stir()
		t.checkDisksGated()
		t.gated = false
		t.Counts[finalizeBegins]++
		t.insist("finalize", func(ctx context.Context, n *node.Node) error { return n.Finalize(ctx) })
	})
}

// checkFormat ends a trial. Every member must have the version that the operator chose.
func (t *trial) checkFormat() {
	t.checkDisksGated()
	if t.gated || t.Options.Format != format.V1 {
		return
	}
	for _, m := range t.members {
		seen := versions{}
		t.Until(patience, func() error {
			if err := seen.seeDisk(m.Disk.Clone()); err != nil || seen[nodeFile] == format.Newest {
				return err
			}
			return fmt.Errorf("%s is at version %d after a finalize", m.Address, seen[nodeFile])
		})
		for _, kind := range seen.beyondFirst() {
			t.Counts[newVersionSeen+kind]++
		}
	}
}

func (w *World) checkDisksGated() {
	for _, m := range w.Machines {
		m.checkDiskGated()
	}
}

// checkDiskGated fails the simulation if the first release could not open the
// machine's directory, though no finalize has begun.
func (m *Machine) checkDiskGated() {
	w := m.world
	if !w.gated || !m.used || m.Damaged {
		return
	}
	w.Counts[gateChecked]++
	seen := versions{}
	if err := seen.seeDisk(m.Disk.Clone()); err != nil {
		w.fail(fmt.Errorf("the versions on the disk of %s cannot be read: %w", m.Address, err))
	}
	if kinds := seen.beyondFirst(); len(kinds) > 0 {
		w.fail(fmt.Errorf("%s has stored version 2 before a finalize: %q", m.Address, kinds))
	}
}

// checkFrameGated does the same for what a node sends, which a disk may never
// hold, or not for long.
func (r *run) checkFrameGated(frame []byte) {
	w := r.machine.world
	if !w.gated {
		return
	}
	seen := versions{}
	seen.seeFrame(frame)
	if kinds := seen.beyondFirst(); len(kinds) > 0 {
		w.fail(fmt.Errorf("%s sends version 2 before a finalize: %q", r.name, kinds))
	}
}
