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
	agrees, aborts := next.apply(t.Ops, t.Outcome == Committed)
	if aborts {
		return t.Outcome != Committed, s
	}
	return agrees && t.Outcome != Aborted, next
}

// apply changes s, and reports whether the reads agree with it if they were seen.
func (s state) apply(ops []Op, seen bool) (agrees, aborts bool) {
	for _, op := range ops {
		switch op.Kind {
		case Read:
			if seen && s[op.Key] != op.Value {
				return false, false
			}
		case Append:
			s[op.Key] += op.Value
		case Put:
			s[op.Key] = op.Value
		case Delete:
			delete(s, op.Key)
		case Require:
			aborts = s[op.Key] != op.Value
		case Branch:
			_, aborts = s.apply(op.Taken(s[op.Key]), seen)
		}
		if aborts {
			break
		}
	}
	return true, aborts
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
