package rows

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/ordaindb/ordain/txn"
)

func read(ctx context.Context, content string, f Format) (map[string]string, error) {
	file, err := Read(ctx, strings.NewReader(content), f)
	if err != nil {
		return nil, err
	}
	defer file.Close()
	return contents(file)
}

func contents(file *File) (map[string]string, error) {
	got := map[string]string{}
	for r, err := range file.all() {
		if err != nil {
			return nil, err
		}
		got[r.key] = r.value
	}
	return got, nil
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const clean = "id,full name\n007,\"Zoë, \"\"Z\"\"\"\n8,\"a\nb\"\n9, 5\" \n"
	values := map[string]string{"007": `Zoë, "Z"`, "8": "a\nb", "9": ` 5" `}
	objects := map[string]string{
		"007": `{"id":"007","full name":"Zoë, \"Z\""}`, "8": `{"id":"8","full name":"a\nb"}`, "9": `{"id":"9","full name":" 5\" "}`,
	}
	delimited := func(d string) string {
		return strings.NewReplacer("id,", "id"+d, "7,", "7"+d, "8,", "8"+d, "9,", "9"+d).Replace(clean)
	}
	// Spreadsheets keep the LF inside a cell, whatever ends their rows.
	ending := func(e string) string { return strings.NewReplacer("a\nb", "a\nb", "\n", e).Replace(clean) }
	for name, content := range map[string]string{
		"clean":            clean,
		"mark":             "\ufeff" + clean,
		"code page":        strings.ReplaceAll(clean, "ë", "\xeb"),
		"CRLF":             ending("\r\n"),
		"CR":               ending("\r"),
		"CR and CRLF":      ending("\r\r\n"),
		"no last newline":  strings.TrimSuffix(clean, "\n"),
		"semicolons":       delimited(";"),
		"sep line":         "sep=;\n" + delimited(";"),
		"spaces":           delimited(", "),
		"tabs":             delimited("\t"),
		"header":           strings.Replace(clean, "id,full name", " ID , Full  Name", 1),
		"empty rows":       "\n" + strings.Replace(clean, "8,", ",\n \n8,", 1) + "\n,\n",
		"title":            "People\n" + clean,
		"title of a name":  "ID,\n" + clean,
		"title with comma": "People, \"March\n\n" + clean,
		"empty column":     strings.NewReplacer("name\n", "name,\n", "\"\n", "\",\n").Replace(clean),
	} {
		for value, want := range map[string]map[string]string{"full_name": values, "": objects} {
			if got, err := read(t.Context(), content, Format{Key: "id", Value: value}); err != nil || !maps.Equal(got, want) {
				t.Errorf("%s, value %q: got %q, %v", name, value, got, err)
			}
		}
	}
}

func TestValuesAreStoredAsWritten(t *testing.T) {
	for _, c := range []struct{ content, value, want string }{
		{`{"id": 1, "v": 1.10}`, "v", "1.10"},
		{`{"ID": "1", "v": 12345678901234567890}`, "v", "12345678901234567890"},
		{`{"id": 1, "v": "C:\\x41\ufffd"}`, "v", "C:\\x41\ufffd"},
		{`{"id": 1, "v": {"b": [1e3], "a": null}}`, "v", `{"b": [1e3], "a": null}`},
		{` {"z": 1.0, "id": 1} `, "", `{"z": 1.0, "id": 1}`},
		{"id\tv\n1\t\"no\" she said", "v", `"no" she said`},
		{"id;v\n1;1,50", "v", "1,50"},
		{"id,v\n1,", "v", ""},
		{"id\n1", "", `{"id":"1"}`},
		{",id\n0,1", "", `{"column 1":"0","id":"1"}`},
	} {
		got, err := read(t.Context(), c.content, Format{Key: "id", Value: c.value, Prefix: "p/"})
		if err != nil || !maps.Equal(got, map[string]string{"p/1": c.want}) {
			t.Errorf("%q: got %q, %v", c.content, got, err)
		}
	}
}

func TestAssumptionsAreNoted(t *testing.T) {
	file, err := Read(t.Context(), strings.NewReader("Sales\nid, v\ncaf\xe9, 1\nTotal, 1\n"), Format{Key: "id"})
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	if want := []string{"header is line 2", "a space after", "line 4 may be a sum", "Windows-1252"}; !slices.EqualFunc(file.Notes, want, strings.Contains) {
		t.Errorf("got the notes %q", file.Notes)
	}
}

func TestRefusalsNameTheLine(t *testing.T) {
	for _, c := range []struct{ content, key, want string }{
		{"id,v\na,1\nb,\"2\n\"\nb,3\na,4", "id", `line 5: duplicate key "b", which line 3 has too`},
		{"id,v\n,1", "id", "line 2: the key"},
		{"id,v\na", "id", "line 2: it has 1 cells"},
		{"id,v\na,1,50", "id", "line 2: it has more cells"},
		{"id,v\na,\"1\nb,2", "id", "line 2: a quote opens"},
		{"id,v\na,\"1\nb,\"2\"", "id", "line 2: a quoted cell is followed"},
		{"id,v\na,1\nid,v", "id", "line 3: it repeats the header"},
		{"Title\nname,v\na,1", "id", `line 2: there is no "id" among ["name" "v"]`},
		{"name,v\nid,1\nb,2", "id", "--header-line 2"},
		{"Id,ID\na,1", "id", "line 1: \"id\" is ambiguous"},
		{"id,v,V\na,1,2", "id", "line 1: columns 2 and 3"},
		{"id,a;id\n1,2", "id", "--delimiter"},
		{"id,v\na,1", "", "--key must name"},
		{"id,v\na," + strings.Repeat("x", txn.MaxValueSize), "id", "ValueTooLarge: line 2"},
		{"id,v\n" + strings.Repeat("x", txn.MaxKeySize+1) + ",1", "id", "KeyTooLarge: line 2"},
		{"{\"id\":1}\n{\"id\":2", "id", "line 2: expected one whole JSON object"},
		{`{"id":1}{"id":2}`, "id", "line 1: expected one whole JSON object"},
		{`[{"id":1}]`, "id", "line 1: expected one object on each line"},
		{`{"id":null}`, "id", "line 1: the key"},
		{`{"id":1,"id":2}`, "id", "line 1: \"id\" is ambiguous"},
		{`{"id":"\ud800"}`, "id", "line 1: \"id\" has half"},
		{`{"key":"a","value":"b","more":1}`, "", "line 1: without --key"},
		{`{"key":"a","value":"b","timestamp":"monday"}`, "", "line 1: without --key"},
		{`{"key":"a","value":"C:\\tmp","timestamp":"1"}`, "", `line 1: "value": bad escape`},
		{`{"key":"a","value":"b","timestamp":"1","expires":"soon"}`, "", `line 1: "expires"`},
		{`{"key":"a"}`, "", "line 1: without --key"},
		{`{"key":"a","value":"","expires":"soon"}`, "", `line 1: "expires"`},
	} {
		if _, err := read(t.Context(), c.content, Format{Key: c.key}); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.60q: got %v, want %s", c.content, err, c.want)
		}
	}
}

func TestRepeatAmongMoreKeysThanMemoryHolds(t *testing.T) {
	keys := new(repeats)
	defer keys.spool.close()
	count := 600_000
	if testing.Short() {
		count = 1000
	}
	for i := range count + 1 {
		if err := keys.add(fmt.Sprint(i%count), i+1); err != nil {
			t.Fatal(err)
		}
	}
	repeat, original, err := keys.first(t.Context())
	if (keys.spool.file == nil) != testing.Short() || repeat != count+1 || original != 1 || err != nil {
		t.Errorf("line %d repeats line %d, error %v, file %v", repeat, original, err, keys.spool.file)
	}
}

func TestFailedImportResumesWhereItStopped(t *testing.T) {
	const count = 1000
	var content strings.Builder
	for i := range count {
		content.Write(AppendExport(nil, txn.Item{Key: fmt.Sprint(i), Value: []byte(strings.Repeat("v", 9000))}))
	}
	content.Write(AppendExport(nil, txn.Item{Key: "gone", Expires: txn.Timestamp(time.Hour)}))
	file, err := Read(t.Context(), strings.NewReader(content.String()), Format{})
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	var ids []string
	plan := Plan{ID: "x", Progress: func(int64) {}, Exec: func(_ context.Context, x *txn.Txn) error {
		if ids = append(ids, x.ID()); len(ids) == 3 {
			return txn.ErrOutcomeUnknown
		}
		return nil
	}}
	if _, err := file.Store(t.Context(), plan); !errors.Is(err, txn.ErrTxnTooLarge) || len(ids) > 0 {
		t.Fatalf("an atomic import gave %v after %d transactions", err, len(ids))
	}
	plan.NonAtomic = true
	first, err := file.Store(t.Context(), plan)
	if !errors.Is(err, txn.ErrOutcomeUnknown) || first.Transactions != 2 || int64(first.Resume) != first.Rows+1 {
		t.Fatalf("got %+v, %v", first, err)
	}
	plan.Resume = first.Resume
	second, err := file.Store(t.Context(), plan)
	if err != nil || first.Rows+second.Rows != count || second.Expired != 1 || ids[3] != ids[2] || ids[2] == ids[1] {
		t.Errorf("got %+v, %v, with the ids %q", second, err, ids[:4])
	}
}

func FuzzExportIsReadBack(f *testing.F) {
	f.Add("a\\x41\"", []byte("\x00\r\n\ufeff\ufffd\u2028"))
	f.Add("\xff", []byte("caf\xe9"))
	f.Add(" ", []byte{})
	f.Fuzz(func(t *testing.T, key string, value []byte) {
		key = cmp.Or(key[:min(len(key), txn.MaxKeySize)], "k")
		got, err := read(t.Context(), string(AppendExport(nil, txn.Item{Key: key, Value: value})), Format{})
		if err != nil || !maps.Equal(got, map[string]string{key: string(value)}) {
			t.Errorf("got %q, %v", got, err)
		}
	})
}

func FuzzRead(f *testing.F) {
	f.Add("t\n\nid;v\n\"a\"\"\n\";1\n")
	f.Add(`{"id":1,"v":[]}`)
	f.Fuzz(func(t *testing.T, content string) {
		got, _ := read(t.Context(), content, Format{Key: "id"})
		for key, value := range got {
			if _, err := parseObject(value); err != nil {
				t.Errorf("the row of %q is not JSON: %v", key, err)
			}
		}
	})
}
