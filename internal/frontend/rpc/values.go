package rpc

import (
	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/txn"
)

// EncodeResult returns r as a message.
func EncodeResult(r txn.Result) *pb.Result { return EncodeResultInto(new(pb.Result), r) }

// EncodeResultInto is EncodeResult with a message that the caller has made.
func EncodeResultInto(m *pb.Result, r txn.Result) *pb.Result {
	m.Timestamp, m.Epoch, m.Position, m.Output = uint64(r.Timestamp), r.Epoch, r.Position, r.Output
	m.Reads = each(r.Reads, func(r txn.Read) *pb.Read {
		return &pb.Read{Key: []byte(r.Key), Value: r.Value, Found: r.Found, Scan: uint32(r.Scan)}
	})
	m.Parts = each(r.Parts, encodePart)
	return m
}

// DecodeResult undoes EncodeResult.
func DecodeResult(m *pb.Result) txn.Result {
	return txn.Result{
		Reads: each(m.GetReads(), func(m *pb.Read) txn.Read {
			if !m.Found {
				return txn.Read{Key: string(m.Key)}
			}
			return txn.Read{Key: string(m.Key), Value: present(m.Value), Found: true, Scan: int(m.Scan)}
		}),
		Timestamp: txn.Timestamp(m.GetTimestamp()),
		Epoch:     m.GetEpoch(),
		Position:  m.GetPosition(),
		Output:    m.GetOutput(),
		Parts:     each(m.GetParts(), decodePart),
	}
}

// EncodeItem returns item as a message.
func EncodeItem(item txn.Item) *pb.Item {
	return &pb.Item{Key: []byte(item.Key), Value: item.Value, Timestamp: uint64(item.Timestamp), Expires: uint64(item.Expires)}
}

// DecodeItem undoes EncodeItem.
func DecodeItem(m *pb.Item) txn.Item {
	return txn.Item{
		Key:       string(m.GetKey()),
		Value:     present(m.GetValue()),
		Timestamp: txn.Timestamp(m.GetTimestamp()),
		Expires:   txn.Timestamp(m.GetExpires()),
	}
}

// EncodeReadOptions returns o as a message.
func EncodeReadOptions(o txn.ReadOptions) *pb.ReadOptions {
	return &pb.ReadOptions{Stale: o.Stale, At: uint64(o.At)}
}

// DecodeReadOptions undoes EncodeReadOptions.
func DecodeReadOptions(m *pb.ReadOptions) txn.ReadOptions {
	return txn.ReadOptions{Stale: m.GetStale(), At: txn.Timestamp(m.GetAt())}
}

// EncodeRange returns r as a message.
func EncodeRange(r txn.Range) *pb.ScanRequest {
	return &pb.ScanRequest{
		Prefix: []byte(r.Prefix), From: []byte(r.From), To: []byte(r.To),
		Limit: int64(r.Limit), Reverse: r.Reverse, Options: EncodeReadOptions(r.ReadOptions),
	}
}

// DecodeRange undoes EncodeRange.
func DecodeRange(m *pb.ScanRequest) txn.Range {
	return txn.Range{
		Prefix: string(m.Prefix), From: string(m.From), To: string(m.To),
		Limit: int(m.Limit), Reverse: m.Reverse, ReadOptions: DecodeReadOptions(m.Options),
	}
}

// DecodeKeyRange returns the range of an operation or a plan.
func DecodeKeyRange(m *pb.Range) txn.Range {
	return txn.Range{
		Prefix: string(m.GetPrefix()), From: string(m.GetFrom()), To: string(m.GetTo()),
		Limit: int(m.GetLimit()), Reverse: m.GetReverse(),
	}
}

// EncodePlan returns p as a message.
func EncodePlan(p txn.Plan) *pb.ExplainResponse {
	key := func(key string) []byte { return []byte(key) }
	bounds := func(r txn.Range) *pb.Range { return &pb.Range{From: []byte(r.From), To: []byte(r.To)} }
	return &pb.ExplainResponse{
		Vshards:     each(p.VShards, func(id int) uint32 { return uint32(id) }),
		Reads:       each(p.Reads, key),
		Writes:      each(p.Writes, key),
		ReadRanges:  each(p.ReadRanges, bounds),
		WriteRanges: each(p.WriteRanges, bounds),
		Predicted:   p.Predicted,
		Class:       text(p.Class),
	}
}

// DecodePlan undoes EncodePlan.
func DecodePlan(m *pb.ExplainResponse) txn.Plan {
	key := func(key []byte) string { return string(key) }
	return txn.Plan{
		VShards:     each(m.Vshards, func(id uint32) int { return int(id) }),
		Reads:       each(m.Reads, key),
		Writes:      each(m.Writes, key),
		ReadRanges:  each(m.ReadRanges, DecodeKeyRange),
		WriteRanges: each(m.WriteRanges, DecodeKeyRange),
		Predicted:   m.Predicted,
		Class:       m.Class,
	}
}

// present keeps an empty value apart from a missing one, which is nil.
func present(value []byte) []byte {
	if value == nil {
		return []byte{}
	}
	return value
}

func each[From, To any](from []From, convert func(From) To) []To {
	if len(from) == 0 {
		return nil
	}
	to := make([]To, len(from))
	for i, v := range from {
		to[i] = convert(v)
	}
	return to
}
