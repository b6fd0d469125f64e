package reader

import (
	"bytes"
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/errs"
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

// Snapshot is a span of the database at one timestamp, which it keeps readable
// until Close.
type Snapshot struct {
	reader  *Reader
	hold    hold
	span    vshard.Span
	at      uint64
	reverse bool
	limit   int
	// fixed is true if the timestamp is told to somebody, and so cannot move.
	fixed bool
	// began, if not 0, is a later time than at, by which some value may have
	// expired. The timestamp moves there if a row has.
	began uint64
	// stale is true if no leader was asked. torn is then set once a vShard without a
	// leader has proved so far behind that the others no longer have its timestamp.
	stale, torn bool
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

// Snapshot returns all stored keys as of now: every tenant's, and the
// deduplication entries.
func (rd *Reader) Snapshot(ctx context.Context) (*Snapshot, error) {
	return rd.snapshot(ctx, backupHolder)
}

func (rd *Reader) snapshot(ctx context.Context, holder string) (*Snapshot, error) {
	l, moment, err := rd.beginRead(ctx, txn.ReadOptions{})
	if err != nil {
		return nil, err
	}
	s := &Snapshot{reader: rd, fixed: true, hold: hold{holder: holder}}
	return s, s.begin(ctx, l.Routing.All(), vshard.Span{}, moment)
}

// At returns the timestamp.
func (s *Snapshot) At() uint64 { return s.at }

// VShards returns how many vShards it spans.
func (s *Snapshot) VShards() int { return len(s.cursors) }

// Close lets its versions go.
func (s *Snapshot) Close() {
	s.reader.holds.release(&s.hold)
	for _, c := range s.cursors {
		vshard.Recycle(c.page)
		c.page, c.rows = nil, nil
	}
}

// begin chooses the timestamp. The present is the highest of the vShards'
// clocks, which covers all that was acknowledged; for a stale read it is the
// lowest, which none has to wait for.
func (s *Snapshot) begin(ctx context.Context, groups []uint16, span vshard.Span, moment vshard.Moment) error {
	rd := s.reader
	s.span, s.at, s.stale = span, moment.At, moment.Stale
	rd.holds.take(&s.hold)
	queries := make([]query, len(groups))
	for i, group := range groups {
		queries[i] = query{group: group, Moment: moment, Fetch: vshard.Fetch{Span: span, Reverse: s.reverse, Sum: s.hold.holder == verifyHolder}}
		s.cursors = append(s.cursors, &cursor{query: queries[i], more: true})
	}
	if s.at == 0 && len(groups) > 0 {
		answers, err := rd.queryEach(ctx, queries)
		if err != nil {
			s.Close()
			return err
		}
		s.chooseTimestamp(answers, moment)
	}
	rd.holds.narrow(&s.hold, s.at)
	return nil
}

func (s *Snapshot) chooseTimestamp(answers []answer, moment vshard.Moment) {
	var nextExpiry uint64
	lowest, highest := answers[0].At, answers[0].At
	for _, a := range answers {
		lowest, highest = min(lowest, a.At), max(highest, a.At)
		nextExpiry = calvin.Sooner(nextExpiry, a.NextExpiry)
	}
	if s.at = highest; moment.Stale {
		s.at = lowest
	}
	if nextExpiry == 0 && !moment.Stale {
		return
	}
	switch now := s.reader.state.Now(); {
	case !s.reader.canTick(moment):
		s.hideBefore = now
	case nextExpiry > now || s.at >= now:
	case s.fixed:
		s.at = now
	default:
		s.began = now
	}
}

// advance moves the timestamp to when the scan began, for the sake of a row at
// key that had expired by then. That takes a tick of the clocks, which is a write.
// The rows before key have been yielded, so it moves only if they are the same
// there. If not, the row was alive while a write that changed them was under way.
func (s *Snapshot) advance(ctx context.Context, key []byte, yielded int) (moved bool, err error) {
	before, rest := vshard.Span{Lower: s.span.Lower, Upper: key}, vshard.Span{Lower: key, Upper: s.span.Upper}
	if s.reverse {
		before, rest = after(s.span, key, false), vshard.Span{Lower: s.span.Lower, Upper: append(slices.Clip(key), 0)}
	}
	later := &Snapshot{reader: s.reader, at: s.began}
	for _, c := range s.cursors {
		later.cursors = append(later.cursors, &cursor{query: query{group: c.group, Fetch: vshard.Fetch{Span: before}}})
	}
	s.began = 0
	if yielded > 0 {
		for row, err := range later.Rows(ctx) {
			if s.hold.use(); err != nil || row.Timestamp > s.at {
				return false, err
			}
			yielded--
		}
	}
	if yielded != 0 {
		return false, nil
	}
	s.at = later.at
	for _, c := range s.cursors {
		c.Span = rest
	}
	return true, nil
}

// queryEach is queryAll, without its cost where one query will do.
func (rd *Reader) queryEach(ctx context.Context, queries []query) ([]answer, error) {
	if len(queries) != 1 {
		return rd.queryAll(ctx, queries)
	}
	a, err := rd.query(ctx, queries[0])
	return []answer{a}, err
}

// fill fetches the next page of each of the cursors.
func (s *Snapshot) fill(ctx context.Context, cursors []*cursor, left int) error {
	if err := ctx.Err(); err != nil {
		return errs.Because(err, errs.Newf(txn.ErrUnavailable, "the scan was not finished: %v", err))
	}
	queries := make([]query, len(cursors))
	for i, c := range cursors {
		c.Moment, c.Bytes = vshard.Moment{At: s.at, Stale: s.torn}, max(scanBytes/len(s.cursors), minPageBytes)
		if c.Count = min(max(2*c.Count, firstPageRows), pageRows); left > 0 {
			c.Count = min(c.Count, left)
		}
		queries[i] = c.query
	}
	answers, err := s.reader.queryEach(ctx, queries)
	if err != nil {
		return s.reader.explainLapse(&s.hold, err)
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

// open fetches a page for every cursor, and returns those that have rows,
// sorted by their next.
func (s *Snapshot) open(ctx context.Context, left int) ([]*cursor, error) {
	err := s.fill(ctx, s.cursors, left)
	if s.stale && errors.Is(err, txn.ErrSnapshotTooOld) {
		// While every vShard has a leader, some replica has that timestamp.
		l := s.reader.state.Layout()
		s.at = s.reader.recent()
		s.torn = slices.ContainsFunc(s.cursors, func(c *cursor) bool { return l.Leader(c.group).Node == 0 })
		if s.torn {
			s.reader.state.Logger.Warn("a stale scan is not of one moment: a vShard is further behind than the retention")
		}
		err = s.fill(ctx, s.cursors, left)
	}
	open := slices.DeleteFunc(slices.Clone(s.cursors), func(c *cursor) bool { return len(c.rows) == 0 })
	slices.SortStableFunc(open, s.order)
	return open, err
}

func (s *Snapshot) order(a, b *cursor) int {
	if s.reverse {
		a, b = b, a
	}
	return bytes.Compare(a.rows[0].Key, b.rows[0].Key)
}

// Rows yields the live rows in the order of their keys. It can be used once.
// A row is valid until the next, and its key and value for good.
func (s *Snapshot) Rows(ctx context.Context) iter.Seq2[*vshard.Row, error] {
	return func(yield func(*vshard.Row, error) bool) {
		if err := s.merge(ctx, func(row *vshard.Row) bool { return yield(row, nil) }); err != nil {
			yield(nil, err)
		}
	}
}

func (s *Snapshot) merge(ctx context.Context, yield func(*vshard.Row) bool) error {
	yielded := 0
	open, err := s.open(ctx, s.limit)
	for err == nil && len(open) > 0 {
		c := open[0]
		row := &c.rows[0]
		if !row.Live(s.began) {
			var moved bool
			if moved, err = s.advance(ctx, row.Key, yielded); moved {
				open, err = s.open(ctx, s.limit-yielded)
			}
			continue
		}
		if s.hold.use(); row.Live(s.hideBefore) {
			yielded++
			if !yield(row) || yielded == s.limit {
				return nil
			}
		}
		if c.rows = c.rows[1:]; len(c.rows) == 0 && c.more {
			err = s.fill(ctx, open[:1], s.limit-yielded)
		}
		if len(c.rows) == 0 {
			open = open[1:]
		} else if at, _ := slices.BinarySearchFunc(open[1:], c, s.order); at > 0 {
			copy(open, open[1:at+1])
			open[at] = c
		}
	}
	return err
}
