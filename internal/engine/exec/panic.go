package exec

import (
	"errors"
	"fmt"
	"runtime/debug"

	"github.com/ordaindb/ordain/txn"
)

// Panic is a panic that was recovered.
type Panic struct {
	Value, Stack string
}

// newPanic must be called while the panic unwinds, or the stack is gone.
func newPanic(value any) *Panic {
	return &Panic{Value: fmt.Sprint(value), Stack: string(debug.Stack())}
}

func (p *Panic) Error() string { return fmt.Sprintf("panic: %s\n\n%s", p.Value, p.Stack) }

// AddTo makes p the cause of err, which is the procedure's *txn.Error. A nil p
// leaves err as it is.
func (p *Panic) AddTo(err error) error {
	if failure, ok := errors.AsType[*txn.Error](err); ok && p != nil {
		failure.Cause = p
	}
	return err
}

// EnginePanic reports a panic of the engine itself, beneath a procedure.
type EnginePanic struct{ cause *Panic }

func (e *EnginePanic) Error() string { return "a bug in Ordain: " + e.cause.Error() }
