package history

import (
	"maps"
	"math"

	"github.com/anishathalye/porcupine"
)

// state is a whole database. It is never changed once it is shared.
type state map[string]string

// step runs t on s, and reports whether the client could have seen what it did.
func (s state) step(t *Txn) (bool, state) {
	next := s
	if t.Writes() {
		next = maps.Clone(s)
	}
	for _, op := range t.Ops {
		switch op.Kind {
		case Read:
			if t.Outcome == Committed && next[op.Key] != op.Value {
				return false, s
			}
		case Append:
			next[op.Key] += op.Value
		case Put:
			next[op.Key] = op.Value
		case Delete:
			delete(next, op.Key)
		case Require:
			if next[op.Key] != op.Value {
				return t.Outcome != Committed, s
			}
		}
	}
	return t.Outcome != Aborted, next
}

// CheckModel reports a *Violation unless the Strict transactions, on a database
// that began empty, have a serial order that respects real time. Its cost is
// exponential in how many overlap, and one of Unknown outcome overlaps all
// that follow it.
func CheckModel(history []*Txn) error {
	var operations []porcupine.Operation
	var included []*Txn
	for _, t := range history {
		if t.Promise != Strict || t.Outcome == Refused || t.Outcome == Unknown && !t.Writes() {
			continue
		}
		end := t.End
		if t.Outcome == Unknown {
			end = math.MaxInt64
		}
		operations, included = append(operations, porcupine.Operation{Input: t, Call: t.Start, Return: end}), append(included, t)
	}
	model := porcupine.Model{
		Init:  func() any { return state{} },
		Step:  func(s, t, _ any) (bool, any) { return s.(state).step(t.(*Txn)) },
		Equal: func(a, b any) bool { return maps.Equal(a.(state), b.(state)) },
	}
	if len(operations) == 0 || porcupine.CheckOperations(model, operations) {
		return nil
	}
	return violation("no serial order fits the history", included...)
}
