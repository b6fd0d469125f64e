package rows

import (
	"context"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"slices"
	"strings"

	"github.com/ordaindb/ordain/internal/frontend/text"
	"github.com/ordaindb/ordain/txn"
)

const (
	// maxRowSize leaves room for a value of which JSON escapes every byte.
	maxRowSize = 8 * txn.MaxValueSize
	// headLines is how far down a header is looked for.
	headLines = 50
)

// Format says how to read a file. The zero Format reads an export.
type Format struct {
	// Name is the file's, for its extension.
	Name string
	// Key and Value name columns. Without Value, the row is stored as JSON.
	Key, Value string
	// Prefix goes before every key.
	Prefix string
	// Encoding, Delimiter and HeaderLine are worked out if they are zero.
	Encoding   string
	Delimiter  string
	HeaderLine int
	// Quotes says what a quote at the start of a cell means.
	Quotes Quotes
	// KeepCase keeps the letter case of the header in rows stored as JSON.
	KeepCase bool
	// Limit, if not 0, is the most bytes of keys and values.
	Limit int64
}

// ErrTooLarge says that a file does not fit one transaction.
var ErrTooLarge = &txn.Error{Reason: txn.ErrTxnTooLarge, Message: fmt.Sprintf(
	"the rows do not fit one transaction of %d MiB: --non-atomic stores them in several", txn.MaxSize>>20)}

type row struct {
	line       int
	key, value string
	expires    txn.Timestamp
}

// notes collects what was assumed about a file.
type notes struct {
	formats, texts []string
}

// add keeps only the first note of each kind, so that their number has a bound.
func (n *notes) add(format string, args ...any) {
	if !slices.Contains(n.formats, format) {
		n.formats = append(n.formats, format)
		n.texts = append(n.texts, fmt.Sprintf(format, args...))
	}
}

// decoder returns the next row, or io.EOF.
type decoder func() (row, error)

// source yields lines, and can go back among the first ones.
type source struct {
	lines *text.Lines
	head  []text.Line
	// number is that of the last line yielded.
	number int
	// spaced is set if a space after a delimiter is part of it.
	spaced bool
	quotes Quotes
}

func (s *source) readHead(lines int) error {
	for size := 0; len(s.head) < lines && size < maxRowSize; {
		line, err := s.lines.Next()
		if errors.Is(err, io.EOF) {
			break
		}
		if err != nil {
			return err
		}
		s.head, size = append(s.head, line), size+len(line.Text)
	}
	return nil
}

func (s *source) next() (text.Line, error) {
	s.number++
	if s.number <= len(s.head) {
		return s.head[s.number-1], nil
	}
	if s.lines == nil {
		return text.Line{}, io.EOF
	}
	return s.lines.Next()
}

func isBlank(s string) bool { return strings.TrimSpace(s) == "" }

func hasText(line text.Line) bool { return !isBlank(line.Text) }

// firstText returns the first line that is not blank.
func (s *source) firstText() string {
	if i := slices.IndexFunc(s.head, hasText); i >= 0 {
		return strings.TrimSpace(s.head[i].Text)
	}
	return ""
}

func (f *Format) isJSON(first string) bool {
	switch extension := strings.ToLower(filepath.Ext(f.Name)); {
	case f.Delimiter != "", f.HeaderLine != 0, extension == ".csv", extension == ".tsv":
		return false
	case extension == ".jsonl", extension == ".ndjson", extension == ".json":
		return true
	}
	return first == "" || first == "[" || first[0] == '{' || strings.HasPrefix(first, "[{")
}

// Read checks all of r, and returns its rows. The caller must close them.
func Read(ctx context.Context, r io.Reader, f Format) (*File, error) {
	if f.Key == "" && f.Value != "" {
		return nil, errors.New("--value needs --key")
	}
	lines, err := text.NewLines(r, f.Encoding, maxRowSize)
	if err != nil {
		return nil, err
	}
	s := &source{lines: lines, quotes: f.Quotes}
	if err := s.readHead(f.HeaderLine + headLines); err != nil {
		return nil, err
	}
	file := &File{}
	notes := &notes{}
	next := f.jsonLines(s, notes)
	if !f.isJSON(s.firstText()) {
		t, err := f.findTable(s, notes)
		if err != nil {
			return nil, err
		}
		next = t.next
	}
	if err := file.fill(ctx, next, &f); err != nil {
		file.Close()
		return nil, err
	}
	file.Notes = notes.texts
	if note := lines.Note(); note != "" {
		file.Notes = append(file.Notes, note)
	}
	return file, nil
}

func (f *Format) check(r *row) error {
	if r.key == "" || isBlank(r.key) && f.Key != "" {
		return fmt.Errorf("line %d: the key is empty", r.line)
	}
	switch r.key = f.Prefix + r.key; {
	case len(r.key) > txn.MaxKeySize:
		return tooLarge(txn.ErrKeyTooLarge, r.line, "key", len(r.key), txn.MaxKeySize)
	case len(r.value) > txn.MaxValueSize:
		return tooLarge(txn.ErrValueTooLarge, r.line, "value", len(r.value), txn.MaxValueSize)
	}
	return nil
}

func tooLarge(reason txn.Reason, line int, what string, size, limit int) error {
	return &txn.Error{Reason: reason, Message: fmt.Sprintf("line %d: the %s has %d bytes, and the limit is %d", line, what, size, limit)}
}
