package history

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// Kind is what an operation does.
type Kind uint8

// The kinds of operation. A read of a range is a Read of every key that the
// range could hold, and likewise a delete.
const (
	// Read saw Value.
	Read Kind = iota
	// Append adds Value. For CheckLists that is one byte, new to the key.
	Append
	// Put stores Value, for TTL if that is not 0.
	Put
	// Delete removes the key.
	Delete
	// Require aborts the transaction unless the key holds Value.
	Require
	// Branch runs Then if the key holds Value, and otherwise Else. Neither has a Read.
	Branch
)

// Op is one operation. An empty Value stands for a missing key.
type Op struct {
	Kind       Kind
	Key, Value string        `json:",omitempty"`
	TTL        time.Duration `json:",omitempty"`
	Then, Else []Op          `json:",omitempty"`
}

// Taken returns the operations that a Branch runs if its key holds value.
func (op *Op) Taken(value string) []Op {
	if value == op.Value {
		return op.Then
	}
	return op.Else
}

func (op Op) String() string {
	text := fmt.Sprintf("%s %s %q", [...]string{"read", "append", "put", "delete", "require", "if"}[op.Kind], op.Key, op.Value)
	switch {
	case op.Kind == Branch:
		return fmt.Sprintf("%s %v else %v", text, op.Then, op.Else)
	case op.TTL != 0:
		return fmt.Sprintf("%s for %v", text, op.TTL)
	}
	return text
}

func has(ops []Op, kinds ...Kind) bool {
	return slices.ContainsFunc(ops, func(op Op) bool {
		return slices.Contains(kinds, op.Kind) || has(op.Then, kinds...) || has(op.Else, kinds...)
	})
}

// Outcome is what a client learnt of its transaction.
type Outcome uint8

// The outcomes. Only a Committed transaction's reads mean anything.
const (
	// Unknown may take effect at any time after its start, or never.
	Unknown Outcome = iota
	// Committed took effect between its start and its end.
	Committed
	// Aborted met a Require that did not hold.
	Aborted
	// Refused has no effect, and tells nothing.
	Refused
)

func (o Outcome) String() string { return [...]string{"unknown", "committed", "aborted", "refused"}[o] }

// Promise is how much a transaction may be held to.
type Promise uint8

const (
	// Strict is strictly serializable.
	Strict Promise = iota
	// Fresh is a snapshot: serializable, with all that was acknowledged or
	// read before its start.
	Fresh
	// Stale is a snapshot of any age.
	Stale
)

// Txn is one transaction or read, over all of its attempts.
type Txn struct {
	// Label says who ran it and how, for the report of a violation.
	Label   string
	Ops     []Op
	Promise Promise
	Outcome Outcome
	// Start and End come from one clock for all clients.
	Start, End int64
	// Timestamp, if not 0, is when the database says that it committed. At, if
	// not 0, is the timestamp that a snapshot was asked for. Both are checked,
	// and neither is believed.
	Timestamp, At uint64
}

// Writes reports whether t may change anything if it commits.
func (t *Txn) Writes() bool { return has(t.Ops, Append, Put, Delete) }

// MayAbort reports whether t has a Require.
func (t *Txn) MayAbort() bool { return has(t.Ops, Require) }

func (t *Txn) String() string {
	var b strings.Builder
	fmt.Fprintf(&b, "%s, %s, from %d to %d", t.Label, t.Outcome, t.Start, t.End)
	if at := max(t.Timestamp, t.At); at != 0 {
		fmt.Fprintf(&b, " at %d", at)
	}
	for _, op := range t.Ops {
		fmt.Fprintf(&b, "; %s", op)
	}
	return b.String()
}

// Violation is a history that the database must not give.
type Violation struct {
	// Anomaly names what is wrong, and Detail shows it.
	Anomaly, Detail string
}

func (v *Violation) Error() string { return v.Anomaly + ":\n" + v.Detail }

func violation(anomaly string, witnesses ...*Txn) *Violation {
	v := &Violation{Anomaly: anomaly}
	for _, t := range witnesses {
		v.Detail += "  " + t.String() + "\n"
	}
	return v
}
