package txn

import (
	"errors"
	"fmt"
)

// Reason names the cause of a failure. It is what gRPC reports as the reason
// of an error. Test for one with errors.Is.
type Reason string

// Reasons of the class Aborted.
const (
	// ErrNotFound: the key has no value.
	ErrNotFound Reason = "NotFound"
	// ErrRequireFailed: the condition of a Require does not hold.
	ErrRequireFailed Reason = "RequireFailed"
	// ErrCompareFailed: the key of a CompareAndSet does not hold the expected value.
	ErrCompareFailed Reason = "CompareFailed"
	// ErrNotAnInteger: arithmetic met a value that is not a decimal integer.
	ErrNotAnInteger Reason = "NotAnInteger"
	// ErrOverflow: an integer does not fit 64 bits.
	ErrOverflow Reason = "Overflow"
	// ErrDivisionByZero: the divisor of a division or a remainder is 0.
	ErrDivisionByZero Reason = "DivisionByZero"
	// ErrProcedureFailed: a procedure returned an error or panicked.
	ErrProcedureFailed Reason = "ProcedureFailed"
	// ErrUndeclaredKey: a procedure used a key that its Keys function did not return.
	ErrUndeclaredKey Reason = "UndeclaredKey"
)

// Reasons of the class Aborted after which a new attempt may well commit.
const (
	// ErrConflict: something that the transaction read has changed since.
	ErrConflict Reason = "Conflict"
	// ErrTxnExpired: the transaction's lifetime or deadline has passed.
	ErrTxnExpired Reason = "TxnExpired"
	// ErrSequencerConflict: the transaction asked not to wait (NoQueue), and an
	// earlier one of the same epoch, or batch, may write one of its keys.
	ErrSequencerConflict Reason = "SequencerConflict"
)

// Reasons of the class Invalid.
const (
	// ErrInvalidArgument: the request or an option is not valid. The message says why.
	ErrInvalidArgument Reason = "InvalidArgument"
	// ErrKeyTooLarge: a key is longer than MaxKeySize.
	ErrKeyTooLarge Reason = "KeyTooLarge"
	// ErrValueTooLarge: a value is longer than MaxValueSize.
	ErrValueTooLarge Reason = "ValueTooLarge"
	// ErrTxnTooLarge: the transaction, or what it reads or writes, exceeds a
	// limit. Split it into smaller ones.
	ErrTxnTooLarge Reason = "TxnTooLarge"
	// ErrReplyTooLarge: the values read do not fit one reply. A scan outside a
	// transaction has no such limit.
	ErrReplyTooLarge Reason = "ReplyTooLarge"
	// ErrExpressionTooDeep: an expression is nested too deeply.
	ErrExpressionTooDeep Reason = "ExpressionTooDeep"
	// ErrFanoutTooWide: the transaction's keys are on too many vShards.
	ErrFanoutTooWide Reason = "FanoutTooWide"
	// ErrSnapshotTooOld: the read's timestamp is older than the versions that
	// the database keeps.
	ErrSnapshotTooOld Reason = "SnapshotTooOld"
	// ErrIDReused: the idempotency key was used for a different transaction.
	ErrIDReused Reason = "IDReused"
	// ErrNotPermitted: the caller's role does not allow this, or it would write
	// to something that is read-only.
	ErrNotPermitted Reason = "NotPermitted"
	// ErrDirectoryInUse: the data directory is already open.
	ErrDirectoryInUse Reason = "DirectoryInUse"
	// ErrNewerFormat: the data has a format that only a later release can read.
	ErrNewerFormat Reason = "NewerFormat"
	// ErrUnknownProcedure: the procedure, in that version, is not registered.
	ErrUnknownProcedure Reason = "UnknownProcedure"
)

// Reasons of the class NotApplied.
const (
	// ErrUnavailable: the database could not be reached or cannot serve now, as
	// when a vShard has no leader.
	ErrUnavailable Reason = "Unavailable"
	// ErrOverloaded: the node has too much work under way to accept more.
	ErrOverloaded Reason = "Overloaded"
	// ErrOutOfSpace: the disk is full. Reads and deletes still work.
	ErrOutOfSpace Reason = "OutOfSpace"
	// ErrClosed: the database or the client has been closed.
	ErrClosed Reason = "Closed"
	// ErrTenantQuotaExceeded: the tenant's unanswered transactions take up all
	// the memory that the node allows one tenant.
	ErrTenantQuotaExceeded Reason = "TenantQuotaExceeded"
	// ErrOllpTenantBudgetExceeded: the tenant's dependent transactions have
	// used up this minute's retries. The keys of such a transaction are predicted
	// by a read, and it is retried if they change. Ollp stands for that method:
	// optimistic lock location prediction.
	ErrOllpTenantBudgetExceeded Reason = "OllpTenantBudgetExceeded"
	// ErrOllpCircuitOpen: dependent transactions with the same operations as this
	// one were mispredicted so often that the node refuses them for a while.
	ErrOllpCircuitOpen Reason = "OllpCircuitOpen"
)

// Reasons of the class Unknown.
const (
	// ErrOutcomeUnknown: the transaction was sent, and may or may not take
	// effect. Retry it with the same idempotency key to learn which.
	ErrOutcomeUnknown Reason = "OutcomeUnknown"
	// ErrPartlyApplied: only some parts of a BestEffortNonAtomic transaction
	// are known to have committed. The Error's Parts say which.
	ErrPartlyApplied Reason = "PartlyApplied"
)

// Reasons of the class Damaged.
const (
	// ErrCorruption: stored data is missing, fails its checksum or does not fit
	// the rest. The message names the file.
	ErrCorruption Reason = "Corruption"
	// ErrStorageFailure: the disk failed an operation, such as a write or a sync.
	ErrStorageFailure Reason = "StorageFailure"
)

func (r Reason) Error() string { return string(r) }

// Class says what a failure means for the caller. Its value is the exit code
// of the command line.
type Class int

const (
	// Aborted: a key was not found, or the transaction ended by its own
	// logic. Nothing was written.
	Aborted Class = 1
	// Invalid: bad input, a limit exceeded, or not permitted. Nothing was written.
	Invalid Class = 2
	// NotApplied: certainly not applied, and safe to retry.
	NotApplied Class = 3
	// Unknown: the transaction may or may not take effect. Retry it only with
	// the same idempotency key.
	Unknown Class = 4
	// Damaged: stored data is corrupt or the disk failed. A transaction that
	// was under way may or may not be there after recovery.
	Damaged Class = 5
)

// Class returns the class of r. A reason that this release does not know is
// of the class Unknown.
func (r Reason) Class() Class {
	switch r {
	case ErrNotFound, ErrRequireFailed, ErrCompareFailed, ErrNotAnInteger, ErrOverflow, ErrDivisionByZero,
		ErrProcedureFailed, ErrUndeclaredKey, ErrConflict, ErrTxnExpired, ErrSequencerConflict:
		return Aborted
	case ErrInvalidArgument, ErrKeyTooLarge, ErrValueTooLarge, ErrTxnTooLarge, ErrReplyTooLarge,
		ErrExpressionTooDeep, ErrFanoutTooWide, ErrSnapshotTooOld, ErrIDReused, ErrNotPermitted,
		ErrDirectoryInUse, ErrNewerFormat, ErrUnknownProcedure:
		return Invalid
	case ErrUnavailable, ErrOverloaded, ErrOutOfSpace, ErrClosed,
		ErrTenantQuotaExceeded, ErrOllpTenantBudgetExceeded, ErrOllpCircuitOpen:
		return NotApplied
	case ErrCorruption, ErrStorageFailure:
		return Damaged
	default:
		return Unknown
	}
}

// ClassOf returns the class of err, or 0 if err does not come from Ordain.
func ClassOf(err error) Class {
	if reason, ok := errors.AsType[Reason](err); ok {
		return reason.Class()
	}
	return 0
}

// Retryable reports whether err says that this attempt wrote nothing, and that
// the same work may succeed. After an abort, begin it anew with a new
// idempotency key, since the old one keeps the abort. After an error of the
// class NotApplied, keep the key.
func Retryable(err error) bool {
	switch reason, _ := errors.AsType[Reason](err); reason {
	case ErrConflict, ErrTxnExpired, ErrSequencerConflict:
		return true
	default:
		return reason.Class() == NotApplied && reason != ErrClosed
	}
}

// Error is a failure of a database call.
type Error struct {
	Reason Reason
	// Message says what happened, for a person.
	Message string
	// Operation is the number of the operation at fault, counted from 1, or 0 if
	// no one operation is.
	Operation int
	// Key is the key at fault, if there is one.
	Key string
	// Parts is set for ErrPartlyApplied.
	Parts []Part
	// Cause is the underlying error, if there is one in this process.
	Cause error
}

func (e *Error) Error() string { return fmt.Sprintf("%s: %s", string(e.Reason), e.Message) }

// Unwrap lets errors.Is and errors.As see the reason and the cause.
func (e *Error) Unwrap() []error {
	if e.Cause == nil {
		return []error{e.Reason}
	}
	return []error{e.Reason, e.Cause}
}
