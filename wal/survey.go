package wal

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"slices"

	"github.com/ordaindb/ordain/internal/platform/vfs"
)

// surveyed is a segment as its name and its first two blocks show it.
type surveyed struct {
	*segment
	missing bool
	header  segmentHeader
	// head is the first batch, if hasHead.
	head    batchHeader
	hasHead bool
	// damage is what is wrong with the file as a whole.
	damage *CorruptionError
}

// survey finds out which files make up the log, and whether they are all there.
func (s *scanner) survey() error {
	names, err := s.fs.List(s.dir)
	if err != nil {
		return err
	}
	var numbers []uint64
	for _, name := range names {
		if number, ok := segmentNumber(name); ok {
			numbers = append(numbers, number)
		}
	}
	slices.Sort(numbers)
	if err := s.loadControl(numbers); err != nil {
		return err
	}
	expected := s.control.firstSegment
	for _, number := range numbers {
		if number < s.control.firstSegment || number >= s.control.nextSegment {
			if err := s.addLeftover(number); err != nil {
				return err
			}
			continue
		}
		if number != expected {
			s.addMissing(expected)
		}
		expected = number + 1
		seg, err := s.look(number)
		if err != nil {
			return err
		}
		s.segments = append(s.segments, seg)
	}
	if expected != s.control.nextSegment {
		s.addMissing(expected)
	}
	return nil
}

func (s *scanner) loadControl(numbers []uint64) (err error) {
	s.control, s.intactCopies, err = readControl(s.fs, s.dir)
	s.report.BadControlCopy = s.intactCopies[0] != s.intactCopies[1]
	if errors.Is(err, fs.ErrNotExist) && len(numbers) > 0 {
		err = &CorruptionError{File: controlPath(s.dir), Cause: "the control file is missing"}
	}
	if !errors.As(err, &s.controlDamage) {
		return err
	}
	if s.report.BadControlCopy {
		return nil
	}
	// The segments still tell enough to salvage what they hold.
	s.control = control{start: link{next: 1}, runStart: 1 << 63}
	if len(numbers) > 0 {
		s.control.firstSegment, s.control.nextSegment = numbers[0], numbers[len(numbers)-1]+1
	}
	for _, number := range numbers {
		seg, err := s.look(number)
		if err != nil {
			return err
		}
		if seg.header.number == number {
			s.control.salt = seg.header.salt
			break
		}
	}
	return nil
}

func (s *scanner) addMissing(number uint64) {
	damage := &CorruptionError{File: segmentPath(s.dir, number), Cause: "the segment is missing"}
	s.segments = append(s.segments, surveyed{segment: &segment{number: number}, missing: true, damage: damage})
}

// addLeftover notes a file that a crash left between joining or leaving the log.
func (s *scanner) addLeftover(number uint64) error {
	s.leftovers = append(s.leftovers, number)
	if number < s.control.firstSegment {
		return nil
	}
	seg, err := s.look(number)
	if seg.hasHead && s.controlDamage == nil {
		cause := "the control file is older than " + segmentPath(s.dir, number)
		s.controlDamage = &CorruptionError{File: controlPath(s.dir), Cause: cause}
	}
	return err
}

func (s *scanner) look(number uint64) (surveyed, error) {
	seg := surveyed{segment: &segment{number: number}}
	path := segmentPath(s.dir, number)
	file, err := s.fs.Open(path, vfs.Direct)
	if err != nil {
		return seg, err
	}
	defer file.Close()
	if seg.size, err = file.Size(); err != nil {
		return seg, err
	}
	blocks := vfs.Aligned(2 * blockSize)
	if _, err := file.ReadAt(blocks, 0); err != nil && !errors.Is(err, io.EOF) {
		return seg, err
	}
	seg.head, seg.hasHead = decodeBatchHeader(blocks[blockSize:], place{s.control.salt, number, blockSize})
	seg.header, err = decodeSegmentHeader(blocks[:blockSize], path)
	damage := CorruptionError{File: path}
	switch {
	case err != nil && !errors.Is(err, errBadFrame):
		return seg, err
	case seg.size < blockSize:
		damage.Offset, damage.Cause = seg.size, "the segment is cut short inside its header"
	case err != nil:
		damage.Cause = "the segment header has a " + err.Error()
	case seg.header.salt != s.control.salt:
		damage.Cause = "the segment belongs to another log"
	case seg.header.number != number:
		damage.Cause = fmt.Sprintf("the file holds segment %d", seg.header.number)
	case seg.header.size != uint64(seg.size) || seg.size%blockSize != 0:
		damage.Offset = int64(min(seg.header.size, uint64(seg.size)))
		damage.Cause = fmt.Sprintf("the segment has %d bytes and should have %d", seg.size, seg.header.size)
	default:
		return seg, nil
	}
	seg.damage = &damage
	return seg, nil
}
