package node

import (
	"errors"
	"fmt"
	"io/fs"
	"syscall"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/vfs"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

func failf(reason txn.Reason, format string, args ...any) *txn.Error {
	return &txn.Error{Reason: reason, Message: fmt.Sprintf(format, args...)}
}

func because(cause error, e *txn.Error) *txn.Error {
	e.Cause = cause
	return e
}

func errClosed() *txn.Error { return failf(txn.ErrClosed, "the database is closed") }

// Explain turns an error of the storage layers into the *txn.Error that says
// what it means and what to do next. It returns nil for nil.
func Explain(err error) error {
	if err == nil {
		return nil
	}
	if known, ok := errors.AsType[*txn.Error](err); ok {
		return known
	}
	if damage, ok := errors.AsType[*fault.Corruption](err); ok {
		return because(err, failf(txn.ErrCorruption, "%v. Next: stop the node and run `ordain check --dir` on its directory; "+
			"then restore a backup, salvage with `ordain wal repair`, or in a cluster start it with an empty directory "+
			"and run `ordain cluster add`", damage))
	}
	if _, ok := errors.AsType[*fault.NewerFormat](err); ok {
		return because(err, failf(txn.ErrNewerFormat, "%v", err))
	}
	if missing, ok := errors.AsType[*calvin.MissingProcedure](err); ok {
		return because(err, failf(txn.ErrUnknownProcedure, "%v, and the log calls it. Next: open the directory with a program that registers it", missing))
	}
	if bug, ok := errors.AsType[*calvin.EnginePanic](err); ok {
		return because(err, failf(txn.ErrStorageFailure, "%v. Next: report it with this text, and start the node again", bug))
	}
	switch {
	case errors.Is(err, vshard.ErrDiverged):
		return because(err, failf(txn.ErrUnavailable, "a vShard cannot be read: %v. Next: run `ordain cluster verify`", err))
	case errors.Is(err, vfs.ErrDeleted):
		return because(err, failf(txn.ErrStorageFailure, "%v. Next: restore a backup, or in a cluster %s", err, nextAfterDamage))
	case fault.IsShortage(err):
		return because(err, failf(txn.ErrUnavailable, "%v. Next: %s", err, nextAfterShortage))
	case errors.Is(err, vfs.ErrLocked):
		return because(err, failf(txn.ErrDirectoryInUse, "%v: another process has the database open", err))
	case errors.Is(err, lsm.ErrTooOld):
		return because(err, failf(txn.ErrSnapshotTooOld, "the versions at that timestamp are past the retention window"))
	case fault.IsFull(err):
		return because(err, failf(txn.ErrOutOfSpace, "%v", err))
	case errors.Is(err, fs.ErrPermission), errors.Is(err, syscall.EROFS):
		return because(err, failf(txn.ErrNotPermitted, "%v", err))
	case errors.Is(err, syscall.ENOTDIR):
		return because(err, failf(txn.ErrInvalidArgument, "%v", err))
	}
	return storageFailure(err)
}

func storageFailure(err error) *txn.Error {
	return because(err, failf(txn.ErrStorageFailure, "%v. Next: mend the disk, then start the node again, which recovers it", err))
}

// explainFailure is Explain for the error that has stopped a replica. Whatever
// it was, a transaction that was under way may have been logged.
func explainFailure(err error) *txn.Error {
	if e, _ := errors.AsType[*txn.Error](Explain(err)); e.Reason.Class() == txn.Damaged {
		return e
	} else if e.Reason == txn.ErrNewerFormat || e.Reason == txn.ErrUnknownProcedure || fault.IsShortage(err) {
		return because(e, failf(txn.ErrStorageFailure, "%s", e.Message))
	}
	return storageFailure(err)
}
