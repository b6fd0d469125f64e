package text

import (
	"errors"
	"strings"
	"testing"
	"testing/iotest"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

func TestEveryWayOfSavingGivesTheSameText(t *testing.T) {
	const clean = "name\nZoë pays 5 €\n\nGröße"
	for _, e := range []encoding.Encoding{unicode.UTF8, utf16LE, utf16BE, utf32LE, utf32BE, charmap.Windows1252} {
		for _, mark := range []string{"", "\ufeff"} {
			for _, ending := range []string{"\n", "\r\n", "\r"} {
				guess := e == charmap.Windows1252
				if guess && mark != "" {
					continue
				}
				saved, err := e.NewEncoder().String(mark + strings.ReplaceAll(clean+"\n", "\n", ending))
				if err != nil {
					t.Fatal(err)
				}
				got, note, err := ReadAll(iotest.OneByteReader(strings.NewReader(saved)), "", 100)
				if got != clean || err != nil || strings.HasPrefix(note, "line 2 ") != guess {
					t.Errorf("%v, mark %q, ending %q: got %q, note %q, error %v", e, mark, ending, got, note, err)
				}
			}
		}
	}
}

func TestNamedEncoding(t *testing.T) {
	got, note, err := ReadAll(strings.NewReader("\xcc\xee\xf1\xea\xe2\xe0"), "windows-1251", 100)
	if got != "Москва" || note != "" || err != nil {
		t.Errorf("got %q, note %q, error %v", got, note, err)
	}
}

func TestRefusals(t *testing.T) {
	for _, c := range []struct{ name, file, encoding, want string }{
		{"another script", "a\n\xcc\xee\xf1\xea\xe2\xe0", "", "line 2: the file is not UTF-8"},
		{"a code page after UTF-8", "é\nb\n\xe9", "", "line 3: it is not valid UTF-8"},
		{"UTF-8 after a code page", "\xe9\né", "", "line 2: the file is not UTF-8"},
		{"not the named encoding", "\xe9", "utf-8", "line 1: it is not valid UTF-8"},
		{"a lone surrogate", "\xff\xfea\x00\n\x00\x00\xd8a\x00", "", "line 2: it is not valid in"},
		{"half a character", "\xff\xfea\x00b", "", "line 1: it is not valid in"},
		{"binary", "abc\n\x00", "", "line 2: it has a zero byte"},
		{"gzip", "\x1f\x8b\x08\x00", "", "compressed"},
		{"a workbook", "PK\x03\x04", "", "save it as CSV"},
		{"an unknown name", "a", "klingon", "unknown encoding"},
		{"a long line", strings.Repeat("a", 200), "", ErrTooLong.Error()},
		{"many lines", strings.Repeat("a\n", 200), "", ErrTooLong.Error()},
	} {
		if _, _, err := ReadAll(strings.NewReader(c.file), c.encoding, 100); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", c.name, err, c.want)
		}
	}
	if _, _, err := ReadAll(iotest.TimeoutReader(strings.NewReader("abcdef")), "", 100); !errors.Is(err, iotest.ErrTimeout) {
		t.Errorf("a failed read gave %v", err)
	}
}

func FuzzReadAll(f *testing.F) {
	f.Add("\xff\xfea\x00\r\x00")
	f.Add("caf\xe9\r\n")
	f.Fuzz(func(t *testing.T, file string) {
		if got, _, _ := ReadAll(strings.NewReader(file), "", 1000); !utf8.ValidString(got) {
			t.Errorf("%q is not UTF-8", got)
		}
	})
}
