package sim

import (
	"fmt"
	"maps"
	"time"

	"github.com/ordaindb/ordain/internal/engine/status"
)

const busyChecked = "check: a busy cluster has no election"

// calm is a phase with a single trouble, in which more is promised than safety.
// The other faults must have healed. Simulated seconds are what a seed costs, so
// only some seeds have one.
func (t *trial) calm() {
	switch n := t.random.IntN(10); {
	case t.embedded:
	case n < 4:
		t.checkProgress(pick(t.World, sicknesses()...))
	case n == 4:
		t.checkBusy()
	}
}

// settle waits until every member can do everything, and returns the cluster.
func (t *trial) settle() *status.Cluster {
	for _, m := range t.members {
		t.Until(patience, func() error { return t.probe(m, 0) })
	}
	t.load.rest()
	t.Converge(t.members...)
	t.load.resume()
	return t.cluster(t.members[0])
}

func (t *trial) cluster(through *Machine) *status.Cluster {
	s, err := through.Status()
	t.Must(err)
	return s.Cluster
}

// checkBusy keeps disks at work without a break, though no operation takes more
// than a quarter of a second. That must cost nobody a leadership.
func (t *trial) checkBusy() {
	if len(t.members) == 1 {
		return
	}
	before := terms(t.settle())
	t.Counts[busyChecked]++
	t.Logf("%s", busyChecked)
	busy := pick(t.World, t.members, t.some())
	for _, m := range busy {
		m.Slowness = pick[time.Duration](t.World, 100, 300)
	}
	for end := t.now + 4*time.Second; t.now < end; {
		t.load.burst(2)
		t.Sleep(200 * time.Millisecond)
	}
	for _, m := range busy {
		m.Slowness = 1
	}
	if after := terms(t.settle()); !maps.Equal(before, after) {
		t.Failf("busy disks on %s change the terms from %v to %v", addresses(busy), before, after)
	}
}

func terms(c *status.Cluster) map[string]uint64 {
	byGroup := map[string]uint64{}
	for _, g := range c.Groups {
		byGroup[g.Name] = g.Term
	}
	return byGroup
}

func addresses(machines []*Machine) string {
	var all []string
	for _, m := range machines {
		all = append(all, m.Address)
	}
	return fmt.Sprint(all)
}
