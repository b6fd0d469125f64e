package rows

import (
	"maps"
	"slices"
	"strings"
	"testing"
)

func TestEveryRowAndByteIsKeptOrTheDoubtIsNamed(t *testing.T) {
	type rows = map[string]string
	const inches = "id\tv\n1\t\"\n2\tx\n3\t27\"\n"
	for _, c := range []struct {
		name, content string
		quotes        Quotes
		want          rows
		// message is part of the one note or, if no rows are wanted, of the error.
		message string
	}{
		{name: "a ditto mark and inches", content: inches, message: "line 2: quotes are ambiguous: lines 2 to 4"},
		{name: "those as text", content: inches, quotes: QuotesNone, want: rows{"1": `"`, "2": "x", "3": `27"`}},
		{name: "those as quoting", content: inches, quotes: QuotesCSV, want: rows{"1": "\n2\tx\n3\t27"}},
		{name: "those around a blank line", content: "id\tv\n1\t\"\n\n3\t27\"\n", message: "quotes are ambiguous"},
		{name: "those from the header on", content: "id\tv\t\"\n1\t2\t27\"\n", message: "line 1: quotes are ambiguous"},
		{name: "those on one line", content: "id\tv\tw\n1\t\"\t27\"\n", message: "--quotes none"},
		{name: "those with commas", content: "id,v\n1,\"\n3,27\"\n", want: rows{"1": "\n3,27"}, message: "each looks like a row"},
		{name: "a ditto mark alone", content: "id\tv\n1\t\"\n2\tx\n", message: "--quotes none"},
		{name: "two lines in a tabbed cell", content: "id\tv\n1\t\"a\nb\"\n", want: rows{"1": "a\nb"}, message: "lines 2 to 3"},
		{name: "quoted tabbed cells", content: "id\tv\n1\t\"a\"\n2\t\"\"\n", want: rows{"1": "a", "2": ""}, message: "line 2 has a cell in quotes"},
		{name: "CRLF in a cell", content: "id,v\r\n1,\"a\r\nb\nc\rd\r\n\"\r\n", want: rows{"1": "a\r\nb\nc\rd\r\n"}},
		{name: "CRLF in a cell among LFs", content: "id,v\n1,\"a\r\n\r\nb\"\n", want: rows{"1": "a\r\n\r\nb"}},
		{name: "breaks in a cell among CRs", content: "id,v\r1,\"a\rb\nc\r\nd\"\r2,x\r", want: rows{"1": "a\rb\nc\r\nd", "2": "x"}},
		{name: "LF in the header among CRs", content: "\"a\nb\",id,v\r0,1,x\r", want: rows{"1": "x"}},
		{name: "a mark in a cell", content: "id,v\n1,\"a\n\ufeffb\"\n", want: rows{"1": "a\n\ufeffb"}},
		{name: "CR in a bare cell", content: "id,v\n1,a\rb\n", want: rows{"1": "a\rb"}, message: "line 2 has a CR"},
		{name: "a scan taken for any JSON", content: `{"key":"1","value":"\\x00","timestamp":"7"}`, want: rows{"1": `\x00`}, message: "without --key"},
	} {
		t.Run(c.name, func(t *testing.T) {
			format := Format{Key: "id", Value: "v", Quotes: c.quotes}
			if c.content[0] == '{' {
				format = Format{Key: "key", Value: "value"}
			}
			file, err := Read(t.Context(), strings.NewReader(c.content), format)
			if err != nil {
				if c.want != nil || !strings.Contains(err.Error(), c.message) {
					t.Error(err)
				}
				return
			}
			defer file.Close()
			if got, err := contents(file); err != nil || !maps.Equal(got, c.want) {
				t.Errorf("got %q, %v", got, err)
			}
			var wantNotes []string
			if c.message != "" {
				wantNotes = []string{c.message}
			}
			if !slices.EqualFunc(file.Notes, wantNotes, strings.Contains) {
				t.Errorf("got the notes %q", file.Notes)
			}
		})
	}
}

func TestOneColumnIsTabbedIfTheNameSaysSo(t *testing.T) {
	_, err := read(t.Context(), "id\n\"\n27\"\n", Format{Name: "sizes.tsv", Key: "id"})
	if err == nil || !strings.Contains(err.Error(), "quotes are ambiguous") {
		t.Errorf("got %v", err)
	}
}

func FuzzAQuotedCellIsReadBack(f *testing.F) {
	f.Add("a\r\n\"b\"\r\r\n\ufeff,\n", uint8(0))
	f.Add("\n\r", uint8(2))
	f.Fuzz(func(t *testing.T, value string, choice uint8) {
		value = strings.ToValidUTF8(strings.ReplaceAll(value, "\x00", ""), "")
		ending := []string{"\n", "\r\n", "\r"}[choice%3]
		content := "id,v" + ending + `1,"` + strings.ReplaceAll(value, `"`, `""`) + `"` + ending
		got, err := read(t.Context(), content, Format{Key: "id", Value: "v"})
		if err != nil || !maps.Equal(got, map[string]string{"1": value}) {
			t.Errorf("got %q, %v", got, err)
		}
	})
}
