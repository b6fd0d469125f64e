package calvin

import (
	"fmt"

	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/platform/wire"
)

// Limits of an epoch.
const (
	MaxEpochRequests = 1024
	MaxEpochBytes    = 16 << 20
)

func appendLimits(b []byte, l *exec.Limits) []byte {
	for _, n := range [...]int{l.Read, l.Write, l.Reply, l.Examine, l.Work, l.Waiting} {
		b = wire.Uint(b, n)
	}
	return b
}

func readLimits(in *wire.Reader) exec.Limits {
	return exec.Limits{Read: in.Int(), Write: in.Int(), Reply: in.Int(), Examine: in.Int(), Work: in.Int(), Waiting: in.Int()}
}

// Origin names the call that waits for a transaction's outcome.
type Origin struct {
	Node uint16
	Call uint64
}

// Request is a transaction as the log holds it.
type Request struct {
	Origin Origin
	Tenant []byte
	// DedupKey, if not empty, names the deduplication entry that makes the
	// transaction run at most once. A higher Sequence takes the entry over.
	DedupKey []byte
	Sequence uint64
	Code     []byte
}

// AppendTo appends the encoded request.
func (r *Request) AppendTo(b []byte) []byte {
	b = wire.Uint(b, r.Origin.Node)
	b = wire.Fixed(b, r.Origin.Call)
	b = wire.Bytes(b, r.Tenant)
	b = wire.Bytes(b, r.DedupKey)
	if len(r.DedupKey) > 0 {
		b = wire.Uint(b, r.Sequence)
	}
	return wire.Bytes(b, r.Code)
}

// ReadRequest reads what AppendTo wrote. It does not check Code.
func ReadRequest(in *wire.Reader) Request {
	r := Request{Origin: Origin{Node: in.Uint16(), Call: in.Fixed()}, Tenant: in.Bytes(), DedupKey: in.Bytes()}
	if len(r.DedupKey) > 0 {
		r.Sequence = in.Uint64()
	}
	r.Code = in.Bytes()
	if len(r.Tenant) > keyspace.MaxTenantSize {
		in.Fail()
	}
	return r
}

// Entry is the content of one entry of a vShard's or the sequencer's log. With
// nothing but a Stamp it is a clock tick.
type Entry struct {
	// Version is the entry's format, and that of the rules for its epoch. 0 means 1.
	Version format.Version
	// Stamp is the leader's clock.
	Stamp  uint64
	Limits exec.Limits
	// Acks say which of this log's messages others have logged.
	Acks []Ack
	// Messages come from the sequencer and from other vShards.
	Messages []Message
	// Requests is the epoch: encoded requests, one after another.
	Requests []byte
}

func (e *Entry) rules() exec.Rules {
	return exec.Rules{Version: max(e.Version, format.V1), Limits: e.Limits}
}

// Encode returns the entry as the log holds it.
func (e *Entry) Encode() []byte {
	size := 48 + 16*len(e.Acks) + len(e.Requests)
	for _, m := range e.Messages {
		size += 24 + len(m.Body)
	}
	b := append(make([]byte, 0, size), byte(e.rules().Version))
	b = wire.Fixed(b, e.Stamp)
	b = appendLimits(b, &e.Limits)
	b = wire.Uint(b, len(e.Acks))
	for _, ack := range e.Acks {
		b = wire.Uint(b, ack.From)
		b = wire.Uint(b, ack.Number)
	}
	b = AppendMessages(b, e.Messages)
	return append(b, e.Requests...)
}

// DecodeEntry reads what Encode wrote. The result points into data.
func DecodeEntry(data []byte) (Entry, error) {
	in := wire.NewReader(data)
	version, err := readFormatVersion(&in, "log entry")
	if err != nil {
		return Entry{}, err
	}
	e := Entry{Version: version, Stamp: in.Fixed(), Limits: readLimits(&in)}
	for n := in.Count(); n > 0 && in.Err() == nil; n-- {
		e.Acks = append(e.Acks, Ack{From: in.Uint16(), Number: in.Uint64()})
	}
	e.Messages = ReadMessages(&in)
	e.Requests = in.Rest()
	return e, in.Err()
}

// readFormatVersion reads the format version of what, and refuses an unknown one.
func readFormatVersion(in *wire.Reader, what string) (format.Version, error) {
	version := format.Version(in.Byte())
	switch {
	case version > format.Newest:
		return 0, &fault.NewerFormat{Format: what, Found: uint32(version), Supported: uint32(format.Newest)}
	case version == 0:
		return 0, fmt.Errorf("%s: %w", what, wire.ErrMalformed)
	}
	return version, nil
}

// Ordered is a request and its place in the order.
type Ordered struct {
	Request
	// Epoch is the index of the entry that ordered it. If Sequenced, that is
	// an entry of the sequencer's log.
	Epoch     uint64
	Position  uint32
	Sequenced bool
}

// Transactions returns the transactions that the entry at index brings to its
// log: those of the sequencer's messages, and then its own epoch.
func (e *Entry) Transactions(index uint64) ([]Ordered, error) {
	var all []Ordered
	for _, m := range e.Messages {
		if m.From != SequencerID {
			continue
		}
		sub, err := decodeSubBatch(m.Body)
		if err != nil {
			return nil, err
		}
		for _, batch := range sub.batches {
			all = append(all, batch...)
		}
	}
	in := wire.NewReader(e.Requests)
	for position := uint32(0); in.Len() > 0; position++ {
		all = append(all, Ordered{Request: ReadRequest(&in), Epoch: index, Position: position})
	}
	return all, in.Err()
}
