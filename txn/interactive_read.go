package txn

import (
	"errors"
	"iter"
	"math"
	"slices"
	"strings"

	"github.com/ordaindb/ordain/internal/platform/escape"
)

// Get returns the value of key, or ErrNotFound.
func (tx *Tx) Get(key string) ([]byte, error) {
	if err := tx.usable(key); err != nil {
		return nil, err
	}
	c, changed := tx.writes[key]
	switch c.kind {
	case deleted:
		return nil, &Error{Reason: ErrNotFound, Key: key, Message: "no value at the key " + escape.String(key)}
	case stored:
		return []byte(c.value), nil
	default:
	}
	item, err := tx.db.Read(tx.ctx, key, ReadOptions{At: tx.at})
	if err != nil && !errors.Is(err, ErrNotFound) {
		return nil, err
	}
	if tx.validates() {
		tx.keys[key] = err == nil
	}
	if changed {
		return c.over(key, item.Value, err == nil)
	}
	return item.Value, err
}

// rangeRead is the part of a range that a scan has covered, by From and To, and
// how many stored rows that has.
type rangeRead struct {
	Range
	rows int
}

// Scan yields the items in r, whose ReadOptions have no effect. Only the part
// of r that the loop gets to is validated, and writes that the loop makes are
// not seen by it. An item that the transaction wrote has no timestamps.
func (tx *Tx) Scan(r Range) iter.Seq2[Item, error] {
	return func(yield func(Item, error) bool) {
		lower, upper := r.bounds()
		if err := tx.usable(lower); err != nil {
			yield(Item{}, err)
			return
		}
		s := merge{tx: tx, reverse: r.Reverse, left: r.Limit, yield: yield, whole: Range{From: lower, To: upper}}
		s.findOwn()
		asked := r
		if asked.ReadOptions = (ReadOptions{At: tx.at}); r.Limit > 0 {
			asked.Limit = min(r.Limit, math.MaxInt32-len(s.own)) + len(s.own)
		}
		for item, err := range tx.db.Scan(tx.ctx, asked) {
			if err != nil {
				yield(Item{}, err)
				return
			}
			if !s.takeStored(item) {
				return
			}
		}
		for len(s.own) > 0 {
			if !s.takeOwn(Item{}, false) {
				return
			}
		}
		s.cover(s.whole)
	}
}

// merge lays a transaction's own writes over a scan.
type merge struct {
	tx      *Tx
	whole   Range
	reverse bool
	left    int
	yield   func(Item, error) bool
	// own has the writes in the range that are yet to come, in the scan's order.
	own []ownWrite
	// rows counts the stored rows so far.
	rows int
	read *rangeRead
}

type ownWrite struct {
	key string
	change
}

func (s *merge) order(a, b string) int {
	if s.reverse {
		return strings.Compare(b, a)
	}
	return strings.Compare(a, b)
}

func (s *merge) findOwn() {
	for key, c := range s.tx.writes {
		if key >= s.whole.From && (s.whole.To == "" || key < s.whole.To) {
			s.own = append(s.own, ownWrite{key: key, change: c})
		}
	}
	slices.SortFunc(s.own, func(a, b ownWrite) int { return s.order(a.key, b.key) })
}

// takeStored, takeOwn and offer report whether the scan goes on.
func (s *merge) takeStored(item Item) bool {
	for len(s.own) > 0 && s.order(s.own[0].key, item.Key) < 0 {
		if !s.takeOwn(Item{}, false) {
			return false
		}
	}
	if s.rows++; len(s.own) > 0 && s.own[0].key == item.Key {
		return s.takeOwn(item, true)
	}
	return s.offer(item, nil)
}

func (s *merge) takeOwn(old Item, found bool) bool {
	w := s.own[0]
	if s.own = s.own[1:]; w.kind == deleted {
		return true
	}
	value, err := w.over(w.key, old.Value, found)
	return s.offer(Item{Key: w.key, Value: value}, err)
}

func (s *merge) offer(item Item, err error) bool {
	if s.reverse {
		s.cover(Range{From: item.Key, To: s.whole.To})
	} else {
		s.cover(Range{From: s.whole.From, To: item.Key + "\x00"})
	}
	s.left--
	return s.yield(item, err) && err == nil && s.left != 0
}

// cover comes before the caller sees a row, since it may commit there and then.
func (s *merge) cover(r Range) {
	if !s.tx.validates() {
		return
	}
	if s.read == nil {
		s.read = &rangeRead{}
		s.tx.ranges = append(s.tx.ranges, s.read)
	}
	*s.read = rangeRead{Range: r, rows: s.rows}
}
