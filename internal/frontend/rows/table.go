package rows

import (
	"fmt"
	"slices"
	"strings"
)

// table decodes CSV and its relatives.
type table struct {
	header
	source *source
	notes  *notes
	// key and value are places in a row. value is -1 to store all of it.
	key, value int
	// members has the name of each column in JSON.
	members []string
	// width leaves out the columns at the end that have no name.
	width int
}

func (f *Format) findTable(s *source, notes *notes) (*table, error) {
	h, err := f.findHeader(s.head)
	if err != nil {
		return nil, err
	}
	s.number = h.last
	t := &table{header: h, source: s, notes: notes, value: -1, width: len(h.cells)}
	if f.HeaderLine == 0 && slices.ContainsFunc(s.head[:h.line-1], hasText) {
		t.notes.add("the header is line %d, and what is above it was left out", h.line)
	}
	if s.spaced = f.Delimiter == "" && h.isSpaced(); s.spaced {
		t.notes.add("line %d has a space after each %q, so one was dropped there in all rows; --delimiter keeps it", h.line, h.delimiter)
	}
	for isBlank(t.cells[t.width-1]) {
		t.width--
	}
	if t.key, err = column(t.cells, f.Key); err == nil && f.Value != "" {
		t.value, err = column(t.cells, f.Value)
	} else if err == nil {
		err = t.nameMembers(f.KeepCase)
	}
	if err != nil {
		return nil, fmt.Errorf("line %d: %w", h.line, err)
	}
	return t, t.checkQuoting(h.record)
}

// checkQuoting refuses or notes a record that its author may have meant otherwise.
func (t *table) checkQuoting(r record) error {
	inDoubt := t.source.mayLackQuoting(t.delimiter)
	linesLookLikeRows := t.source.quotes == QuotesAuto && r.last > r.line && r.narrowest >= t.width
	switch {
	case linesLookLikeRows && inDoubt:
		return fmt.Errorf("line %d: quotes are ambiguous: lines %d to %d are one row if they enclose a cell, and several if they are text; "+
			"choose with --quotes csv or --quotes none", r.line, r.line, r.last)
	case linesLookLikeRows:
		t.notes.add("quotes join lines %d to %d into one row, though each looks like a row; "+keepQuotes, r.line, r.last)
	case inDoubt && r.last > r.line:
		t.notes.add("quotes join lines %d to %d into one row; "+keepQuotes, r.line, r.last)
	case inDoubt && r.unquoted:
		t.notes.add("line %d has a cell in quotes, which were taken off every such cell; "+keepQuotes, r.line)
	}
	if r.strayCR {
		t.notes.add("line %d has a CR outside quotes, which was kept in its cell and not taken for the end of a row", r.line)
	}
	return nil
}

func (t *table) nameMembers(keepCase bool) error {
	places := map[string]int{}
	for i, name := range t.cells {
		if name = strings.Join(strings.Fields(name), " "); name == "" {
			name = fmt.Sprintf("column %d", i+1)
		}
		if !keepCase {
			name = strings.ToLower(name)
		}
		if first, taken := places[name]; taken {
			return fmt.Errorf("columns %d and %d are both called %q", first+1, i+1, name)
		}
		places[name], t.members = i, append(t.members, name)
	}
	return nil
}

func (t *table) next() (row, error) {
	for {
		r, err := t.source.record(t.delimiter)
		if err != nil {
			return row{}, err
		}
		if err := t.checkQuoting(r); err != nil {
			return row{}, err
		}
		cells, line := r.cells, r.line
		switch {
		case filled(cells) == 0:
			continue
		case len(cells) < t.width:
			return row{}, fmt.Errorf("line %d: it has %d cells, and the header on line %d has %d%s", line, len(cells), t.line, t.width, quotingHint(r))
		case filled(cells[t.width:]) > 0:
			return row{}, fmt.Errorf("line %d: it has more cells than the %d that line %d names: a cell that holds %q needs quotes",
				line, t.width, t.line, t.delimiter)
		case t.width > 1 && slices.Equal(cells, t.cells):
			return row{}, fmt.Errorf("line %d: it repeats the header", line)
		case strings.EqualFold(cells[t.key], "total"):
			t.notes.add("line %d may be a sum, and was taken for a row like any other", line)
		}
		if t.value >= 0 {
			return row{line: line, key: cells[t.key], value: cells[t.value]}, nil
		}
		return row{line: line, key: cells[t.key], value: t.object(cells)}, nil
	}
}

func quotingHint(r record) string {
	if r.unquoted {
		return "; " + keepQuotes
	}
	return ""
}

// object writes a row as JSON. Every cell is a string, so that 007 stays 007.
func (t *table) object(cells []string) string {
	b := []byte{'{'}
	for i, cell := range cells[:t.width] {
		if !isBlank(t.cells[i]) || cell != "" {
			b = appendMember(b, t.members[i], cell)
		}
	}
	return string(append(b, '}'))
}
