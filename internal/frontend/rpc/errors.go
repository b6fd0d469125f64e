package rpc

import (
	"errors"
	"strconv"
	"strings"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/platform/escape"
	"github.com/ordaindb/ordain/txn"
)

const domain = "ordain"

const (
	// A status travels in the trailers, of which stock clients take 8 KiB. Even
	// escaped and encoded, these stay below that.
	statusMessageSize = 1024
	statusKeySize     = 256

	replyMessageSize = 64 << 10
)

// code keeps ABORTED, which tells generic retry logic to begin again, for the
// failures where that helps.
func code(reason txn.Reason) codes.Code {
	switch reason {
	case txn.ErrNotFound:
		return codes.NotFound
	case txn.ErrSnapshotTooOld:
		return codes.OutOfRange
	case txn.ErrIDReused:
		return codes.AlreadyExists
	case txn.ErrNotPermitted:
		return codes.PermissionDenied
	case txn.ErrConflict, txn.ErrTxnExpired, txn.ErrSequencerConflict:
		return codes.Aborted
	case txn.ErrOverloaded, txn.ErrOutOfSpace, txn.ErrTenantQuotaExceeded, txn.ErrOllpTenantBudgetExceeded:
		return codes.ResourceExhausted
	case txn.ErrCorruption:
		return codes.DataLoss
	}
	switch reason.Class() {
	case txn.Aborted:
		return codes.FailedPrecondition
	case txn.Invalid:
		return codes.InvalidArgument
	case txn.NotApplied:
		return codes.Unavailable
	case txn.Damaged:
		return codes.Internal
	default:
		return codes.Unknown
	}
}

// describe promises nothing about an error that has no reason.
func describe(err error) *txn.Error {
	if e, ok := errors.AsType[*txn.Error](err); ok {
		// What wraps it may say more, such as which replica it is about.
		if prefix, wrapped := strings.CutSuffix(err.Error(), e.Error()); wrapped && prefix != "" {
			return &txn.Error{Reason: e.Reason, Message: prefix + e.Message, Operation: e.Operation, Key: e.Key, Parts: e.Parts}
		}
		return e
	}
	reason, ok := errors.AsType[txn.Reason](err)
	if !ok {
		reason = txn.ErrOutcomeUnknown
	}
	return &txn.Error{Reason: reason, Message: err.Error()}
}

func cut(s string, size int) string { return s[:min(len(s), size)] }

// text makes s fit for a string field: a message with invalid UTF-8 in one
// cannot be sent at all.
func text(s string) string { return strings.ToValidUTF8(s, "?") }

// EncodeStatus returns err as the failure of a gRPC call.
func EncodeStatus(err error) error {
	e := describe(err)
	info := &errdetails.ErrorInfo{Domain: domain, Reason: string(e.Reason), Metadata: map[string]string{}}
	if e.Operation != 0 {
		info.Metadata["operation"] = strconv.Itoa(e.Operation)
	}
	if e.Reason == txn.ErrPartlyApplied {
		info.Metadata["committed_vshards"] = committed(e.Parts)
	} else if e.Key != "" {
		if info.Metadata["key"] = escape.String(cut(e.Key, statusKeySize)); len(e.Key) > statusKeySize {
			info.Metadata["key_truncated"] = "true"
		}
	}
	s, err := status.New(code(e.Reason), text(cut(e.Message, statusMessageSize))).WithDetails(info)
	if err != nil {
		panic("rpc: an ErrorInfo of valid text did not marshal: " + err.Error())
	}
	return s.Err()
}

func committed(parts []txn.Part) string {
	var vShards []string
	for _, p := range parts {
		if p.Err == nil {
			vShards = append(vShards, strconv.Itoa(p.VShard))
		}
	}
	return strings.Join(vShards, ",")
}

// DecodeStatus undoes EncodeStatus, but for the parts. It returns nil for a
// failure that did not come from the database, such as a broken connection.
func DecodeStatus(err error) *txn.Error {
	s := status.Convert(err)
	for _, detail := range s.Details() {
		if info, ok := detail.(*errdetails.ErrorInfo); ok && info.Domain == domain {
			// An entry that is absent or malformed leaves its field zero.
			operation, _ := strconv.Atoi(info.Metadata["operation"])
			key, _ := escape.Parse(info.Metadata["key"])
			return &txn.Error{Reason: txn.Reason(info.Reason), Message: s.Message(), Operation: operation, Key: key}
		}
	}
	return nil
}

// EncodeError returns err as the failure of a call on a pipeline.
func EncodeError(err error) *pb.Error {
	e := describe(err)
	return &pb.Error{
		Reason:    string(e.Reason),
		Message:   text(cut(e.Message, replyMessageSize)),
		Operation: uint32(e.Operation),
		Key:       []byte(cut(e.Key, txn.MaxKeySize)),
		Code:      uint32(code(e.Reason)),
		Parts:     each(e.Parts, encodePart),
	}
}

// DecodeError undoes EncodeError.
func DecodeError(m *pb.Error) *txn.Error {
	return &txn.Error{Reason: txn.Reason(m.Reason), Message: m.Message, Operation: int(m.Operation), Key: string(m.Key), Parts: each(m.Parts, decodePart)}
}

// encodePart cuts an error short, since a reply may have one for every vShard.
func encodePart(p txn.Part) *pb.Part {
	m := &pb.Part{Vshard: uint32(p.VShard), Timestamp: uint64(p.Timestamp)}
	if e := p.Err; e != nil {
		m.Error = EncodeError(&txn.Error{Reason: e.Reason, Message: cut(e.Message, statusMessageSize), Operation: e.Operation, Key: cut(e.Key, statusKeySize)})
	}
	return m
}

func decodePart(m *pb.Part) txn.Part {
	p := txn.Part{VShard: int(m.Vshard), Timestamp: txn.Timestamp(m.Timestamp)}
	if m.Error != nil {
		p.Err = DecodeError(m.Error)
	}
	return p
}
