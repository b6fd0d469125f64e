package rows

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

var delimiters = []string{",", ";", "\t", "|"}

// header is a record that may name a table's columns.
type header struct {
	delimiter string
	names     []string
	// line and last are its first and last line.
	line, last int
}

// isSpaced reports whether h is written as "a, b, c".
func (h *header) isSpaced() bool {
	spaced := func(name string) bool { return strings.HasPrefix(name, " ") }
	return len(h.names) > 1 && !spaced(h.names[0]) && !slices.ContainsFunc(h.names[1:], func(name string) bool { return !spaced(name) })
}

// candidates returns the records that start in the head of a file, by each
// delimiter, in the order of their lines.
func (f *Format) candidates(head []string) (all []header) {
	tried := delimiters
	if f.Delimiter != "" {
		tried = []string{f.Delimiter}
	}
	for start := range head {
		for _, delimiter := range tried {
			s := source{head: head, number: start}
			names, line, err := s.cells(delimiter)
			if err == nil && filled(names) > 0 && (f.HeaderLine == 0 || line == f.HeaderLine) {
				all = append(all, header{delimiter, names, line, s.number})
			}
		}
	}
	return all
}

// findHeader returns the first record that names the wanted columns. One with a
// single cell comes last, since a title may be a column's name.
func (f *Format) findHeader(head []string) (header, error) {
	all := f.candidates(head)
	if len(all) == 0 {
		return header{}, errors.New("the file has no header")
	}
	named := slices.DeleteFunc(slices.Clone(all), func(h header) bool {
		return len(matches(h.names, f.Key)) == 0 || f.Value != "" && len(matches(h.names, f.Value)) == 0
	})
	if f.Key == "" || len(named) == 0 {
		return header{}, f.missingColumn(slices.MaxFunc(all, func(a, b header) int { return filled(a.names) - filled(b.names) }))
	}
	i := slices.IndexFunc(named, func(h header) bool { return filled(h.names) > 1 })
	if i < 0 {
		return named[0], nil
	}
	h := named[i]
	if i+1 < len(named) && named[i+1].line == h.line {
		return h, fmt.Errorf("line %d: the header can be split at %q or at %q: choose with --delimiter", h.line, h.delimiter, named[i+1].delimiter)
	}
	// Were a row taken for the header, those above it would be lost.
	for _, above := range all {
		if above.last == h.line-1 && above.delimiter == h.delimiter && filled(above.names) == len(h.names) && !strings.HasPrefix(above.names[0], "#") {
			return h, fmt.Errorf("line %d names the column %q, but line %d looks like a row of the same table: if it is a title, give --header-line %d",
				h.line, f.Key, above.line, h.line)
		}
	}
	return h, nil
}

func (f *Format) missingColumn(likely header) error {
	if f.Key == "" {
		return fmt.Errorf("--key must name the column of the keys; line %d has %s", likely.line, list(likely.names))
	}
	_, err := column(likely.names, f.Key)
	if err == nil {
		_, err = column(likely.names, f.Value)
	}
	return fmt.Errorf("line %d: %w", likely.line, err)
}
