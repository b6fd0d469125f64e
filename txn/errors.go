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
)

// Reasons of the class NotApplied.
const (
	ErrUnavailable Reason = "Unavailable"
	ErrOverloaded  Reason = "Overloaded"
	ErrOutOfSpace  Reason = "OutOfSpace"
	ErrClosed      Reason = "Closed"
)

// ErrOutcomeUnknown is the one reason of the class Unknown.
const ErrOutcomeUnknown Reason = "OutcomeUnknown"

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
	case ErrNotFound, ErrRequireFailed, ErrCompareFailed, ErrNotAnInteger, ErrOverflow, ErrDivisionByZero:
		return Aborted
	case ErrInvalidArgument, ErrKeyTooLarge, ErrValueTooLarge, ErrTxnTooLarge, ErrReplyTooLarge,
		ErrExpressionTooDeep, ErrFanoutTooWide, ErrSnapshotTooOld, ErrIDReused, ErrNotPermitted,
		ErrDirectoryInUse, ErrNewerFormat:
		return Invalid
	case ErrUnavailable, ErrOverloaded, ErrOutOfSpace, ErrClosed:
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
