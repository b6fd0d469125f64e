package node

import (
	"bytes"
	"context"
	"iter"
	"slices"
	"unsafe"

	"github.com/ordaindb/ordain/internal/keyspace"
	"github.com/ordaindb/ordain/internal/program"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
)

const (
	// A scan's pages start small, for a caller that stops early, and grow.
	firstPageRows = 128
	pageRows      = 4096
	// scanBytes is shared by the pages that a scan has of its vShards.
	scanBytes    = 1 << 20
	minPageBytes = 16 << 10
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
	s := &Snapshot{node: n, reverse: r.Reverse, limit: r.Limit}
	return s, s.begin(ctx, ownersOf(span, l.VShards), span, moment)
}

// ownersOf returns the vShards that may hold keys of a span within one tenant.
func ownersOf(span vshard.Span, vShards int) []uint16 {
	if bytes.Compare(span.Lower, span.Upper) >= 0 {
		return nil
	}
	start := 1 + int(span.Lower[0])
	r := program.Range{Lower: span.Lower[start:]}
	if bytes.HasPrefix(span.Upper, span.Lower[:start]) {
		r.Upper = span.Upper[start:]
	}
	return r.AddOwners(nil, vShards)
}

func allVShards(l *layout) []uint16 {
	groups := make([]uint16, l.VShards)
	for i := range groups {
		groups[i] = uint16(i)
	}
	return groups
}

// Snapshot is a span of the database at one timestamp, which it keeps readable
// until Close.
type Snapshot struct {
	node    *Node
	hold    uint64
	at      uint64
	reverse bool
	limit   int
	// hideBefore, if not 0, is a time by which values count as expired.
	hideBefore uint64
	cursors    []*cursor
}

// cursor is the rest of one vShard's part of a Snapshot.
type cursor struct {
	query
	// rows is what is left of page.
	page, rows []vshard.Row
	more       bool
}

// Snapshot returns all stored keys as of now: every tenant's, and the records
// of idempotency keys and sessions.
func (n *Node) Snapshot(ctx context.Context) (*Snapshot, error) {
	l, moment, err := n.beginRead(ctx, txn.ReadOptions{})
	if err != nil {
		return nil, err
	}
	s := &Snapshot{node: n}
	return s, s.begin(ctx, allVShards(l), vshard.Span{}, moment)
}

// At returns the timestamp.
func (s *Snapshot) At() uint64 { return s.at }

// VShards returns how many vShards it spans.
func (s *Snapshot) VShards() int { return len(s.cursors) }

// Close lets its versions go.
func (s *Snapshot) Close() {
	s.node.holds.release(s.hold)
	for _, c := range s.cursors {
		vshard.Recycle(c.page)
		c.page, c.rows = nil, nil
	}
}

// begin chooses the timestamp. The present is the highest of the vShards'
// clocks, which covers all that was acknowledged; for a stale read it is the
// lowest, which none has to wait for.
func (s *Snapshot) begin(ctx context.Context, groups []uint16, span vshard.Span, moment vshard.Moment) error {
	n := s.node
	s.hold, s.at = n.holds.take(), moment.At
	queries := make([]query, len(groups))
	for i, group := range groups {
		queries[i] = query{group: group, Moment: moment, Fetch: vshard.Fetch{Span: span, Reverse: s.reverse}}
		s.cursors = append(s.cursors, &cursor{query: queries[i], more: true})
	}
	if s.at == 0 && len(groups) > 0 {
		answers, err := n.queryEach(ctx, queries)
		if err != nil {
			s.Close()
			return err
		}
		s.chooseTimestamp(answers, moment)
	}
	n.holds.narrow(s.hold, s.at)
	return nil
}

func (s *Snapshot) chooseTimestamp(answers []answer, moment vshard.Moment) {
	var nextExpiry uint64
	s.at = answers[0].At
	for _, a := range answers {
		if moment.Stale == (a.At < s.at) {
			s.at = a.At
		}
		if a.NextExpiry != 0 && (nextExpiry == 0 || a.NextExpiry < nextExpiry) {
			nextExpiry = a.NextExpiry
		}
	}
	if nextExpiry == 0 && !moment.Stale {
		return
	}
	if now := s.node.now(); !s.node.canTick(moment) {
		s.hideBefore = now
	} else if nextExpiry <= now {
		s.at = max(s.at, now)
	}
}

// queryEach is queryAll, without its cost where one query will do.
func (n *Node) queryEach(ctx context.Context, queries []query) ([]answer, error) {
	if len(queries) != 1 {
		return n.queryAll(ctx, queries)
	}
	a, err := n.query(ctx, queries[0])
	return []answer{a}, err
}

// fill fetches the next page of each of the cursors.
func (s *Snapshot) fill(ctx context.Context, cursors []*cursor, left int) error {
	if err := ctx.Err(); err != nil {
		return because(err, failf(txn.ErrUnavailable, "the scan was not finished: %v", err))
	}
	queries := make([]query, len(cursors))
	for i, c := range cursors {
		c.Moment, c.Bytes = vshard.Moment{At: s.at}, max(scanBytes/len(s.cursors), minPageBytes)
		if c.Count = min(max(2*c.Count, firstPageRows), pageRows); left > 0 {
			c.Count = min(c.Count, left)
		}
		queries[i] = c.query
	}
	answers, err := s.node.queryEach(ctx, queries)
	if err != nil {
		return err
	}
	for i, c := range cursors {
		vshard.Recycle(c.page)
		if c.page, c.rows, c.more = answers[i].Rows, answers[i].Rows, answers[i].More; c.more {
			c.Span = after(c.Span, c.rows[len(c.rows)-1].Key, s.reverse)
		}
	}
	return nil
}

// after returns what is left of span once key has been read.
func after(span vshard.Span, key []byte, reverse bool) vshard.Span {
	if reverse {
		return vshard.Span{Lower: span.Lower, Upper: bytes.Clone(key)}
	}
	return vshard.Span{Lower: append(slices.Clip(key), 0), Upper: span.Upper}
}

// Rows yields the live rows in the order of their keys. It can be used once.
// A row is valid until the next, and its key and value for good.
func (s *Snapshot) Rows(ctx context.Context) iter.Seq2[*vshard.Row, error] {
	order := func(a, b *cursor) int {
		if s.reverse {
			a, b = b, a
		}
		return bytes.Compare(a.rows[0].Key, b.rows[0].Key)
	}
	return func(yield func(*vshard.Row, error) bool) {
		left := s.limit
		if err := s.fill(ctx, s.cursors, left); err != nil {
			yield(nil, err)
			return
		}
		// open is sorted by the next row of each.
		open := slices.DeleteFunc(slices.Clone(s.cursors), func(c *cursor) bool { return len(c.rows) == 0 })
		slices.SortStableFunc(open, order)
		for len(open) > 0 {
			c := open[0]
			if row := &c.rows[0]; row.Live(s.hideBefore) {
				if left--; !yield(row, nil) || left == 0 {
					return
				}
			}
			if c.rows = c.rows[1:]; len(c.rows) == 0 && c.more {
				if err := s.fill(ctx, open[:1], left); err != nil {
					yield(nil, err)
					return
				}
			}
			if len(c.rows) == 0 {
				open = open[1:]
			} else if at, _ := slices.BinarySearchFunc(open[1:], c, order); at > 0 {
				copy(open, open[1:at+1])
				open[at] = c
			}
		}
	}
}
