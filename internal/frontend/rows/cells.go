package rows

import (
	"errors"
	"fmt"
	"io"
	"math"
	"strings"
)

// Quotes says what a quote at the start of a cell means.
type Quotes string

const (
	// QuotesAuto is QuotesCSV, but for tabs: some programs that write those
	// quote cells and some do not, so a row that reads well both ways is refused.
	QuotesAuto Quotes = ""
	// QuotesCSV has it open a cell that runs up to the closing quote.
	QuotesCSV Quotes = "csv"
	// QuotesNone makes it a character like any other.
	QuotesNone Quotes = "none"
)

const keepQuotes = "--quotes none takes quotes as text"

// record is a row or the header of a table.
type record struct {
	cells []string
	// line and last are its first and last line.
	line, last int
	// unquoted is set if quotes were taken off a cell.
	unquoted bool
	// strayCR is set if a cell without quotes holds a CR.
	strayCR bool
	// narrowest is the fewest cells that one of its lines, blank ones aside,
	// would have if quotes were text.
	narrowest int
}

// recordReader splits one record into cells.
//
// encoding/csv is of no use here. It buffers without bound after a quote that is
// never closed, it drops the CR of a CRLF in a cell, and it accepts a quote inside
// a bare cell, as in 5" disk, only in a mode that also accepts the unclosed one.
type recordReader struct {
	record
	source    *source
	delimiter string
	// rest is what is unread of the current line, and ending what follows that.
	rest, ending string
	// size counts the bytes of the record's lines.
	size int
}

// record returns the next record of a table.
func (s *source) record(delimiter string) (record, error) {
	r := recordReader{source: s, delimiter: delimiter}
	r.narrowest = math.MaxInt
	if _, err := r.nextLine(); err != nil {
		return record{}, err
	}
	r.line = s.number
	for {
		cell, err := r.cell()
		if err != nil {
			return record{}, err
		}
		r.cells = append(r.cells, cell)
		if r.rest == "" {
			r.last = s.number
			return r.record, nil
		}
		r.rest = r.rest[len(delimiter):]
		if s.spaced {
			r.rest = strings.TrimPrefix(r.rest, " ")
		}
	}
}

// nextLine moves to the next line, and returns its byte-order mark.
func (r *recordReader) nextLine() (mark string, err error) {
	line, err := r.source.next()
	if err != nil {
		return "", err
	}
	r.rest, r.ending = line.Text, line.Ending
	r.size += len(line.Text) + len(line.Ending)
	if hasText(line) {
		r.narrowest = min(r.narrowest, 1+strings.Count(line.Text, r.delimiter))
	}
	return line.Mark, nil
}

// cell reads up to the delimiter that ends a cell, or to the end of the record.
func (r *recordReader) cell() (string, error) {
	if r.source.quotes == QuotesNone || !strings.HasPrefix(r.rest, `"`) {
		return r.bare(), nil
	}
	start, opened := r.rest, r.source.number
	cell, err := r.quoted()
	if err != nil {
		return "", err
	}
	after := r.upToDelimiter()
	switch {
	case isBlank(after):
		r.unquoted = true
		return cell, nil
	case r.source.mayLackQuoting(r.delimiter) && r.source.number == opened:
		r.rest = start // As in: "no" she said
		return r.bare(), nil
	}
	return "", fmt.Errorf(`line %d: a quoted cell is followed by %.20q: write "" for a quote inside one; %s`, opened, after, keepQuotes)
}

// mayLackQuoting reports whether the file's author may have meant quotes as text.
func (s *source) mayLackQuoting(delimiter string) bool {
	return s.quotes == QuotesAuto && delimiter == "\t"
}

func (r *recordReader) upToDelimiter() string {
	before, _, _ := strings.Cut(r.rest, r.delimiter)
	r.rest = r.rest[len(before):]
	return before
}

func (r *recordReader) bare() string {
	cell := r.upToDelimiter()
	if strings.Contains(cell, "\r") {
		r.strayCR = true
	}
	return cell
}

// quoted reads from an opening quote to the closing one, and keeps every byte
// of the line breaks between them.
func (r *recordReader) quoted() (string, error) {
	var cell strings.Builder
	opened := r.source.number
	r.rest = r.rest[1:]
	for {
		part, after, found := strings.Cut(r.rest, `"`)
		cell.WriteString(part)
		switch {
		case found && strings.HasPrefix(after, `"`):
			cell.WriteByte('"')
			r.rest = after[1:]
			continue
		case found:
			r.rest = after
			return cell.String(), nil
		}
		cell.WriteString(r.ending)
		mark, err := r.nextLine()
		if errors.Is(err, io.EOF) || r.size > maxRowSize {
			return "", fmt.Errorf("line %d: a quote opens a cell and is never closed; %s", opened, keepQuotes)
		}
		if err != nil {
			return "", err
		}
		cell.WriteString(mark)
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
