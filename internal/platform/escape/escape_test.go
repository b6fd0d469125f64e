package escape

import (
	"strings"
	"testing"
	"unicode/utf8"
)

func TestOnlyControlBytesInvalidUTF8AndBackslashesAreEscaped(t *testing.T) {
	for raw, want := range map[string]string{
		"":               "",
		`a b"c'$`:        `a b"c'$`,
		"żółć 日本 \ufffd": "żółć 日本 \ufffd",
		"a\tb\n\x00\x7f": `a\x09b\x0a\x00\x7f`,
		"\xff\xc3":       `\xff\xc3`,
		`\x41\`:          `\\x41\\`,
	} {
		if got := String(raw); got != want {
			t.Errorf("String(%q) = %s, want %s", raw, got, want)
		}
	}
}

func TestBadEscapesAreRefused(t *testing.T) {
	for _, text := range []string{`\`, `a\`, `\n`, `\x`, `\x4`, `\xg0`, `\x+1`, `\X41`, `C:\temp`} {
		if got, err := Parse(text); err == nil {
			t.Errorf("Parse(%s) = %q, want an error", text, got)
		}
	}
}

func FuzzRoundTrip(f *testing.F) {
	for _, seed := range []string{"", "plain", "\x00\xff\\x41", "é\xc3", "\\\\\n"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, raw string) {
		text := String(raw)
		if !utf8.ValidString(text) || strings.ContainsAny(text, "\t\r\n\x00") {
			t.Errorf("String(%q) = %q does not fit a line of text", raw, text)
		}
		if got, err := Parse(text); err != nil || got != raw {
			t.Errorf("Parse(%q) = %q, %v; want %q", text, got, err, raw)
		}
	})
}

func TestOnlyAnEscapeOfAPrintableCharacterIsDoubtful(t *testing.T) {
	for text, want := range map[string]string{"plain": "", `\x00\x7f\xff`: "", `\"`: "", `\x00\\x41`: `\\`, `C:\x64`: `\x64`} {
		if got, _, found := Doubtful(text); got != want || found != (want != "") {
			t.Errorf("Doubtful(%s) = %q, %v, want %q", text, got, found, want)
		}
	}
}
