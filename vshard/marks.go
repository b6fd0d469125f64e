package vshard

import (
	"fmt"
	"slices"
	"strings"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/txn"
)

// From format version 2 on, a replica's WAL records carry marks: the digest that it
// had after an entry. A replay must arrive at the same digests. It does not if a
// procedure was edited without a new version, or is not deterministic.

// CallsIn returns the procedures that an entry's transactions call.
func CallsIn(entry *calvin.Entry) (calls []exec.ProcedureID) {
	transactions, _ := entry.Transactions(0) // Whoever applies it reports what is wrong.
	for _, t := range transactions {
		if access, err := program.Walk(t.Code, nil); err != nil || access&program.Calls == 0 {
			continue
		}
		name, version, _ := program.Called(t.Code)
		calls = include(calls, exec.ProcedureID{Name: string(name), Version: version})
	}
	return calls
}

func include(calls []exec.ProcedureID, c exec.ProcedureID) []exec.ProcedureID {
	if slices.Contains(calls, c) {
		return calls
	}
	return append(calls, c)
}

// Mismatch reports a replay whose writes differ from those of the first run. It is
// the cause of a txn.ErrCorruption, which adds the next step.
type Mismatch struct {
	Group uint16
	// The first difference lies in the entries from First to Last.
	First, Last uint64
	// Calls are the procedures that may have run in them.
	Calls []exec.ProcedureID
}

func (m *Mismatch) Error() string {
	log := fmt.Sprintf("vshard-%d", m.Group)
	if m.Group == Metadata {
		log = "the cluster's metadata"
	}
	entries := fmt.Sprintf("entries %d to %d", m.First, m.Last)
	if m.First == m.Last {
		entries = fmt.Sprintf("entry %d", m.Last)
	}
	cause := "a procedure that an earlier entry called has changed, or the stored data is not what this log ran on"
	if len(m.Calls) > 0 {
		names := make([]string, len(m.Calls))
		for i, call := range m.Calls {
			names[i] = fmt.Sprintf("version %d of the procedure %q", call.Version, call.Name)
		}
		cause = strings.Join(names, " or ") + " was edited without a new Version, or is not deterministic"
	}
	return fmt.Sprintf("replaying %s of %s writes other data than was acknowledged: %s", entries, log, cause)
}

// replayCheck is what an Applier keeps while there are marks ahead of it.
type replayCheck struct {
	marks raftlog.Marks
	// matched is the last entry that is known to have given the same digest.
	matched uint64
	// calls are those that may have run since.
	calls []exec.ProcedureID
}

func (c *replayCheck) noteCalls(entry *calvin.Entry) {
	if len(c.marks) == 0 {
		return
	}
	for _, call := range CallsIn(entry) {
		c.calls = include(c.calls, call)
	}
}

// checkMark compares the digest with the mark of the last entry, if that has one.
func (a *Applier) checkMark() error {
	c, index := &a.check, a.state.Index
	if len(c.marks) == 0 || c.marks[0].Index != index {
		return nil
	}
	if c.marks[0].Digest != a.machine.Digest() {
		c.marks = nil
		m := &Mismatch{Group: a.state.Group, First: c.matched + 1, Last: index, Calls: c.calls}
		return &txn.Error{Reason: txn.ErrCorruption, Cause: m, Message: m.Error() +
			". Next: put the procedure's old code back, and give the new code a higher Version. " +
			"To accept the new results instead, make a new database with recovery.Repair"}
	}
	c.marks, c.matched = c.marks[1:], index
	if len(c.marks) == 0 {
		c.marks = nil // It gives the memory of them all back.
	}
	// A call that waits for a lock runs in a later entry.
	if a.machine.Waiting() == 0 {
		c.calls = nil
	}
	return nil
}

// awaitsMark reports whether a procedure has run whose writes a mark is yet to confirm.
func (a *Applier) awaitsMark() bool { return len(a.check.marks) > 0 && a.lastCall > a.check.matched }
