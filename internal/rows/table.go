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
	notes  *[]string
	// key and value are places in a row. value is -1 to store all of it.
	key, value int
	// members has the name of each column in JSON.
	members []string
	// width leaves out the columns at the end that have no name.
	width int
}

func (f *Format) findTable(s *source, notes *[]string) (*table, error) {
	h, err := f.findHeader(s.head)
	if err != nil {
		return nil, err
	}
	s.number = h.last
	t := &table{header: h, source: s, notes: notes, value: -1, width: len(h.names)}
	if f.HeaderLine == 0 && filled(s.head[:h.line-1]) > 0 {
		t.note("the header is line %d, and what is above it was left out", h.line)
	}
	if s.spaced = f.Delimiter == "" && h.isSpaced(); s.spaced {
		t.note("line %d has a space after each %q, so one was dropped there in all rows; --delimiter keeps it", h.line, h.delimiter)
	}
	for isBlank(t.names[t.width-1]) {
		t.width--
	}
	if t.key, err = column(t.names, f.Key); err == nil && f.Value != "" {
		t.value, err = column(t.names, f.Value)
	} else if err == nil {
		err = t.nameMembers(f.KeepCase)
	}
	if err != nil {
		return nil, fmt.Errorf("line %d: %w", h.line, err)
	}
	return t, nil
}

func (t *table) note(format string, args ...any) {
	*t.notes = append(*t.notes, fmt.Sprintf(format, args...))
}

func (t *table) nameMembers(keepCase bool) error {
	places := map[string]int{}
	for i, name := range t.names {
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
		cells, line, err := t.source.cells(t.delimiter)
		switch {
		case err != nil:
			return row{}, err
		case filled(cells) == 0:
			continue
		case len(cells) < t.width:
			return row{}, fmt.Errorf("line %d: it has %d cells, and the header on line %d has %d", line, len(cells), t.line, t.width)
		case filled(cells[t.width:]) > 0:
			return row{}, fmt.Errorf("line %d: it has more cells than the %d that line %d names: a cell that holds %q needs quotes",
				line, t.width, t.line, t.delimiter)
		case t.width > 1 && slices.Equal(cells, t.names):
			return row{}, fmt.Errorf("line %d: it repeats the header", line)
		case strings.EqualFold(cells[t.key], "total"):
			t.note("line %d may be a sum, and was taken for a row like any other", line)
		}
		if t.value >= 0 {
			return row{line: line, key: cells[t.key], value: cells[t.value]}, nil
		}
		return row{line: line, key: cells[t.key], value: t.object(cells)}, nil
	}
}

// object writes a row as JSON. Every cell is a string, so that 007 stays 007.
func (t *table) object(cells []string) string {
	b := []byte{'{'}
	for i, cell := range cells[:t.width] {
		if !isBlank(t.names[i]) || cell != "" {
			b = appendMember(b, t.members[i], cell)
		}
	}
	return string(append(b, '}'))
}
