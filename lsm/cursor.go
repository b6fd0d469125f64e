package lsm

import (
	"bytes"
	"errors"
	"slices"

	"github.com/cockroachdb/pebble/v2/sstable/rowblk"

	"github.com/ordaindb/ordain/internal/platform/fault"
)

const maxReadAhead = 256 << 10

// cursor walks the entries of a run, in either direction.
type cursor struct {
	tables run
	// lower and upper only save reads: entries outside them may still appear.
	lower, upper []byte
	// bulk is for compaction: the cache is left alone, and an entry's pack is
	// valid only until the cursor moves.
	bulk bool
	// allowance is that of the scan which the cursor is part of, and nil if bulk.
	allowance *allowance
	// salvage, if set, is told of damaged parts, which are then skipped.
	salvage func(part, *fault.Corruption)

	// The current entry, if valid.
	valid  bool
	key    []byte
	oldest uint64
	pack   []byte
	err    error

	// at is the open block, or has only a table and an index if that is nil.
	at     part
	data   []byte
	nth    int
	rows   rowblk.Iter
	target []byte

	window      []byte
	windowStart int64
	readAhead   int64
	scratch     []byte
	hits        int64
	misses      int64
}

// seekGE moves to the first entry at or after key and timestamp.
func (c *cursor) seekGE(key []byte, timestamp uint64) {
	c.target = appendEntryKey(c.target[:0], key, timestamp)
	c.forward(c.tables.search(c.target), 0, c.target)
}

// seekLT moves to the last entry of the last key below key.
func (c *cursor) seekLT(key []byte) {
	c.target = appendEntryKey(c.target[:0], key, Latest)
	nth := c.tables.search(c.target)
	if nth == len(c.tables) || bytes.Compare(c.tables[nth].smallest(), key) >= 0 {
		nth--
	}
	c.backward(nth, maxBlockSize, c.target)
}

func (c *cursor) last() { c.backward(len(c.tables)-1, maxBlockSize, nil) }

func (c *cursor) next() {
	if c.rows.Next() == nil {
		c.forward(c.nth, c.at.block+1, nil)
		return
	}
	c.settle()
}

func (c *cursor) prev() {
	if c.rows.Prev() == nil {
		c.backward(c.nth, c.at.block-1, nil)
		return
	}
	c.settle()
}

func (c *cursor) on(key []byte) bool { return c.valid && bytes.Equal(c.key, key) }

func (c *cursor) settle() {
	kv := c.rows.KV()
	c.valid, c.key, c.oldest, c.pack = true, userKey(kv.K.UserKey), entryTimestamp(kv.K.UserKey), kv.InPlaceValue()
}

// forward finds the first entry from the given table and block on, or the
// first that is not below target if there is one.
func (c *cursor) forward(nth, block int, target []byte) {
	c.valid = false
	for ; nth < len(c.tables) && c.err == nil; nth, block = nth+1, 0 {
		x := c.openTable(nth)
		if x == nil {
			continue
		}
		if target != nil {
			block = x.search(target)
		}
		for ; block < len(x.blocks) && c.err == nil; block++ {
			if c.upper != nil && block > 0 && bytes.Compare(userKey(x.separator(block-1)), c.upper) >= 0 {
				return
			}
			if !c.openBlock(block) {
				continue
			}
			if (target == nil && c.rows.First() != nil) || (target != nil && c.rows.SeekGE(target, 0) != nil) {
				c.settle()
				return
			}
		}
	}
}

// backward is the mirror of forward, and finds an entry below target.
func (c *cursor) backward(nth, block int, target []byte) {
	c.valid = false
	for ; nth >= 0 && c.err == nil; nth, block = nth-1, maxBlockSize {
		x := c.openTable(nth)
		if x == nil {
			continue
		}
		if target != nil {
			block = x.search(target)
		}
		for block = min(block, len(x.blocks)-1); block >= 0 && c.err == nil; block-- {
			if bytes.Compare(userKey(x.separator(block)), c.lower) < 0 {
				return
			}
			if !c.openBlock(block) {
				continue
			}
			if (target == nil && c.rows.Last() != nil) || (target != nil && c.rows.SeekLT(target, 0) != nil) {
				c.settle()
				return
			}
		}
	}
}

func (c *cursor) openTable(nth int) *index {
	t := c.tables[nth]
	if c.at.table == t {
		return c.at.index.index
	}
	if c.at.table != nil && !c.bulk && c.allowance.isSpent() {
		t.store.budget.cache.dropUnused(c.at.index)
	}
	p := part{table: t, block: indexPart}
	e := c.lookUp(p)
	if e == nil {
		var err error
		if e, err = c.readIndex(p); err != nil {
			c.fail(p, err)
			return nil
		}
	}
	c.nth, c.at, c.data, c.window = nth, part{table: t, index: e}, nil, c.window[:0]
	return e.index
}

func (c *cursor) readIndex(p part) (*cached, error) {
	t := p.table
	e, err := p.read()
	if c.salvage != nil && asCorruption(err) != nil {
		// The damage may lie only in what follows the index.
		raw := make([]byte, t.indexEnd-t.indexStart)
		if err := t.readAt(raw, t.indexStart); err != nil {
			return nil, err
		}
		return t.decodeIndex(raw)
	}
	switch cache := &t.store.budget.cache; {
	case err != nil || c.bulk:
		return e, err
	case c.allowance.isSpent():
		// The scan's next page needs the index too. openTable drops it again.
		return cache.addWithLife(p, e, 0), nil
	default:
		c.allowance.added += e.cost()
		return cache.add(p, e), nil
	}
}

func (c *cursor) openBlock(block int) bool {
	if c.data != nil && c.at.block == block {
		return true
	}
	p := c.at
	p.block = block
	var err error
	if e := c.lookUp(p); e != nil {
		c.data = e.data
	} else if c.data, err = c.readBlock(p); err != nil {
		c.fail(p, err)
		return false
	}
	c.at = p
	openRows(&c.rows, c.data)
	return true
}

func (c *cursor) lookUp(p part) *cached {
	if c.bulk {
		return p.slot().Load()
	}
	var e *cached
	if c.allowance.isSpent() {
		e = p.slot().Load() // That a long scan comes by does not make a part hot.
	} else {
		e = p.peek()
	}
	if e == nil {
		c.misses++
	} else {
		c.hits++
	}
	return e
}

func (c *cursor) readBlock(p part) ([]byte, error) {
	start, end := p.extent()
	if start < c.windowStart || end > c.windowStart+int64(len(c.window)) {
		if err := c.fillWindow(p.table, start, end); err != nil {
			return nil, err
		}
	}
	raw := c.window[start-c.windowStart : end-c.windowStart]
	if c.bulk {
		return p.contents(raw, &c.scratch)
	}
	e, err := p.decode(bytes.Clone(raw))
	if err != nil {
		return nil, err
	}
	if !c.allowance.isSpent() {
		c.allowance.added += e.cost()
		e = p.table.store.budget.cache.add(p, e)
	}
	return e.data, nil
}

// fillWindow reads from start to end, and further in the direction of travel
// the longer that the reads have been adjacent.
func (c *cursor) fillWindow(t *table, start, end int64) error {
	windowEnd := c.windowStart + int64(len(c.window))
	continued := len(c.window) > 0
	// A scan that enters the next table keeps its pace.
	entered := !continued && c.readAhead > 0
	grown := min(2*c.readAhead+blockSize, maxReadAhead)
	switch {
	case c.bulk:
		end = min(max(end, start+maxReadAhead), t.filterStart)
	case c.salvage != nil:
		// A failed read must cost only the block that it was for.
	case continued && start >= c.windowStart && start <= windowEnd, entered && start == 0:
		c.readAhead, end = grown, min(end+c.readAhead, t.filterStart)
	case continued && end >= c.windowStart && end <= windowEnd, entered && end == t.filterStart:
		c.readAhead, start = grown, max(start-c.readAhead, 0)
	default:
		c.readAhead = 0
	}
	c.window, c.windowStart = slices.Grow(c.window[:0], int(end-start))[:end-start], start
	err := t.readAt(c.window, start)
	if err != nil {
		c.window = c.window[:0]
	}
	return err
}

func (c *cursor) fail(p part, err error) {
	if damage := asCorruption(err); damage != nil && c.salvage != nil {
		c.salvage(p, damage)
		return
	}
	c.valid, c.err = false, err
}

// checkPack fails the cursor if r has found the current pack malformed.
func (c *cursor) checkPack(r *packReader) bool {
	if r.bad {
		c.fail(c.at, c.at.damaged("malformed entry"))
	}
	return !r.bad
}

func asCorruption(err error) *fault.Corruption {
	damage, _ := errors.AsType[*fault.Corruption](err)
	return damage
}
