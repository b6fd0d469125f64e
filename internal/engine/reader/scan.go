package reader

import (
	"bytes"
	"context"
	"iter"
	"unsafe"

	"github.com/ordaindb/ordain/internal/engine/caller"
	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

// Scan yields the items in r, all as of one timestamp.
func (rd *Reader) Scan(ctx context.Context, r txn.Range) iter.Seq2[txn.Item, error] {
	return func(yield func(txn.Item, error) bool) {
		s, err := rd.beginScan(ctx, r)
		if err != nil {
			yield(txn.Item{}, err)
			return
		}
		defer s.Close()
		for row, err := range s.Rows(ctx) {
			if err != nil {
				yield(txn.Item{}, err)
				return
			}
			// The page was made for this scan, and no value reaches into a key.
			key := row.Key[1+int(row.Key[0]):]
			if !yield(item(unsafe.String(unsafe.SliceData(key), len(key)), row), nil) {
				return
			}
		}
	}
}

func (rd *Reader) beginScan(ctx context.Context, r txn.Range) (*Snapshot, error) {
	if r.Limit < 0 {
		return nil, errs.Newf(txn.ErrInvalidArgument, "the limit %d is negative", r.Limit)
	}
	if size := max(len(r.Prefix), len(r.From), len(r.To)); size > txn.MaxKeySize+1 {
		return nil, errs.Newf(txn.ErrKeyTooLarge, "a bound of the scan has %d bytes, and the limit for a key is %d", size, txn.MaxKeySize)
	}
	l, moment, err := rd.beginRead(ctx, r.ReadOptions)
	if err != nil {
		return nil, err
	}
	tenant, err := caller.Of(ctx).StoredTenant()
	if err != nil {
		return nil, err
	}
	var span vshard.Span
	lower, upper := keyspace.Bounds(r.Prefix, r.From, r.To)
	span.Lower, span.Upper = keyspace.StoredBounds(tenant, lower, upper)
	s := &Snapshot{reader: rd, reverse: r.Reverse, limit: r.Limit, hold: hold{holder: scanHolder, tenant: tenant}}
	return s, s.begin(ctx, ownersOf(span, l.Routing), span, moment)
}

// ownersOf returns the vShards that may hold keys of a span within one tenant.
func ownersOf(span vshard.Span, routes *routing.Table) []uint16 {
	if bytes.Compare(span.Lower, span.Upper) >= 0 {
		return nil
	}
	start := 1 + int(span.Lower[0])
	r := program.Range{Lower: span.Lower[start:]}
	if bytes.HasPrefix(span.Upper, span.Lower[:start]) {
		r.Upper = span.Upper[start:]
	}
	return routes.AddOwners(nil, r.Lower, r.Upper)
}
