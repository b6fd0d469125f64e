package exec

import (
	"fmt"
	"strings"

	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/platform/escape"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/txn"
)

// Status is how an attempt at a transaction ended. The numbers are stored.
type Status uint8

// Statuses of execution.
const (
	Committed Status = iota
	requireFailed
	compareFailed
	notAnInteger
	overflow
	divisionByZero
	missingValue
	readTooLarge
	writeTooLarge
	replyTooLarge
	idReused
	// superseded: the session's slot has moved on to a later transaction.
	superseded
	valueTooLarge
	missingKey
	emptyKey
	keyTooLarge
	examinedTooMuch
	conflict
	expired
	sequencerConflict
	procedureFailed
	undeclaredKey
	badRange
)

// Statuses of an attempt that had no effect and left no deduplication entry.
const (
	// Deferred: the entry had done as much work as it may. Try again at once.
	Deferred Status = 64 + iota
	// Busy: too much is queued or waiting. Try again later.
	Busy
	// NotLeader: the replica does not lead its Raft group.
	NotLeader
	// NoSpace: the leader's disk is full.
	NoSpace
	// Mispredicted: it needs other keys than were predicted. Predict them again.
	Mispredicted
)

var failures = map[Status]struct {
	reason txn.Reason
	cause  string
}{
	requireFailed:     {txn.ErrRequireFailed, "the condition does not hold"},
	compareFailed:     {txn.ErrCompareFailed, "the key does not hold the expected value"},
	notAnInteger:      {txn.ErrNotAnInteger, "a value is not an integer"},
	overflow:          {txn.ErrOverflow, "an integer does not fit 64 bits"},
	divisionByZero:    {txn.ErrDivisionByZero, "the divisor is zero"},
	missingValue:      {txn.ErrNotFound, "the value to store is missing"},
	readTooLarge:      {txn.ErrTxnTooLarge, "the transaction reads more than its limit"},
	writeTooLarge:     {txn.ErrTxnTooLarge, "the transaction writes more than its limit"},
	replyTooLarge:     {txn.ErrReplyTooLarge, "the values read do not fit one reply"},
	idReused:          {txn.ErrIDReused, "the idempotency key was used for a different transaction"},
	superseded:        {txn.ErrOutcomeUnknown, "the session has moved on, and no longer knows this transaction's outcome"},
	valueTooLarge:     {txn.ErrValueTooLarge, "a value would grow beyond the limit"},
	missingKey:        {txn.ErrNotFound, "the value that should name a key is missing"},
	emptyKey:          {txn.ErrInvalidArgument, "a key that was worked out is empty"},
	keyTooLarge:       {txn.ErrKeyTooLarge, "a key that was worked out is beyond the limit"},
	examinedTooMuch:   {txn.ErrTxnTooLarge, "the transaction looks at more rows than its limit"},
	conflict:          {txn.ErrConflict, "what the transaction read has changed since"},
	expired:           {txn.ErrTxnExpired, "the transaction's deadline has passed"},
	sequencerConflict: {txn.ErrSequencerConflict, "an earlier transaction of the epoch writes the same key"},
	procedureFailed:   {txn.ErrProcedureFailed, "the procedure failed"},
	undeclaredKey:     {txn.ErrUndeclaredKey, "the procedure went beyond the keys that it declared"},
	badRange:          {txn.ErrInvalidArgument, "a range of the procedure is not valid"},
	Mispredicted:      {txn.ErrOverloaded, "the transaction's keys have changed since they were predicted"},
	Deferred:          {txn.ErrOverloaded, "the epoch was full"},
	Busy:              {txn.ErrOverloaded, "too many transactions are waiting"},
	NotLeader:         {txn.ErrUnavailable, "the vShard has no leader"},
	NoSpace:           {txn.ErrOutOfSpace, "the disk is full: reads and deletes go on, and writes resume when there is room"},
}

// Reply is an encoded result or failure: a Status, and then either the commit
// timestamp, epoch, position and items, or the operation and key at fault and
// any detail.
type Reply []byte

// Refusal returns the reply for a status that is about no operation.
func Refusal(v Status) Reply { return appendFailure(nil, v, 0, nil, "") }

// Status returns how the attempt ended.
func (r Reply) Status() Status {
	in := wire.NewReader(r)
	return Status(in.Byte())
}

func appendFailure(b []byte, v Status, operation int, key []byte, detail string) []byte {
	b = append(b, byte(v))
	b = wire.Uint(b, operation)
	b = wire.Bytes(b, key)
	return append(b, detail...)
}

func appendCommit(b []byte, timestamp, epoch uint64, position uint32) []byte {
	b = append(b, byte(Committed))
	b = wire.Fixed(b, timestamp)
	b = wire.Uint(b, epoch)
	return wire.Uint(b, position)
}

// The kinds of item in a reply.
const (
	missingItem = iota
	foundItem
	// scanItem comes before the rowItems of a scan.
	scanItem
	rowItem
	outputItem
)

func appendItem(b []byte, kind byte, key, value []byte) []byte {
	b = append(b, kind)
	b = wire.Bytes(b, key)
	return wire.Bytes(b, value)
}

// DecodeReply returns the result, or the *txn.Error, of the transaction code.
// The result points into reply.
func DecodeReply(reply Reply, code []byte) (result txn.Result, err error) {
	err = DecodeInto(&result, reply, code)
	return result, err
}

// DecodeInto is DecodeReply for a zero result of the caller's, which saves a copy.
// It leaves that zero if it fails.
func DecodeInto(result *txn.Result, reply Reply, code []byte) error {
	in := wire.NewReader(reply)
	status := Status(in.Byte())
	if status != Committed {
		operation, key := in.Int(), string(in.Bytes())
		return failure(status, operation, key, string(in.Rest()), code)
	}
	result.Timestamp = txn.Timestamp(in.Fixed())
	result.Epoch = in.Uint64()
	result.Position = in.Uint32()
	for scans := 0; in.Len() > 0; {
		switch kind, key, value := in.Byte(), in.Bytes(), in.Bytes(); kind {
		case missingItem:
			result.Reads = append(result.Reads, txn.Read{Key: string(key)})
		case foundItem:
			result.Reads = append(result.Reads, txn.Read{Key: string(key), Value: value, Found: true})
		case scanItem:
			scans++
		case rowItem:
			result.Reads = append(result.Reads, txn.Read{Key: string(key), Value: value, Found: true, Scan: scans})
		case outputItem:
			result.Output = value
		default:
			in.Fail()
		}
	}
	if err := in.Err(); err != nil {
		*result = txn.Result{}
		return &txn.Error{Reason: txn.ErrOutcomeUnknown, Message: "the reply is malformed", Cause: err}
	}
	return nil
}

func failure(status Status, operation int, key, detail string, code []byte) *txn.Error {
	known, ok := failures[status]
	if !ok {
		return &txn.Error{Reason: txn.ErrOutcomeUnknown, Message: fmt.Sprintf("the reply has the unknown status %d", status)}
	}
	message := known.cause
	if key != "" && status != compareFailed {
		message += fmt.Sprintf(" (key %s)", shorten(escape.String(key)))
	}
	if detail != "" {
		message += ": " + detail
	}
	if operation > 0 {
		message = fmt.Sprintf("operation %d (%s): %s", operation, shorten(program.Statement(code, operation)), message)
	}
	return &txn.Error{Reason: known.reason, Message: message, Operation: operation, Key: key}
}

func shorten(text string) string {
	const most = 200
	if len(text) <= most {
		return text
	}
	return strings.ToValidUTF8(text[:most], "") + "…"
}
