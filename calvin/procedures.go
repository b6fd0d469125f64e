package calvin

import (
	"fmt"
	"log/slog"

	"github.com/ordaindb/ordain/txn"
)

// Env is what a Scheduler needs in order to run procedures. Nothing in it
// changes a result.
type Env struct {
	Procedures Procedures
	// Parallel, if not nil, calls task(0) to task(n-1) side by side and waits.
	Parallel func(n int, task func(i int))
	// Logger, if not nil, hears of panics.
	Logger *slog.Logger
}

// Procedures are the registered procedures. The zero value has none.
type Procedures struct {
	byName map[string][]txn.Procedure
}

// NewProcedures checks a list of procedures. Its error is a *txn.Error.
func NewProcedures(list []txn.Procedure) (Procedures, error) {
	all := Procedures{byName: map[string][]txn.Procedure{}}
	for _, p := range list {
		problem := ""
		switch {
		case p.Name == "":
			problem = "has no name"
		case p.Keys == nil || p.Run == nil:
			problem = "needs both Keys and Run"
		case all.find([]byte(p.Name), p.Version) != nil:
			problem = "is registered twice"
		default:
			all.byName[p.Name] = append(all.byName[p.Name], p)
			continue
		}
		return Procedures{}, &txn.Error{Reason: txn.ErrInvalidArgument,
			Message: fmt.Sprintf("version %d of the procedure %q %s", p.Version, p.Name, problem)}
	}
	return all, nil
}

func (all Procedures) find(name []byte, version uint32) *txn.Procedure {
	versions := all.byName[string(name)]
	for i := range versions {
		if versions[i].Version == version {
			return &versions[i]
		}
	}
	return nil
}

// MissingProcedure reports that the log calls a procedure that is not registered.
type MissingProcedure struct {
	Name    string
	Version uint32
}

func (e *MissingProcedure) Error() string {
	return fmt.Sprintf("version %d of the procedure %q is not registered", e.Version, e.Name)
}
