package wal

import (
	"fmt"
	"slices"

	"github.com/ordaindb/ordain/internal/platform/vfs"
)

// scanner reads a log for both Open and Inspect. It follows the chain of
// batches as far as that goes, searches every block beyond for proof that it
// should have gone further, and gives the result.
type scanner struct {
	fs      vfs.FS
	dir     string
	visitor Visitor
	report  Report

	control       control
	intactCopies  [2]bool
	controlDamage *CorruptionError
	segments      []surveyed
	leftovers     []uint64
	// heads finds the segment whose first batch continues from a link.
	heads map[link]int

	window   window
	unpacker unpacker
	records  []Record

	// tail follows the last good batch, which is in tailSegment.
	tail        link
	tailSegment uint64
	// active is the index of the segment that the chain has reached.
	active int
	// unproved are the good batches that nothing shows to have been durable.
	unproved []found
	// beyond are the batches that begin after the end of the chain.
	beyond []found
}

type found struct {
	batchHeader
	segment *segment
	offset  int64
	intact  bool
}

func (s *scanner) scan() error {
	defer s.window.close()
	if err := s.survey(); err != nil {
		return err
	}
	s.tail, s.report.Acknowledged = s.control.start, s.control.durable
	s.indexHeads()
	following := s.controlDamage == nil
	for i, seg := range s.segments {
		following = following && (seg.damage == nil || seg.damage.Offset > 0)
		if seg.missing {
			continue
		}
		err := s.open(seg.segment)
		if err == nil && s.visitor.Segment != nil {
			err = s.visitor.Segment(SegmentInfo{File: s.window.path, Number: seg.number, Size: seg.size})
		}
		if err == nil && following {
			following, err = s.follow(i)
		}
		// A seal says where the log ends, so there is nothing to look for.
		if err == nil && !following && (s.control.sealed == 0 || s.tail.next <= s.control.durable) {
			err = s.search(seg.segment)
		}
		if err != nil {
			return err
		}
	}
	s.judge()
	return s.salvage()
}

func (s *scanner) open(seg *segment) error {
	return s.window.open(s.fs, s.dir, s.control.salt, seg.number, seg.size)
}

// indexHeads fills heads. Several batches can continue from one link, if
// recovery dropped one and the next run wrote its own elsewhere. The one of
// the latest run counts.
func (s *scanner) indexHeads() {
	s.heads = map[link]int{}
	for i, seg := range s.segments {
		if !seg.hasHead || !s.control.admits(&seg.head) {
			continue
		}
		if rival, ok := s.heads[seg.head.from]; !ok || s.segments[rival].head.run < seg.head.run {
			s.heads[seg.head.from] = i
		}
	}
}

// follow takes the chain through segment i, and reports whether it goes on in a later one.
func (s *scanner) follow(i int) (bool, error) {
	seg := s.segments[i].segment
	s.active = i
	for {
		h, here, err := s.window.header(seg.end())
		if err != nil {
			return false, err
		}
		here = here && h.from == s.tail && s.control.admits(&h)
		if later, ok := s.heads[s.tail]; ok && later > i && (!here || s.segments[later].head.run > h.run) {
			seg.after = s.tail
			return true, nil
		}
		if !here {
			return false, nil
		}
		b := found{batchHeader: h, segment: seg, offset: seg.end()}
		bytes, err := s.window.batch(b.offset, &h)
		if bytes == nil {
			return false, err
		}
		if ok, err := s.visit(s.visitor.Batch, &b, bytes); !ok {
			return false, err
		}
		seg.add(&h)
		s.tail, s.tailSegment = h.after(), seg.number
		s.report.Acknowledged = max(s.report.Acknowledged, h.durable)
		s.unproved = append(s.unproved, b)
		s.unproved = slices.DeleteFunc(s.unproved, func(b found) bool { return b.last() <= s.report.Acknowledged })
	}
}

// visit hands a batch to a visitor, if any. It reports false, with no error,
// for a payload that is not made of records.
func (s *scanner) visit(visitor func(BatchInfo, []Record) error, b *found, bytes []byte) (bool, error) {
	payload, ok := s.unpacker.payload(&b.batchHeader, bytes)
	if !ok || visitor == nil {
		return ok, nil
	}
	s.records = s.records[:0]
	for p := b.from.next; p <= b.last(); p++ {
		r := Record{Position: p}
		r.Data, payload, _ = nextRecord(payload)
		s.records = append(s.records, r)
	}
	err := visitor(BatchInfo{
		File: s.window.path, Offset: b.offset,
		First: b.from.next, Last: b.last(), Durable: b.durable,
		Size: b.size(), RawSize: int(b.rawSize), StoredSize: int(b.storedSize),
		Compression: [...]string{"none", "s2"}[b.codec],
	}, s.records)
	return err == nil, err
}

// search tries every block of a segment that the chain did not reach.
func (s *scanner) search(seg *segment) error {
	for offset := seg.end(); offset < s.window.limit; offset += blockSize {
		h, ok, err := s.window.header(offset)
		if err != nil {
			return err
		}
		if !ok || h.from.next < s.tail.next || !s.control.admits(&h) {
			continue
		}
		bytes, err := s.window.batch(offset, &h)
		if err != nil {
			return err
		}
		b := found{batchHeader: h, segment: seg, offset: offset}
		if bytes != nil {
			_, b.intact = s.unpacker.payload(&h, bytes)
			offset += int64(h.size() - blockSize)
		}
		s.beyond = append(s.beyond, b)
		s.report.Acknowledged = max(s.report.Acknowledged, h.durable)
	}
	return nil
}

func (s *scanner) judge() {
	r := &s.report
	r.First, r.LastGood, r.Sealed = s.control.start.next, s.tail.next-1, s.control.sealed != 0
	number, offset := s.breakPoint()
	if len(s.segments) > 0 {
		r.File, r.Offset = segmentPath(s.dir, number), offset
	}
	if r.Acknowledged > r.LastGood {
		cause := fmt.Sprintf("no intact batch follows record %d, and the log was acknowledged up to %d", r.LastGood, r.Acknowledged)
		r.Corruption = &CorruptionError{File: segmentPath(s.dir, number), Offset: offset, Cause: cause}
	}
	for _, seg := range s.segments {
		if seg.damage != nil && (r.Corruption == nil || seg.number <= number) {
			r.Corruption = seg.damage
			break
		}
	}
	if s.controlDamage != nil {
		r.Corruption = s.controlDamage
	}
	if r.Corruption != nil {
		r.End, r.File, r.Offset = Corrupt, r.Corruption.File, r.Corruption.Offset
	} else if len(s.beyond) > 0 {
		r.End = TornTail
	}
}

// breakPoint returns where the batch after the last good one should be. That
// is right behind it, unless what comes later points into another segment.
func (s *scanner) breakPoint() (segment uint64, offset int64) {
	if len(s.segments) == 0 {
		return s.control.firstSegment, 0
	}
	reached := s.segments[s.active]
	var named uint64
	switch {
	case len(s.beyond) > 0 && s.beyond[0].from == s.tail:
		return s.beyond[0].segment.number, s.beyond[0].offset
	case len(s.beyond) > 0:
		named = s.beyond[0].previousSegment
	case s.control.durable >= s.tail.next:
		named = s.control.durableSegment
	}
	if named > reached.number {
		return named, blockSize
	}
	return reached.number, reached.end()
}

// salvage reports the intact batches beyond the chain, without those that a
// later run has replaced.
func (s *scanner) salvage() error {
	var kept []found
	for _, b := range s.beyond {
		if n := len(kept); n > 0 && b.run < kept[n-1].run {
			continue
		}
		for len(kept) > 0 && kept[len(kept)-1].last() >= b.from.next {
			kept = kept[:len(kept)-1]
		}
		kept = append(kept, b)
	}
	for _, b := range kept {
		if !b.intact {
			continue
		}
		if n := len(s.report.Readable); n > 0 && s.report.Readable[n-1].Last+1 == b.from.next {
			s.report.Readable[n-1].Last = b.last()
		} else {
			s.report.Readable = append(s.report.Readable, Range{b.from.next, b.last()})
		}
		if s.visitor.Salvaged == nil {
			continue
		}
		bytes, err := s.reread(&b)
		if err == nil {
			_, err = s.visit(s.visitor.Salvaged, &b, bytes)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// reread returns the bytes of a batch that the scan found intact.
func (s *scanner) reread(b *found) ([]byte, error) {
	if s.window.file == nil || s.window.at.segment != b.segment.number {
		if err := s.open(b.segment); err != nil {
			return nil, err
		}
	}
	bytes, err := s.window.batch(b.offset, &b.batchHeader)
	if bytes == nil && err == nil {
		err = s.window.damage(b.offset, "the batch changed between two reads")
	}
	return bytes, err
}
