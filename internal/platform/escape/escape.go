package escape

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"
)

// String escapes the backslashes, control bytes and invalid UTF-8 of raw.
func String(raw string) string {
	const digits = "0123456789abcdef"
	var out []byte
	copied := 0
	for i := 0; i < len(raw); {
		r, size := utf8.DecodeRuneInString(raw[i:])
		switch b := raw[i]; {
		case b == '\\':
			out = append(append(out, raw[copied:i]...), '\\', '\\')
			copied = i + 1
		case b < ' ' || b == 0x7f || r == utf8.RuneError && size == 1:
			out = append(append(out, raw[copied:i]...), '\\', 'x', digits[b>>4], digits[b&15])
			copied = i + 1
		}
		i += size
	}
	if copied == 0 {
		return raw
	}
	return string(append(out, raw[copied:]...))
}

// Parse returns the bytes that text stands for. A backslash that starts no
// escape is an error, since taking it literally would hide a mistyped one.
func Parse(text string) (string, error) {
	if !strings.Contains(text, `\`) {
		return text, nil
	}
	out := make([]byte, 0, len(text))
	for i := 0; i < len(text); {
		b, size := text[i], 1
		if b == '\\' {
			if b, size = Next(text[i:]); size == 0 {
				return "", fmt.Errorf(`%w at byte %d: %s`, ErrBad, i+1, Hint)
			}
		}
		out = append(out, b)
		i += size
	}
	return string(out), nil
}

// Doubtful returns the first escape in text that stands for a printable
// character. JSON, a Windows path or a regular expression may hold one by chance.
func Doubtful(text string) (written string, meaning byte, found bool) {
	for i := 0; i < len(text); {
		b, size := Next(text[i:])
		if size > 0 && ' ' <= b && b <= '~' {
			return text[i : i+size], b, true
		}
		i += max(size, 1)
	}
	return "", 0, false
}

// ErrBad reports a backslash that starts no escape.
var ErrBad = errors.New("bad escape")

// Hint tells somebody who wrote a bad escape what to write.
const Hint = `write \\ for a backslash and \xNN for a byte`

// Next decodes the escape that text starts with. Its size is 0 if there is none.
func Next(text string) (b byte, size int) {
	if strings.HasPrefix(text, `\\`) {
		return '\\', 2
	}
	if len(text) >= 4 && strings.HasPrefix(text, `\x`) {
		if n, err := strconv.ParseUint(text[2:4], 16, 8); err == nil {
			return byte(n), 4
		}
	}
	return 0, 0
}
