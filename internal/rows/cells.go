package rows

import (
	"errors"
	"fmt"
	"io"
	"strings"
)

// cells returns the next record of a table and the line that it starts on.
//
// encoding/csv is of no use here. It buffers without bound after a quote that is
// never closed, and it accepts a quote inside a bare cell, as in 5" disk, only
// in a mode that also accepts the unclosed one.
func (s *source) cells(delimiter string) (cells []string, line int, err error) {
	rest, err := s.next()
	if err != nil {
		return nil, 0, err
	}
	line = s.number
	for more, room := true, maxRowSize; more; {
		var cell string
		if s.spaced && len(cells) > 0 {
			rest = strings.TrimPrefix(rest, " ")
		}
		if strings.HasPrefix(rest, `"`) {
			before, opened := rest, s.number
			if cell, rest, err = s.quoted(rest[1:], room); err != nil {
				return nil, line, err
			}
			var after string
			switch after, rest, more = strings.Cut(rest, delimiter); {
			case isBlank(after):
			case delimiter == "\t" && s.number == opened:
				// Most programs that write tabs give quotes no meaning.
				cell, rest, more = strings.Cut(before, delimiter)
			default:
				return nil, line, fmt.Errorf(`line %d: a quoted cell is followed by %.20q: write "" for a quote inside one`, opened, after)
			}
		} else {
			cell, rest, more = strings.Cut(rest, delimiter)
		}
		cells, room = append(cells, cell), room-len(cell)-1
	}
	return cells, line, nil
}

// quoted reads a cell up to its closing quote, and returns the rest of that line.
func (s *source) quoted(rest string, room int) (cell, after string, err error) {
	var b strings.Builder
	for opened := s.number; ; {
		part, after, found := strings.Cut(rest, `"`)
		b.WriteString(part)
		switch {
		case found && strings.HasPrefix(after, `"`):
			b.WriteByte('"')
			rest = after[1:]
			continue
		case found:
			return b.String(), after, nil
		}
		b.WriteByte('\n')
		if rest, err = s.next(); errors.Is(err, io.EOF) || b.Len() > room {
			return "", "", fmt.Errorf("line %d: a quote opens a cell and is never closed", opened)
		}
		if err != nil {
			return "", "", err
		}
	}
}

// filled counts the cells that are not blank.
func filled(cells []string) (n int) {
	for _, cell := range cells {
		if !isBlank(cell) {
			n++
		}
	}
	return n
}
