package text

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// foreignRun is the number of consecutive non-ASCII bytes that rules out
// Windows-1252: Western words have accents among plain letters, and the words
// of other scripts have none but such bytes.
const foreignRun = 4

var (
	utf16LE = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	utf16BE = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	utf32LE = utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	utf32BE = utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
)

// choose returns the encoding of a file that starts with head, or nil if only
// its lines can tell. A byte-order mark outranks the name.
func choose(head []byte, name string) (encoding.Encoding, error) {
	named, err := lookUp(name)
	if err != nil {
		return nil, err
	}
	starts := func(prefix string) bool { return bytes.HasPrefix(head, []byte(prefix)) }
	switch {
	case starts("\x1f\x8b"), starts("\x28\xb5\x2f\xfd"):
		return nil, errors.New("the file is compressed: unpack it first")
	case starts("PK\x03\x04"), starts("\xd0\xcf\x11\xe0"):
		return nil, errors.New("the file is a workbook or an archive, not text: save it as CSV")
	case starts("\xef\xbb\xbf"):
		return unicode.UTF8, nil
	case starts("\xff\xfe\x00\x00"):
		return utf32LE, nil
	case starts("\x00\x00\xfe\xff"):
		return utf32BE, nil
	case starts("\xff\xfe"):
		return utf16LE, nil
	case starts("\xfe\xff"):
		return utf16BE, nil
	case named != nil:
		return named, nil
	}
	// Text holds no zero byte, so one in the first character gives away a wide
	// encoding that has no mark.
	switch {
	case starts("\x00\x00"):
		return utf32BE, nil
	case starts("\x00"):
		return utf16BE, nil
	case len(head) >= 4 && string(head[1:4]) == "\x00\x00\x00":
		return utf32LE, nil
	case len(head) >= 2 && head[1] == 0:
		return utf16LE, nil
	}
	return nil, nil
}

func lookUp(name string) (encoding.Encoding, error) {
	if name == "" {
		return nil, nil
	}
	if e, err := htmlindex.Get(name); err == nil {
		return e, nil
	}
	if e, err := ianaindex.IANA.Encoding(name); err == nil && e != nil {
		return e, nil
	}
	return nil, fmt.Errorf("unknown encoding %q: expected a name such as utf-8, windows-1251, cp850 or shift_jis", name)
}

// fromWestern decodes a line as Windows-1252, unless it looks like something else.
func fromWestern(line []byte) (string, bool) {
	var out strings.Builder
	run := 0
	for i, b := range line {
		if b < utf8.RuneSelf {
			run = 0
			out.WriteByte(b)
			continue
		}
		r := charmap.Windows1252.DecodeByte(b)
		_, sizeInUTF8 := utf8.DecodeRune(line[i:])
		if run++; run == foreignRun || r == utf8.RuneError || sizeInUTF8 > 1 {
			return "", false
		}
		out.WriteRune(r)
	}
	return out.String(), true
}
