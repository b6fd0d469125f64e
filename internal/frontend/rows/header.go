package rows

import (
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"github.com/ordaindb/ordain/internal/frontend/text"
)

// The delimiters that are tried. A table of one column is given the first.
var (
	commaFirst = []string{",", ";", "\t", "|"}
	tabFirst   = []string{"\t", ",", ";", "|"}
)

// header is a record that may name a table's columns.
type header struct {
	record
	delimiter string
}

// isSpaced reports whether h is written as "a, b, c".
func (h *header) isSpaced() bool {
	spaced := func(name string) bool { return strings.HasPrefix(name, " ") }
	return len(h.cells) > 1 && !spaced(h.cells[0]) && !slices.ContainsFunc(h.cells[1:], func(name string) bool { return !spaced(name) })
}

// candidates returns the records that start in the head of a file, by each
// delimiter, in the order of their lines.
func (f *Format) candidates(head []text.Line) (all []header) {
	tried := commaFirst
	switch {
	case f.Delimiter != "":
		tried = []string{f.Delimiter}
	case strings.EqualFold(filepath.Ext(f.Name), ".tsv"):
		tried = tabFirst
	}
	for start := range head {
		for _, delimiter := range tried {
			s := source{head: head, number: start, quotes: f.Quotes}
			r, err := s.record(delimiter)
			if err == nil && filled(r.cells) > 0 && (f.HeaderLine == 0 || r.line == f.HeaderLine) {
				all = append(all, header{r, delimiter})
			}
		}
	}
	return all
}

// findHeader returns the first record that names the wanted columns. One with a
// single cell comes last, since a title may be a column's name.
func (f *Format) findHeader(head []text.Line) (header, error) {
	all := f.candidates(head)
	if len(all) == 0 {
		return header{}, errors.New("the file has no header")
	}
	named := slices.DeleteFunc(slices.Clone(all), func(h header) bool {
		return len(matches(h.cells, f.Key)) == 0 || f.Value != "" && len(matches(h.cells, f.Value)) == 0
	})
	if f.Key == "" || len(named) == 0 {
		return header{}, f.missingColumn(slices.MaxFunc(all, func(a, b header) int { return filled(a.cells) - filled(b.cells) }))
	}
	i := slices.IndexFunc(named, func(h header) bool { return filled(h.cells) > 1 })
	if i < 0 {
		return named[0], nil
	}
	h := named[i]
	if i+1 < len(named) && named[i+1].line == h.line {
		return h, fmt.Errorf("line %d: the header can be split at %q or at %q: choose with --delimiter", h.line, h.delimiter, named[i+1].delimiter)
	}
	// Were a row taken for the header, those above it would be lost.
	for _, above := range all {
		if above.last == h.line-1 && above.delimiter == h.delimiter && filled(above.cells) == len(h.cells) && !strings.HasPrefix(above.cells[0], "#") {
			return h, fmt.Errorf("line %d names the column %q, but line %d looks like a row of the same table: if it is a title, give --header-line %d",
				h.line, f.Key, above.line, h.line)
		}
	}
	return h, nil
}

func (f *Format) missingColumn(likely header) error {
	if f.Key == "" {
		return fmt.Errorf("--key must name the column of the keys; line %d has %s", likely.line, list(likely.cells))
	}
	_, err := column(likely.cells, f.Key)
	if err == nil {
		_, err = column(likely.cells, f.Value)
	}
	return fmt.Errorf("line %d: %w", likely.line, err)
}
