package exec

import (
	"bytes"
	"fmt"
	"log/slog"
	"strings"

	"github.com/ordaindb/ordain/internal/engine/opcode"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/txn"
)

// Env is what it takes to run procedures. Nothing in it
// changes a result.
type Env struct {
	Procedures Procedures
	// Parallel, if not nil, calls task(0) to task(n-1) side by side and waits.
	Parallel func(n int, task func(i int))
	// Logger, if not nil, hears of panics.
	Logger *slog.Logger
	// Returned, if not nil, is called after each call of a procedure, perhaps side by side.
	Returned func()
}

// Procedures are the registered procedures. The zero value has none.
type Procedures struct {
	byName map[string][]*procedure
	all    []*procedure
}

type procedure struct {
	txn.Procedure
	calls sched.Watch
}

// NewProcedures checks a list of procedures. Its error is a *txn.Error.
func NewProcedures(list []txn.Procedure) (Procedures, error) {
	ps := Procedures{byName: map[string][]*procedure{}}
	for _, p := range list {
		problem := ""
		switch {
		case p.Name == "":
			problem = "has no name"
		case p.Keys == nil || p.Run == nil:
			problem = "needs both Keys and Run"
		case ps.find([]byte(p.Name), p.Version) != nil:
			problem = "is registered twice"
		default:
			registered := &procedure{Procedure: p}
			ps.byName[p.Name] = append(ps.byName[p.Name], registered)
			ps.all = append(ps.all, registered)
			continue
		}
		return Procedures{}, &txn.Error{Reason: txn.ErrInvalidArgument,
			Message: fmt.Sprintf("version %d of the procedure %q %s", p.Version, p.Name, problem)}
	}
	return ps, nil
}

func (ps Procedures) find(name []byte, version uint32) *procedure {
	for _, p := range ps.byName[string(name)] {
		if p.Version == version {
			return p
		}
	}
	return nil
}

// ProcedureID names one version of a procedure.
type ProcedureID struct {
	Name    string
	Version uint32
}

// List returns the registered procedures, in the order of registration.
func (ps Procedures) List() []ProcedureID {
	list := make([]ProcedureID, len(ps.all))
	for i, p := range ps.all {
		list[i] = ProcedureID{Name: p.Name, Version: p.Version}
	}
	return list
}

// IsCostly reports whether a checked transaction starts with a call of a Costly procedure.
func (ps Procedures) IsCostly(code []byte) bool {
	code = bytes.TrimLeft(code, string(rune(opcode.NoQueue)))
	if len(code) == 0 || opcode.Code(code[0]) != opcode.Call {
		return false
	}
	in := wire.NewReader(code[1:])
	name, version, _ := program.ReadCall(&in)
	p := ps.find(name, version)
	return p != nil && p.Costly
}

// Tick ages the calls that are under way.
func (ps Procedures) Tick() {
	for _, p := range ps.all {
		p.calls.Tick()
	}
}

// Overdue describes the procedures that have a call which has lasted that many
// ticks. It returns "" if there is none.
func (ps Procedures) Overdue(ticks int) string {
	var names []string
	for _, p := range ps.all {
		if p.calls.Age() >= ticks {
			names = append(names, fmt.Sprintf("version %d of the procedure %q", p.Version, p.Name))
		}
	}
	return strings.Join(names, " and of ")
}

// MissingProcedure reports that the log calls a procedure that is not registered.
type MissingProcedure struct {
	Name    string
	Version uint32
}

func (e *MissingProcedure) Error() string {
	return fmt.Sprintf("version %d of the procedure %q is not registered", e.Version, e.Name)
}
