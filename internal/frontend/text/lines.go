package text

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
)

// headSize is how much of a file decides its line ending.
const headSize = 64 << 10

const askForEncoding = "save the file as UTF-8, or name its encoding with --encoding"

const byteOrderMark = "\ufeff"

// Line is a line of a file. Its three parts together are all of it.
type Line struct {
	// Mark is a byte-order mark at its start, as each part of a joined file has.
	Mark string
	Text string
	// Ending is "\n", "\r\n" or "\r". The last line may have none.
	Ending string
}

// Lines yields the lines of a file.
type Lines struct {
	scanner *bufio.Scanner
	limit   int
	number  int
	// converted is set if a decoder has run, which marks damage with U+FFFD.
	converted bool
	// isUTF8 is set once the file is known to be that.
	isUTF8 bool
	// guessed is the first line that was taken for Windows-1252.
	guessed int
}

// NewLines reads r, whose lines may have up to limit bytes. With an empty name
// of an encoding, it goes by the content.
func NewLines(r io.Reader, encoding string, limit int) (*Lines, error) {
	in := bufio.NewReaderSize(r, headSize)
	head, err := in.Peek(4)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	chosen, err := choose(head, encoding)
	if err != nil {
		return nil, err
	}
	l := &Lines{limit: limit, isUTF8: chosen != nil, converted: chosen != nil && chosen != unicode.UTF8}
	if l.converted {
		in = bufio.NewReaderSize(chosen.NewDecoder().Reader(in), headSize)
	}
	if head, err = in.Peek(headSize); err != nil && !errors.Is(err, io.EOF) {
		return nil, err
	}
	l.scanner = bufio.NewScanner(in)
	l.scanner.Buffer(nil, limit+len("\r\n"))
	l.scanner.Split(splitAfterLF)
	if firstLineEndsInCR(head) {
		l.scanner.Split(splitAfterAnyEnding)
	}
	return l, nil
}

// firstLineEndsInCR reports whether a CR with no LF after it ends the first
// line. A break between quotes does not count, since spreadsheets write another
// kind inside a cell than between rows, unless there is no other break.
func firstLineEndsInCR(head []byte) bool {
	end := bytes.IndexAny(head, "\r\n")
	inQuotes := false
	for i, b := range head {
		if b == '"' {
			inQuotes = !inQuotes
		}
		if !inQuotes && (b == '\r' || b == '\n') {
			end = i
			break
		}
	}
	return end >= 0 && end+1 < len(head) && head[end] == '\r' && head[end+1] != '\n'
}

func splitAfterLF(data []byte, atEOF bool) (int, []byte, error) {
	return splitAfter(bytes.IndexByte(data, '\n'), data, atEOF)
}

func splitAfterAnyEnding(data []byte, atEOF bool) (int, []byte, error) {
	last := bytes.IndexAny(data, "\r\n")
	switch {
	case last < 0:
	case bytes.HasPrefix(data[last:], []byte("\r\n")):
		last++
	case string(data[last:]) == "\r":
		last = -1 // An LF may be yet to come.
	}
	return splitAfter(last, data, atEOF)
}

// splitAfter yields data up to and including the byte at last, which is
// negative if no line has ended.
func splitAfter(last int, data []byte, atEOF bool) (int, []byte, error) {
	if last >= 0 {
		return last + 1, data[:last+1], nil
	}
	if atEOF && len(data) > 0 {
		return len(data), data, nil
	}
	return 0, nil, nil
}

// Note returns what the user must be told about the lines so far, or "".
func (l *Lines) Note() string {
	if l.guessed == 0 {
		return ""
	}
	return fmt.Sprintf("line %d is not UTF-8, so the file was read as Windows-1252; --encoding names another code page", l.guessed)
}

// Next returns the next line, or io.EOF.
func (l *Lines) Next() (Line, error) {
	if !l.scanner.Scan() {
		switch err := l.scanner.Err(); {
		case errors.Is(err, bufio.ErrTooLong):
			return Line{}, fmt.Errorf("line %d: it has more than %d bytes", l.number+1, l.limit)
		case err != nil:
			return Line{}, err
		}
		return Line{}, io.EOF
	}
	l.number++
	var line Line
	raw, marked := bytes.CutPrefix(l.scanner.Bytes(), []byte(byteOrderMark))
	if marked {
		line.Mark = byteOrderMark
	}
	whole, err := l.decode(raw)
	if err != nil {
		return Line{}, fmt.Errorf("line %d: %w", l.number, err)
	}
	line.Text = strings.TrimSuffix(strings.TrimSuffix(whole, "\n"), "\r")
	line.Ending = whole[len(line.Text):]
	return line, nil
}

func (l *Lines) decode(line []byte) (string, error) {
	switch {
	case bytes.IndexByte(line, 0) >= 0:
		return "", errors.New("it has a zero byte, so this is not a text file")
	case !slices.ContainsFunc(line, func(b byte) bool { return b >= utf8.RuneSelf }):
		return string(line), nil
	case l.converted && bytes.Contains(line, []byte("\ufffd")):
		return "", errors.New("it is not valid in the file's encoding: " + askForEncoding)
	case l.guessed == 0 && utf8.Valid(line):
		l.isUTF8 = true
		return string(line), nil
	case l.isUTF8:
		return "", errors.New("it is not valid UTF-8, the encoding in which the file is being read: " + askForEncoding)
	}
	western, ok := fromWestern(line)
	if !ok {
		return "", errors.New("the file is not UTF-8, and this does not look like Windows-1252: " + askForEncoding)
	}
	if l.guessed == 0 {
		l.guessed = l.number
	}
	return western, nil
}

// ErrTooLong is returned by ReadAll.
var ErrTooLong = errors.New("the text is too long")

// ReadAll returns up to limit bytes of text, with "\n" between its lines, and
// the Note on it.
func ReadAll(r io.Reader, encoding string, limit int) (text, note string, err error) {
	lines, err := NewLines(r, encoding, limit)
	if err != nil {
		return "", "", err
	}
	var all strings.Builder
	for {
		line, err := lines.Next()
		if errors.Is(err, io.EOF) {
			return all.String(), lines.Note(), nil
		}
		if lines.number > 1 {
			all.WriteByte('\n')
		}
		all.WriteString(line.Text)
		if all.Len() > limit || errors.Is(lines.scanner.Err(), bufio.ErrTooLong) {
			return "", "", ErrTooLong
		}
		if err != nil {
			return "", "", err
		}
	}
}
