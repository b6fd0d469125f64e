package tuple

import (
	"errors"
	"strconv"
	"strings"
)

// ErrMalformed reports a key that does not start with an element of the wanted type.
var ErrMalformed = errors.New("tuple: the key does not start with such an element")

var (
	escaper   = strings.NewReplacer("\x00", "\x01\x01", "\x01", "\x01\x02")
	unescaper = strings.NewReplacer("\x01\x01", "\x00", "\x01\x02", "\x01")
)

// String returns the element for s, which may hold any bytes.
func String(s string) string { return "/" + escaper.Replace(s) + "\x00" }

// Int returns the element for n.
func Int(n int64) string {
	digits := strconv.FormatInt(n, 10)
	if n >= 0 {
		return string(rune('a'+len(digits)-1)) + digits
	}
	digits = digits[1:]
	return string(rune('Z'-len(digits)+1)) + complement(digits)
}

func complement(digits string) string {
	return strings.Map(func(r rune) rune { return '9' - r + '0' }, digits)
}

// CutString takes a string off the start of key.
func CutString(key string) (s, rest string, err error) {
	escaped, _, _ := strings.Cut(strings.TrimPrefix(key, "/"), "\x00")
	s = unescaper.Replace(escaped)
	rest, found := strings.CutPrefix(key, String(s))
	if !found {
		return "", key, ErrMalformed
	}
	return s, rest, nil
}

// CutInt takes an integer off the start of key.
func CutInt(key string) (n int64, rest string, err error) {
	var digits string
	switch {
	case key == "":
	case key[0] >= 'a':
		digits = key[1:min(len(key), 2+int(key[0]-'a'))]
	case key[0] <= 'Z':
		digits = "-" + complement(key[1:min(len(key), 2+int('Z'-key[0]))])
	}
	n, err = strconv.ParseInt(digits, 10, 64)
	rest, found := strings.CutPrefix(key, Int(n))
	if err != nil || !found {
		return 0, key, ErrMalformed
	}
	return n, rest, nil
}
