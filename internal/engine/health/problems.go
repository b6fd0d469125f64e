package health

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"strings"

	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/nodestate"
	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/vshard"
)

// electionTicks is how long a group may lack a leader before that is logged.
const electionTicks = 30

// problem is what keeps the node from doing its job. The one list of them feeds
// the log, the status, the health checks and the metrics.
type problem struct {
	status.Problem
	// file is the corrupt one, if that is known.
	file string
}

func newProblem(kind, group, cause, next string) problem {
	return problem{Problem: status.Problem{Kind: kind, Group: group, Cause: cause, Next: next}}
}

// problemOf describes a failure of storage.
func problemOf(kind, group string, err error) problem {
	cause, next, _ := strings.Cut(errs.ExplainFailure(err).Message, errs.NextStep)
	if next == "" {
		next = "run a release that knows the format"
	}
	p := newProblem(kind, group, cause, next)
	if corruption, ok := errors.AsType[*fault.Corruption](err); ok {
		p.file = corruption.File
	} else if failure, ok := errors.AsType[*fs.PathError](err); ok {
		p.file = failure.Path
	}
	return p
}

// problems lists them, the gravest first. It runs on the actor.
func (m *Monitor) problems(l *nodestate.Layout) []problem {
	if failure := m.state.Failure.Load(); failure != nil {
		return []problem{problemOf(status.StorageFailed, "", failure)}
	}
	if unable := l.Unable(); unable != nil {
		next := "start it with an empty directory and run `ordain cluster add`"
		if l.Map == nil {
			next = "run one of those commands"
		}
		return []problem{newProblem(status.NotMember, "", unable.Message, next)}
	}
	ofDisk := m.diskProblems()
	all := append(failedReplicas(l), ofDisk...)
	// A problem of the disk is cause enough for replicas to be stuck.
	if len(ofDisk) == 0 || m.config.Procedures.Overdue(vshard.StuckTicks) != "" {
		all = append(all, m.stuckReplicas(l)...)
	}
	return append(all, m.missingLeaders(l)...)
}

func failedReplicas(l *nodestate.Layout) (all []problem) {
	for _, h := range l.Hosted {
		view := h.View()
		if view.Err == nil && view.Corruption == nil && view.Diverged == "" {
			continue
		}
		name := cluster.GroupName(h.Group)
		switch {
		case view.Err != nil:
			p := problemOf(status.ReplicaFailed, name, view.Err)
			p.Cause = fmt.Sprintf("the replica of %s has stopped: %s", name, p.Cause)
			all = append(all, p)
		case view.Corruption != nil:
			p := problemOf(status.ReplicaFailed, name, view.Corruption)
			p.Cause = fmt.Sprintf("the replica of %s cannot read all of its data: %s", name, p.Cause)
			all = append(all, p)
		default:
			all = append(all, newProblem(status.Diverged, name,
				fmt.Sprintf("the replicas of %s have diverged, and this one serves nothing: %s", name, view.Diverged),
				"run `ordain cluster verify`. If this node is the one that differs, keep its directory for a bug report; "+errs.NextAfterCorruption))
		}
	}
	return all
}

func (m *Monitor) diskProblems() (all []problem) {
	if m.state.Full.Load() {
		all = append(all, newProblem(status.DiskFull, "",
			"the disk is full: reads and deletes go on, and writes resume when there is room", "free some space under "+m.config.Dir))
	}
	if shortage := m.config.Files.Shortage(); shortage != nil {
		all = append(all, newProblem(status.Shortage, "", fmt.Sprintf("storage is waiting for file descriptors or kernel memory: %v", shortage), errs.NextAfterShortage))
	}
	if m.isStalled() {
		all = append(all, newProblem(status.DiskStalled, "",
			"the disk under "+m.config.Dir+" hangs or is too slow",
			"look at the device, and at whether its file system is frozen. The node goes on by itself once the disk does"))
	}
	return all
}

func (m *Monitor) stuckReplicas(l *nodestate.Layout) (all []problem) {
	overdue := m.config.Procedures.Overdue(vshard.StuckTicks - 5)
	cause, next := "it waits for its disk, or for a flush or compaction", "look at the disk's load"
	if overdue != "" {
		cause = "a call of " + overdue + " has not returned"
		next = "stop the node, change that version of the procedure to return an error where it does not end, and start the node again"
	}
	for _, h := range l.Hosted {
		if entry, stuck := h.Stuck(); stuck {
			name := cluster.GroupName(h.Group)
			all = append(all, newProblem(status.ReplicaStuck, name, fmt.Sprintf("%s is stuck at log entry %d: %s", name, entry, cause), next))
		}
	}
	// The call may be working out its keys, which it does outside any replica.
	if len(all) == 0 && m.config.Procedures.Overdue(vshard.StuckTicks+5) != "" {
		all = append(all, newProblem(status.ReplicaStuck, "", cause, next))
	}
	return all
}

// missingLeaders makes one problem of them all.
func (m *Monitor) missingLeaders(l *nodestate.Layout) []problem {
	var groups []uint16
	for _, g := range l.Groups {
		if g.ID != vshard.Metadata && l.Leader(g.ID).Node == 0 {
			groups = append(groups, g.ID)
		}
	}
	if len(groups) == 0 {
		return nil
	}
	cause, next := l.Leaderless(groups[0]), "bring back a majority of its replicas: `ordain status` shows which are down"
	if len(groups) > 1 {
		cause += fmt.Sprintf(", nor have %d more groups", len(groups)-1)
	}
	switch foreigner := m.config.Peers.Foreigner(); {
	case foreigner != "":
		cause += ", and the node at " + foreigner + " belongs to another cluster"
		next = "start whichever has the wrong directory with an empty one, and run `ordain cluster add`"
	case l.Leader(groups[0]).Diverged:
		next = "run `ordain cluster verify`"
	case !l.IsCluster():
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
func (m *Monitor) logProblems(l *nodestate.Layout) {
	for _, p := range m.problems(l) {
		key := problemKey{p.Kind, p.Group}
		if m.known[key] == nil {
			m.known[key] = &knownProblem{since: m.ticks}
		}
		known := m.known[key]
		known.lastSeen = m.ticks
		level, isDue := slog.LevelWarn, true
		switch p.Kind {
		case status.StorageFailed, status.NotMember:
			isDue = false // They are logged as they happen.
		case status.NoLeader:
			isDue = m.ticks >= known.since+electionTicks
		case status.ReplicaFailed:
			level = slog.LevelError
		}
		if isDue && !known.logged {
			known.logged = true
			m.state.Logger.Log(context.Background(), level, "the node has a problem", "kind", p.Kind, "cause", p.Cause, "next", p.Next)
		}
	}
	for key, known := range m.known {
		if known.lastSeen == m.ticks {
			continue
		}
		delete(m.known, key)
		if known.logged && m.state.Failure.Load() == nil {
			m.state.Logger.Info("a problem has ended", "kind", key.kind, "group", key.group)
		}
	}
}
