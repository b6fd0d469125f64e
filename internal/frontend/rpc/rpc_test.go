package rpc

import (
	"errors"
	"math/rand"
	"reflect"
	"strings"
	"testing"
	"testing/quick"

	"google.golang.org/grpc/codes"
	grpcstatus "google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"

	"github.com/ordaindb/ordain/internal/engine/status"
	"github.com/ordaindb/ordain/txn"
)

// roundTrip fills every field of T at random, so it fails when T gains a field
// that the conversions do not carry.
func roundTrip[T any, M proto.Message](t *testing.T, encode func(T) M, decode func(M) T, repair func(*T)) {
	t.Helper()
	const seed = 1
	random := rand.New(rand.NewSource(seed))
	for range 50 {
		var want T
		for field, value := range reflect.ValueOf(&want).Elem().Fields() {
			// A part holds an error, which cannot be made up.
			if field.Type != reflect.TypeFor[[]txn.Part]() {
				generated, _ := quick.Value(field.Type, random)
				value.Set(generated)
			}
		}
		repair(&want)
		if got := decode(encode(want)); !reflect.DeepEqual(got, want) {
			t.Fatalf("seed %d:\n got %+v\nwant %+v", seed, got, want)
		}
	}
}

func TestEveryFieldIsCarried(t *testing.T) {
	roundTrip(t, EncodeItem, DecodeItem, func(*txn.Item) {})
	roundTrip(t, EncodeRange, DecodeRange, func(*txn.Range) {})
	roundTrip(t, EncodeResult, DecodeResult, func(r *txn.Result) {
		for i := range r.Reads {
			r.Reads[i].Found, r.Reads[i].Scan = true, i
		}
		r.Parts = []txn.Part{{VShard: 1, Timestamp: 2}, {VShard: 3, Err: &txn.Error{Reason: txn.ErrOverflow, Message: "m", Operation: 4, Key: "k"}}}
		r.Reads = append(r.Reads, txn.Read{Key: "missing"}, txn.Read{Key: "empty", Value: []byte{}, Found: true})
	})
	roundTrip(t, EncodePlan, DecodePlan, func(p *txn.Plan) {
		p.VShards, p.Reads, p.Writes = []int{0, 3}, append(p.Reads, "\xff"), append(p.Writes, "")
		p.ReadRanges, p.WriteRanges = []txn.Range{{From: "a", To: "b"}}, []txn.Range{{From: "c"}}
	})
	roundTrip(t, EncodeReport, DecodeReport, func(r *status.Report) {
		r.VShards = append(r.VShards, status.VShard{})
		r.Problems, r.Holds = append(r.Problems, status.Problem{}), append(r.Holds, status.Hold{})
		for i := range r.VShards {
			r.VShards[i].ID = i
		}
		// An empty list comes back as nil.
		if c := r.Cluster; c != nil {
			c.Nodes, c.Groups = append(c.Nodes, status.Node{}), append(c.Groups, status.Group{})
			for i := range c.Groups {
				c.Groups[i].Replicas = append(c.Groups[i].Replicas, status.Replica{})
			}
		}
	})
}

func TestErrorsComeBackTheSame(t *testing.T) {
	for reason, code := range map[txn.Reason]codes.Code{
		txn.ErrNotFound:       codes.NotFound,
		txn.ErrRequireFailed:  codes.FailedPrecondition,
		txn.ErrConflict:       codes.Aborted,
		txn.ErrValueTooLarge:  codes.InvalidArgument,
		txn.ErrClosed:         codes.Unavailable,
		txn.ErrOutOfSpace:     codes.ResourceExhausted,
		txn.ErrOutcomeUnknown: codes.Unknown,
		txn.ErrCorruption:     codes.DataLoss,
		"FromALaterRelease":   codes.Unknown,
	} {
		want := &txn.Error{Reason: reason, Message: "what happened", Operation: 3, Key: "a\\\x00\xff"}
		if got := DecodeStatus(EncodeStatus(want)); !reflect.DeepEqual(got, want) {
			t.Errorf("status: got %#v, want %#v", got, want)
		}
		if got := DecodeError(EncodeError(want)); !reflect.DeepEqual(got, want) {
			t.Errorf("reply: got %#v, want %#v", got, want)
		}
		if got := grpcstatus.Code(EncodeStatus(want)); got != code {
			t.Errorf("%s has code %s, want %s", reason, got, code)
		}
	}
}

func TestAnErrorWithoutAReasonPromisesNothing(t *testing.T) {
	if got := DecodeStatus(EncodeStatus(errors.New("odd"))); got.Reason != txn.ErrOutcomeUnknown {
		t.Errorf("got %v", got)
	}
	if got := DecodeStatus(grpcstatus.Error(codes.Unavailable, "connection reset")); got != nil {
		t.Errorf("a transport failure became %v", got)
	}
}

func TestHugeBinaryErrorsStaySmall(t *testing.T) {
	huge := strings.Repeat("\xff\x00", txn.MaxSize/2)
	err := &txn.Error{Reason: txn.ErrKeyTooLarge, Message: huge, Key: huge}
	if data, err := proto.Marshal(grpcstatus.Convert(EncodeStatus(err)).Proto()); err != nil || len(data) > 3<<10 {
		t.Errorf("status: %d bytes, %v", len(data), err)
	}
	if data, err := proto.Marshal(EncodeError(err)); err != nil || len(data) > 128<<10 {
		t.Errorf("reply: %d bytes, %v", len(data), err)
	}
}
