package node

import (
	"bytes"
	"context"
	"iter"
	"unsafe"

	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

// Scan yields the items in r, all as of one timestamp.
func (n *Node) Scan(ctx context.Context, r txn.Range) iter.Seq2[txn.Item, error] {
	return func(yield func(txn.Item, error) bool) {
		s, err := n.beginScan(ctx, r)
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

func (n *Node) beginScan(ctx context.Context, r txn.Range) (*Snapshot, error) {
	if r.Limit < 0 {
		return nil, failf(txn.ErrInvalidArgument, "the limit %d is negative", r.Limit)
	}
	if size := max(len(r.Prefix), len(r.From), len(r.To)); size > txn.MaxKeySize+1 {
		return nil, failf(txn.ErrKeyTooLarge, "a bound of the scan has %d bytes, and the limit for a key is %d", size, txn.MaxKeySize)
	}
	l, moment, err := n.beginRead(ctx, r.ReadOptions)
	if err != nil {
		return nil, err
	}
	tenant, err := tenantOf(CallerOf(ctx))
	if err != nil {
		return nil, err
	}
	var span vshard.Span
	lower, upper := keyspace.Bounds(r.Prefix, r.From, r.To)
	span.Lower, span.Upper = keyspace.StoredBounds(tenant, lower, upper)
	s := &Snapshot{node: n, reverse: r.Reverse, limit: r.Limit, hold: hold{holder: scanHolder, tenant: tenant}}
	return s, s.begin(ctx, ownersOf(span, l.routes), span, moment)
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
