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
	ErrNotFound       Reason = "NotFound"
	ErrRequireFailed  Reason = "RequireFailed"
	ErrCompareFailed  Reason = "CompareFailed"
	ErrNotAnInteger   Reason = "NotAnInteger"
	ErrOverflow       Reason = "Overflow"
	ErrDivisionByZero Reason = "DivisionByZero"
	// ErrProcedureFailed: a procedure returned an error or panicked.
	ErrProcedureFailed Reason = "ProcedureFailed"
	ErrUndeclaredKey   Reason = "UndeclaredKey"
)

// Reasons of the class Aborted after which a new attempt may well commit.
const (
	// ErrConflict: something that the transaction read has changed since.
	ErrConflict Reason = "Conflict"
	// ErrTxnExpired: its lifetime or deadline has passed.
	ErrTxnExpired        Reason = "TxnExpired"
	ErrSequencerConflict Reason = "SequencerConflict"
)

// Reasons of the class Invalid.
const (
	ErrInvalidArgument   Reason = "InvalidArgument"
	ErrKeyTooLarge       Reason = "KeyTooLarge"
	ErrValueTooLarge     Reason = "ValueTooLarge"
	ErrTxnTooLarge       Reason = "TxnTooLarge"
	ErrReplyTooLarge     Reason = "ReplyTooLarge"
	ErrExpressionTooDeep Reason = "ExpressionTooDeep"
	ErrFanoutTooWide     Reason = "FanoutTooWide"
	ErrSnapshotTooOld    Reason = "SnapshotTooOld"
	ErrIDReused          Reason = "IDReused"
	ErrNotPermitted      Reason = "NotPermitted"
	ErrDirectoryInUse    Reason = "DirectoryInUse"
	ErrNewerFormat       Reason = "NewerFormat"
	ErrUnknownProcedure  Reason = "UnknownProcedure"
)

// Reasons of the class NotApplied.
const (
	ErrUnavailable Reason = "Unavailable"
	ErrOverloaded  Reason = "Overloaded"
	ErrOutOfSpace  Reason = "OutOfSpace"
	ErrClosed      Reason = "Closed"
	// ErrTenantQuotaExceeded: the tenant has its share of the inbox under way.
	ErrTenantQuotaExceeded Reason = "TenantQuotaExceeded"
	// ErrOllpTenantBudgetExceeded: the tenant's dependent transactions have
	// used up this minute's retries.
	ErrOllpTenantBudgetExceeded Reason = "OllpTenantBudgetExceeded"
	// ErrOllpCircuitOpen: the keys of dependent transactions of this shape
	// have lately changed too often to be predicted.
	ErrOllpCircuitOpen Reason = "OllpCircuitOpen"
)

// Reasons of the class Unknown.
const (
	ErrOutcomeUnknown Reason = "OutcomeUnknown"
	// ErrPartlyApplied: only some parts of a BestEffortNonAtomic transaction
	// are known to have committed. The Error's Parts say which.
	ErrPartlyApplied Reason = "PartlyApplied"
)

// Reasons of the class Damaged.
const (
	ErrCorruption     Reason = "Corruption"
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
	// Invalid: bad input, a limit passed, or not permitted. Nothing was written.
	Invalid Class = 2
	// NotApplied: certainly not applied, and safe to retry.
	NotApplied Class = 3
	// Unknown: the transaction may or may not take effect. Retry it only with
	// the same idempotency key.
	Unknown Class = 4
	// Damaged: stored data is damaged or the disk failed. A transaction that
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
	// Operation is the place of the operation at fault, from 1, or 0 if it is
	// not about one.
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
