package calvin

import (
	"fmt"

	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/platform/wire"
)

// Rules are all that decides a transaction's outcome beside its code and the
// data. They are those of the entry that ordered it, wherever and whenever it runs.
type Rules struct {
	Version format.Version
	Limits
}

// Limits of an epoch.
const (
	MaxEpochRequests = 1024
	MaxEpochBytes    = 16 << 20
)

// Limits can abort or defer a transaction, so they travel in the log.
type Limits struct {
	// Read and Write bound the bytes that one transaction reads and writes.
	Read, Write int
	// Reply bounds the bytes of its result.
	Reply int
	// Examine bounds the bytes of the rows that it looks at in ranges.
	Examine int
	// Work is how many bytes an entry, or a group, may read and write before
	// the rest of its transactions are deferred.
	Work int
	// Waiting is how many transactions may wait for locks before one more
	// that would have to is deferred.
	Waiting int
}

// DefaultLimits returns the limits that leaders put in their entries.
func DefaultLimits() Limits {
	return Limits{Read: 16 << 20, Write: 16 << 20, Reply: 4<<20 - 64<<10, Examine: 64 << 20, Work: 32 << 20, Waiting: 8192}
}

func (l Limits) appendTo(b []byte) []byte {
	for _, n := range [...]int{l.Read, l.Write, l.Reply, l.Examine, l.Work, l.Waiting} {
		b = wire.Uint(b, n)
	}
	return b
}

func readLimits(in *wire.Reader) Limits {
	return Limits{Read: in.Int(), Write: in.Int(), Reply: in.Int(), Examine: in.Int(), Work: in.Int(), Waiting: in.Int()}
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
	// DedupKey, if not empty, names the record that makes the transaction run at
	// most once. A higher Sequence takes the record over.
	DedupKey []byte
	Sequence uint64
	Code     []byte
}

// AppendTo appends the encoded request.
func (r *Request) AppendTo(b []byte) []byte {
	b = wire.Fixed(wire.Uint(b, r.Origin.Node), r.Origin.Call)
	b = wire.Bytes(wire.Bytes(b, r.Tenant), r.DedupKey)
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
	Limits Limits
	// Acks say which of this log's letters others have logged.
	Acks []Ack
	// Messages come from the sequencer and from other vShards.
	Messages []Message
	// Requests is the epoch: encoded requests, one after another.
	Requests []byte
}

func (e *Entry) rules() Rules { return Rules{Version: max(e.Version, format.V1), Limits: e.Limits} }

// Encode returns the entry as the log holds it.
func (e *Entry) Encode() []byte {
	size := 48 + 16*len(e.Acks) + len(e.Requests)
	for _, l := range e.Messages {
		size += 24 + len(l.Body)
	}
	b := append(make([]byte, 0, size), byte(e.rules().Version))
	b = e.Limits.appendTo(wire.Fixed(b, e.Stamp))
	b = wire.Uint(b, len(e.Acks))
	for _, r := range e.Acks {
		b = wire.Uint(wire.Uint(b, r.From), r.Number)
	}
	return append(AppendMessages(b, e.Messages), e.Requests...)
}

// DecodeEntry reads what Encode wrote. The result points into data.
func DecodeEntry(data []byte) (Entry, error) {
	in := wire.NewReader(data)
	version, err := readVersionByte(&in, "log entry")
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

// readVersionByte reads the format version of what, and refuses an unknown one.
func readVersionByte(in *wire.Reader, what string) (format.Version, error) {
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
// log: those of the sequencer's letters, and then its own epoch.
func (e *Entry) Transactions(index uint64) ([]Ordered, error) {
	var all []Ordered
	for _, l := range e.Messages {
		if l.From != SequencerID {
			continue
		}
		share, err := decodeShare(l.Body)
		if err != nil {
			return nil, err
		}
		for _, group := range share.groups {
			all = append(all, group...)
		}
	}
	in := wire.NewReader(e.Requests)
	for position := uint32(0); in.Len() > 0; position++ {
		all = append(all, Ordered{Request: ReadRequest(&in), Epoch: index, Position: position})
	}
	return all, in.Err()
}
