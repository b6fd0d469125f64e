package recovery

import (
	"context"
	"errors"

	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/txn"
)

func asDamage(err error) *fault.Corruption {
	damage, _ := errors.AsType[*fault.Corruption](err)
	return damage
}

// explain is errs.Explain with the next steps of somebody whose node is down.
func explain(err error) error {
	if known, ok := errors.AsType[*txn.Error](err); ok {
		return known
	}
	if damage := asDamage(err); damage != nil {
		return &txn.Error{Reason: txn.ErrCorruption, Cause: damage, Message: damage.Error() +
			". Next: in a cluster, start the node with an empty directory and run `ordain cluster add`; " +
			"otherwise restore a backup, or salvage with `ordain wal repair`"}
	}
	if errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		return &txn.Error{Reason: txn.ErrUnavailable, Cause: err, Message: "stopped before the end: " + err.Error()}
	}
	if missing, ok := errors.AsType[*exec.MissingProcedure](err); ok {
		return &txn.Error{Reason: txn.ErrUnknownProcedure, Cause: err,
			Message: missing.Error() + ", and the log calls it. Next: call package recovery from a program that has it, in Options.Procedures"}
	}
	explained := errs.Explain(err)
	if errors.Is(explained, txn.ErrStorageFailure) {
		return &txn.Error{Reason: txn.ErrStorageFailure, Cause: err,
			Message: err.Error() + ". Next: repair the disk, or copy the directory to another, and try again"}
	}
	return explained
}
