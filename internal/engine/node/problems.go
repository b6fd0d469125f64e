package node

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"strings"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/vshard"
)

const (
	// stallTicks is how long one write or sync may hold the log up. A leader that
	// is silent for as long is replaced too.
	stallTicks = 10
	// recoveryTicks is how long a disk must keep up before it counts as well again.
	recoveryTicks = 20
	// electionTicks is how long a group may lack a leader before that is logged.
	electionTicks = 30

	// nextStep divides the cause from the next step in the text of an error.
	nextStep          = ". Next: "
	nextAfterShortage = "raise the limit on open files (ulimit -n, LimitNOFILE) or free memory"
	nextAfterDamage   = "stop the node, start it with an empty directory, and run `ordain cluster add`"
)

// problem is what keeps the node from doing its job. The one list of them feeds
// the log, the status, the health checks and the metrics.
type problem struct {
	status.Problem
	// file is the damaged one, if that is known.
	file string
}

func newProblem(kind, group, cause, next string) problem {
	return problem{Problem: status.Problem{Kind: kind, Group: group, Cause: cause, Next: next}}
}

// problemOf describes a failure of storage.
func problemOf(kind, group string, err error) problem {
	cause, next, _ := strings.Cut(explainFailure(err).Message, nextStep)
	if next == "" {
		next = "run a release that knows the format"
	}
	p := newProblem(kind, group, cause, next)
	if damage, ok := errors.AsType[*fault.Corruption](err); ok {
		p.file = damage.File
	} else if failure, ok := errors.AsType[*fs.PathError](err); ok {
		p.file = failure.Path
	}
	return p
}

// tickDisk decides whether the disk is stalled. One that is only busy keeps
// finishing operations, though a record may wait for many in a row, as when the
// log needs a new segment. So such a wait gets more time than a single write.
func (n *Node) tickDisk() {
	c, reads, writes := &n.control, n.patient.Reads(), n.patient.Writes()
	reads.Tick()
	writes.Tick()
	recordAge := n.log.Tick()
	// A stalled node may get no records, and then only its other writes tell.
	wasStalled := c.ticks < c.stalledUntil
	writeHangs := writes.Age() >= stallTicks && (recordAge >= stallTicks || wasStalled)
	isLate := writeHangs || recordAge >= vshard.StuckTicks || reads.Age() >= vshard.StuckTicks
	hasOtherCause := n.log.Stats().Full || n.patient.Shortage() != nil
	if isLate && !hasOtherCause {
		c.stalledUntil = c.ticks + recoveryTicks
	}
	n.stalled.Store(isLate || c.ticks < c.stalledUntil)
}

// problems lists them, the gravest first. It runs on the control actor.
func (n *Node) problems(l *layout) []problem {
	if failure := n.failure.Load(); failure != nil {
		return []problem{problemOf(status.StorageFailed, "", failure)}
	}
	if unable := l.unable(); unable != nil {
		next := "start it with an empty directory and run `ordain cluster add`"
		if l.Map == nil {
			next = "run one of those commands"
		}
		return []problem{newProblem(status.NotMember, "", unable.Message, next)}
	}
	all := append(failedReplicas(l), n.diskProblems()...)
	all = append(all, n.stuckReplicas(l)...)
	return append(all, n.missingLeaders(l)...)
}

func failedReplicas(l *layout) (all []problem) {
	for _, h := range l.replicas {
		view := h.View()
		if view.Err == nil && view.Damage == nil && view.Diverged == "" {
			continue
		}
		name := cluster.GroupName(h.id.Group)
		switch {
		case view.Err != nil:
			p := problemOf(status.ReplicaFailed, name, view.Err)
			p.Cause = fmt.Sprintf("the replica of %s has stopped: %s", name, p.Cause)
			all = append(all, p)
		case view.Damage != nil:
			p := problemOf(status.ReplicaFailed, name, view.Damage)
			p.Cause = fmt.Sprintf("the replica of %s cannot read all of its data: %s", name, p.Cause)
			all = append(all, p)
		default:
			all = append(all, newProblem(status.Diverged, name,
				fmt.Sprintf("the replicas of %s have diverged, and this one serves nothing: %s", name, view.Diverged),
				"run `ordain cluster verify`. If this node is the one that differs, keep its directory for a bug report; "+nextAfterDamage))
		}
	}
	return all
}

func (n *Node) diskProblems() (all []problem) {
	if n.full.Load() {
		all = append(all, newProblem(status.DiskFull, "",
			"the disk is full: reads and deletes go on, and writes resume when there is room", "free some space under "+n.dir))
	}
	if shortage := n.patient.Shortage(); shortage != nil {
		all = append(all, newProblem(status.Shortage, "", fmt.Sprintf("storage is waiting for a shortage to pass: %v", shortage), nextAfterShortage))
	}
	if n.control.ticks < n.control.stalledUntil {
		all = append(all, newProblem(status.DiskStalled, "",
			"the disk hangs or is too slow: an operation under "+n.dir+" has taken more than a second",
			"look at the device, and at whether its file system is frozen. The node goes on by itself once the disk does"))
	}
	return all
}

func (n *Node) stuckReplicas(l *layout) (all []problem) {
	overdue := n.env.Procedures.Overdue(vshard.StuckTicks - 5)
	cause, next := "it waits for its disk, or for a flush or compaction", "look at the disk's load"
	if overdue != "" {
		cause = "a call of " + overdue + " has not returned"
		next = "stop the node, change that version of the procedure to return an error where it does not end, and start the node again"
	}
	for _, h := range l.replicas {
		if entry, stuck := h.Stuck(); stuck {
			name := cluster.GroupName(h.id.Group)
			all = append(all, newProblem(status.ReplicaStuck, name, fmt.Sprintf("%s does not get past entry %d: %s", name, entry, cause), next))
		}
	}
	// The call may be working out its keys, which it does outside any replica.
	if len(all) == 0 && n.env.Procedures.Overdue(vshard.StuckTicks+5) != "" {
		all = append(all, newProblem(status.ReplicaStuck, "", cause, next))
	}
	return all
}

// missingLeaders makes one problem of them all.
func (n *Node) missingLeaders(l *layout) []problem {
	var groups []uint16
	for _, g := range l.Groups {
		if g.ID != vshard.Metadata && l.leader(g.ID).node == 0 {
			groups = append(groups, g.ID)
		}
	}
	if len(groups) == 0 {
		return nil
	}
	c := &n.control
	cause, next := l.leaderless(groups[0]), "bring back a majority of its replicas: `ordain status` shows which are down"
	if len(groups) > 1 {
		cause += fmt.Sprintf(", nor have %d more groups", len(groups)-1)
	}
	switch {
	case c.stranger != "" && c.ticks < c.strangerAt+silentTicks:
		cause += ", and the node at " + c.stranger + " belongs to another cluster"
		next = "start whichever has the wrong directory with an empty one, and run `ordain cluster add`"
	case l.leader(groups[0]).diverged:
		next = "run `ordain cluster verify`"
	case !isCluster(l.Map):
		next = "see to the node's other problems, or wait until it has replayed its log"
	}
	return []problem{newProblem(status.NoLeader, "", cause, next)}
}

type problemKey struct{ kind, group string }

type knownProblem struct {
	since, lastSeen uint64
	logged          bool
}

// logProblems logs the beginning and the end of each.
func (n *Node) logProblems(l *layout) {
	c := &n.control
	for _, p := range n.problems(l) {
		key := problemKey{p.Kind, p.Group}
		if c.known[key] == nil {
			c.known[key] = &knownProblem{since: c.ticks}
		}
		known := c.known[key]
		known.lastSeen = c.ticks
		level, isDue := slog.LevelWarn, true
		switch p.Kind {
		case status.StorageFailed, status.NotMember:
			isDue = false // They are logged as they happen.
		case status.NoLeader:
			isDue = c.ticks >= known.since+electionTicks
		case status.ReplicaFailed:
			level = slog.LevelError
		}
		if isDue && !known.logged {
			known.logged = true
			n.options.Logger.Log(context.Background(), level, "the node has a problem", "kind", p.Kind, "cause", p.Cause, "next", p.Next)
		}
	}
	for key, known := range c.known {
		if known.lastSeen == c.ticks {
			continue
		}
		delete(c.known, key)
		if known.logged && n.failure.Load() == nil {
			n.options.Logger.Info("a problem has ended", "kind", key.kind, "group", key.group)
		}
	}
}
