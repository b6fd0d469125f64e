package sim

import (
	"fmt"
	"slices"
	"time"

	"github.com/ordaindb/ordain/internal/engine/status"
)

const (
	// takeOver is how long a sick minority may hold the others up.
	takeOver = 5 * time.Second

	progressChecked = "check: progress beside "
	problemChecked  = "check: a sick node reports "
)

// sickness is a trouble that leaves a node running, and its peers hearing it.
type sickness struct {
	name  string
	begin func(*Machine)
	// problem is the kind that the node's status must have.
	problem string
	// creeping says that it stops the node only once that needs a new file or more
	// space, which can be at any time or never.
	creeping bool
}

func sicknesses() []sickness {
	return []sickness{
		{name: "a hung disk", begin: (*Machine).HangDisk, problem: status.DiskStalled},
		{name: "a frozen disk", begin: (*Machine).FreezeDisk, problem: status.DiskStalled},
		{name: "a very slow disk", begin: (*Machine).crawl, problem: status.DiskStalled},
		// Another program takes whatever the node frees.
		{name: "a full disk", begin: func(m *Machine) { m.Disk.SetCapacity(1) }, problem: status.DiskFull},
		{name: "a nearly full disk", begin: (*Machine).FillDisk, problem: status.DiskFull, creeping: true},
		{name: "a lack of descriptors", begin: (*Machine).ExhaustDescriptors, problem: status.Shortage, creeping: true},
	}
}

// checkProgress makes a minority sick. From takeOver on, all must work through
// the others, and the sick must say that they are. It restarts nobody, so the
// end of the trial shows that they recover by themselves.
func (t *trial) checkProgress(s sickness) {
	if t.shape.Replicas < 3 && !t.shape.Async {
		return
	}
	sick := t.minority(t.settle())
	if len(sick) == 0 {
		return
	}
	healthy := slices.DeleteFunc(slices.Clone(t.members), func(m *Machine) bool { return slices.Contains(sick, m) })
	t.Counts[progressChecked+s.name]++
	t.Logf("%s%s", progressChecked, s.name)
	t.stir()
	for _, m := range sick {
		s.begin(m)
	}
	began := t.now
	end := began + takeOver + t.between(0, pick[time.Duration](t.World, 1, 1, 1, 1, 6, 6, 30)*time.Second)
	// A creeping sickness may strike during any operation, so each gets takeOver anew.
	grace := takeOver
	if !s.creeping {
		// This gives every replica something to write. It may well fail.
		t.Go(func() { _ = t.probe(pick(t.World, healthy...), 0) })
		t.Sleep(takeOver)
		grace = 0
	}
	for more := true; more; more = t.now < end {
		through := pick(t.World, healthy...)
		if err := t.probe(through, grace); err != nil {
			t.Failf("no progress through %s, %v into %s on %s: %w",
				through.Address, (t.now - began).Round(time.Millisecond), s.name, addresses(sick), err)
		}
		if !s.creeping {
			t.requireOut(pick(t.World, sick...), s, t.cluster(through))
		}
		t.Sleep(t.between(0, 600*time.Millisecond))
	}
	if s.creeping {
		t.requireLevelOrOut(sick, healthy, s)
	}
	for _, m := range sick {
		m.HealDisk()
		m.RestoreDescriptors()
	}
}

// minority returns as many members as can be spared, or fewer: without them each
// group still has most of its voters.
func (t *trial) minority(c *status.Cluster) (sick []*Machine) {
	nodes := slices.Clone(c.Nodes)
	t.random.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
	out := map[int]bool{}
	for _, n := range nodes {
		out[n.ID] = true
		if slices.ContainsFunc(c.Groups, func(g status.Group) bool { return !hasMajority(g, out) }) {
			delete(out, n.ID)
			continue
		}
		sick = append(sick, t.machineAt(n.Address))
		if t.chance(0.3) {
			break
		}
	}
	return sick
}

func hasMajority(g status.Group, without map[int]bool) bool {
	voters, left := 0, 0
	for _, r := range g.Replicas {
		if r.Learner {
			continue
		}
		voters++
		if !without[r.Node] {
			left++
		}
	}
	return left > voters/2
}

// requireOut fails unless m reports its sickness, and leads no group in the
// cluster as a healthy node sees it.
func (t *trial) requireOut(m *Machine, s sickness, c *status.Cluster) {
	report := t.statusOfSick(m, s)
	if len(report.VShards) == 0 {
		return // It may have had nothing to write.
	}
	t.Must(t.lacksProblem(m, s, report))
	for _, g := range c.Groups {
		if g.Leader == report.Cluster.Self {
			t.Failf("%s still leads %s with %s", m.Address, g.Name, s.name)
		}
	}
}

// requireLevelOrOut fails unless, within takeOver, each sick node has either
// applied all that the healthy ones have now, or reports its sickness.
func (t *trial) requireLevelOrOut(sick, healthy []*Machine, s sickness) {
	applied := map[int]uint64{}
	for _, m := range healthy {
		report, err := m.Status()
		t.Must(err)
		for _, v := range report.VShards {
			applied[v.ID] = max(applied[v.ID], v.Applied)
		}
	}
	isBehind := func(v status.VShard) bool { return v.Applied < applied[v.ID] }
	for _, m := range sick {
		t.Until(takeOver, func() error {
			report := t.statusOfSick(m, s)
			if report.Serving && !slices.ContainsFunc(report.VShards, isBehind) {
				return nil
			}
			return t.lacksProblem(m, s, report)
		})
	}
}

func (t *trial) statusOfSick(m *Machine, s sickness) status.Report {
	report, err := m.Status()
	if err != nil {
		t.Failf("%s gives no status with %s: %w", m.Address, s.name, err)
	}
	return report
}

// lacksProblem returns nil if a report tells an operator of s.
func (t *trial) lacksProblem(m *Machine, s sickness, report status.Report) error {
	tells := func(p status.Problem) bool { return p.Kind == s.problem && p.Cause != "" && p.Next != "" }
	if report.Serving || !slices.ContainsFunc(report.Problems, tells) {
		return fmt.Errorf("%s does not report %s with %s: serving is %t, and the problems are %+v",
			m.Address, s.problem, s.name, report.Serving, report.Problems)
	}
	t.Counts[problemChecked+s.problem]++
	return nil
}
