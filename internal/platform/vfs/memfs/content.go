package memfs

import (
	"iter"
	"slices"
)

const (
	sectorSize     = 512
	sectorsPerPage = 8
	pageSize       = sectorSize * sectorsPerPage
)

// block is never changed once a page refers to it. nil stands for zeros.
type block *[pageSize]byte

func copyOf(b block) block {
	c := new([pageSize]byte)
	if b != nil {
		*c = *b
	}
	return c
}

// blend returns base with the sectors in mask taken from top.
func blend(base, top block, mask uint8) block {
	switch {
	case mask == 0 || base == top:
		return base
	case mask == 0xff:
		return top
	case top == nil:
		top = copyOf(nil)
	}
	b := copyOf(base)
	for s := range sectorsPerPage {
		if mask&(1<<s) != 0 {
			copy(b[s*sectorSize:(s+1)*sectorSize], top[s*sectorSize:])
		}
	}
	return b
}

type page struct {
	visible, durable block
	// dirty marks the sectors that the next sync writes. Where a sync failed
	// the two blocks differ with no mark, as in Linux's page cache.
	dirty uint8
}

// content is the data of one file.
type content struct {
	pages             []page
	shared            bool // Another FS holds pages too.
	size, durableSize int64
}

// span is the part of a range of bytes that lies in one page.
type span struct{ page, from, to int }

func (s span) sectors() uint8 {
	first, last := s.from/sectorSize, (s.to-1)/sectorSize
	return uint8(1<<(last+1) - 1<<first)
}

func spans(off, end int64) iter.Seq[span] {
	return func(yield func(span) bool) {
		for off < end {
			from := off % pageSize
			n := min(pageSize-from, end-off)
			if !yield(span{int(off / pageSize), int(from), int(from + n)}) {
				return
			}
			off += n
		}
	}
}

func pagesFor(size int64) int { return int((size + pageSize - 1) / pageSize) }

func (c *content) own() {
	if c.shared {
		c.pages, c.shared = slices.Clone(c.pages), false
	}
}

func (c *content) read(p []byte, off int64) (n int) {
	for s := range spans(off, min(off+int64(len(p)), c.size)) {
		part := p[n : n+s.to-s.from]
		if b := c.pages[s.page].visible; b != nil {
			copy(part, b[s.from:])
		} else {
			clear(part)
		}
		n += len(part)
	}
	return n
}

func (c *content) write(p []byte, off int64) {
	c.own()
	end := off + int64(len(p))
	c.size = max(c.size, end)
	for len(c.pages) < pagesFor(end) {
		c.pages = append(c.pages, page{})
	}
	for s := range spans(off, end) {
		pg := &c.pages[s.page]
		pg.visible = copyOf(pg.visible)
		p = p[copy(pg.visible[s.from:s.to], p):]
		pg.dirty |= s.sectors()
	}
}

func (c *content) empty() {
	c.own()
	c.size = 0
	for i := range c.pages {
		c.pages[i].visible, c.pages[i].dirty = nil, 0xff
	}
}

// flush ends the dirtiness of a range, whether or not it reached the disk.
func (c *content) flush(off, end int64, reached bool) {
	c.own()
	end = min(end, int64(len(c.pages))*pageSize)
	for s := range spans(off, end) {
		pg := &c.pages[s.page]
		mask := pg.dirty & s.sectors()
		pg.dirty &^= mask
		if reached {
			pg.durable = blend(pg.durable, pg.visible, mask)
			if pg.durable != nil && pg.visible != nil && *pg.durable == *pg.visible {
				pg.durable = pg.visible
			}
		}
	}
	if reached {
		c.durableSize = max(c.durableSize, min(end, c.size))
	}
}

func (c *content) flushAll(reached bool) {
	c.flush(0, int64(len(c.pages))*pageSize, reached)
	if reached {
		c.durableSize = c.size
		c.pages = c.pages[:pagesFor(c.size)]
	}
}

func (c *content) share() content {
	c.shared = true
	return *c
}

// afterCut returns what a power cut leaves of the file.
func (c *content) afterCut(cut *powerCut) content {
	left := c.share()
	left.size = cut.size(c.durableSize, c.size)
	left.durableSize = left.size
	left.pages = left.pages[:pagesFor(left.size)]
	for i, pg := range c.pages[:len(left.pages)] {
		if pg.visible != pg.durable {
			b := blend(pg.durable, pg.visible, cut.sectors())
			left.own()
			left.pages[i] = page{visible: b, durable: b}
		}
	}
	if tail := left.size % pageSize; tail != 0 && c.size != c.durableSize {
		left.own()
		b := copyOf(left.pages[len(left.pages)-1].visible)
		clear(b[tail:])
		left.pages[len(left.pages)-1] = page{visible: b, durable: b}
	}
	return left
}
