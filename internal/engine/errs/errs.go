package errs

import (
	"errors"
	"fmt"
	"io/fs"
	"syscall"

	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/vfs"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

// NextStep divides the cause from the next step in the text of an error.
const NextStep = ". Next: "

// The next steps that several causes share.
const (
	NextAfterShortage   = "raise the limit on open files (ulimit -n, LimitNOFILE) or free memory"
	NextAfterCorruption = "stop the node, start it with an empty directory, and run `ordain cluster add`"
)

// Newf returns an error with that reason and message.
func Newf(reason txn.Reason, format string, args ...any) *txn.Error {
	return &txn.Error{Reason: reason, Message: fmt.Sprintf(format, args...)}
}

// Because makes cause that of e, and returns e.
func Because(cause error, e *txn.Error) *txn.Error {
	e.Cause = cause
	return e
}

// Closed returns the error of a call after Close.
func Closed() *txn.Error { return Newf(txn.ErrClosed, "the database is closed") }

// Explain turns an error of the storage layers into the *txn.Error that says
// what it means and what to do next. It returns nil for nil.
func Explain(err error) error {
	if err == nil {
		return nil
	}
	if known, ok := errors.AsType[*txn.Error](err); ok {
		return known
	}
	if corruption, ok := errors.AsType[*fault.Corruption](err); ok {
		return Because(err, Newf(txn.ErrCorruption, "%v. Next: stop the node and run `ordain check --dir` on its directory; "+
			"then restore a backup, salvage with `ordain wal repair`, or in a cluster start it with an empty directory "+
			"and run `ordain cluster add`", corruption))
	}
	if _, ok := errors.AsType[*fault.NewerFormat](err); ok {
		return Because(err, Newf(txn.ErrNewerFormat, "%v", err))
	}
	if missing, ok := errors.AsType[*exec.MissingProcedure](err); ok {
		return Because(err, Newf(txn.ErrUnknownProcedure, "%v, and the log calls it. Next: open the directory with a program that registers it", missing))
	}
	if bug, ok := errors.AsType[*exec.EnginePanic](err); ok {
		return Because(err, Newf(txn.ErrStorageFailure, "%v. Next: report it with this text, and start the node again", bug))
	}
	switch {
	case errors.Is(err, vshard.ErrDiverged):
		return Because(err, Newf(txn.ErrUnavailable, "a vShard cannot be read: %v. Next: run `ordain cluster verify`", err))
	case errors.Is(err, vfs.ErrDeleted):
		return Because(err, Newf(txn.ErrStorageFailure, "%v. Next: restore a backup, or in a cluster %s", err, NextAfterCorruption))
	case fault.IsShortage(err):
		return Because(err, Newf(txn.ErrUnavailable, "%v. Next: %s", err, NextAfterShortage))
	case errors.Is(err, vfs.ErrLocked):
		return Because(err, Newf(txn.ErrDirectoryInUse, "%v: another process has the database open", err))
	case errors.Is(err, lsm.ErrTooOld):
		return Because(err, Newf(txn.ErrSnapshotTooOld, "the versions at that timestamp are past the retention window"))
	case fault.IsFull(err):
		return Because(err, Newf(txn.ErrOutOfSpace, "%v", err))
	case errors.Is(err, fs.ErrPermission), errors.Is(err, syscall.EROFS):
		return Because(err, Newf(txn.ErrNotPermitted, "%v", err))
	case errors.Is(err, syscall.ENOTDIR):
		return Because(err, Newf(txn.ErrInvalidArgument, "%v", err))
	}
	return storageFailure(err)
}

func storageFailure(err error) *txn.Error {
	return Because(err, Newf(txn.ErrStorageFailure, "%v. Next: repair the disk, then start the node again, which recovers it", err))
}

// ExplainFailure is Explain for the error that has stopped a replica. Whatever
// it was, a transaction that was under way may have been logged.
func ExplainFailure(err error) *txn.Error {
	if e, _ := errors.AsType[*txn.Error](Explain(err)); e.Reason.Class() == txn.Damaged {
		return e
	} else if e.Reason == txn.ErrNewerFormat || e.Reason == txn.ErrUnknownProcedure || fault.IsShortage(err) {
		return Because(e, Newf(txn.ErrStorageFailure, "%s", e.Message))
	}
	return storageFailure(err)
}
