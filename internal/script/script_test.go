package script

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"github.com/ordaindb/ordain/internal/escape"
	"github.com/ordaindb/ordain/internal/program"
	"github.com/ordaindb/ordain/txn"
)

var (
	a, b   = txn.Value("a"), txn.Value("b")
	number = txn.Int
	text   = txn.String
)

func put(value txn.Expr) *txn.Txn { return txn.New().Put("k", value) }

func require(c txn.Cond) *txn.Txn { return txn.New().Require(c) }

var valid = map[string]*txn.Txn{
	"require $a >= 10; add a -10; add b 10; get a": require(a.Ge(number(10))).Add("a", number(-10)).Add("b", number(10)).Get("a"),
	"put k $a; del old; require not exists(lock)":  put(a).Delete("old").Require(txn.Not(txn.Exists("lock"))),

	"get acct/1;get user:1\nget {tag}x\r\nget a-b\rget a#b;;": txn.New().Get("acct/1").Get("user:1").Get("{tag}x").Get("a-b").Get("a#b"),
	"# first\n\n  GET a # second; get b\n":                    txn.New().Get("a"),
	"get get; put put ttl; put not and; put k missing":        txn.New().Get("get").Put("put", text("ttl")).Put("not", text("and")).Put("k", text("missing")),

	`put "a \"b\";#" ""`:         txn.New().Put(`a "b";#`, text("")),
	`put \x00\xff\\ $"a b"`:      txn.New().Put("\x00\xff\\", txn.Value("a b")),
	"put k v ttl 1m30s":          txn.New().PutTTL("k", text("v"), 90*time.Second),
	"cas k missing() -1":         txn.New().CompareAndSet("k", txn.Missing(), number(-1)),
	"cas k $a + 1 $b":            txn.New().CompareAndSet("k", a.Plus(number(1)), b),
	"put k -9223372036854775808": put(number(-1 << 63)),
	"put k 9223372036854775808":  put(text("9223372036854775808")),
	"put k 007":                  put(text("007")),
	"put k -0":                   put(text("-0")),
	"put k +15550100":            put(text("+15550100")),
	`put k "5"`:                  put(text("5")),
	"put k 2026-01-02":           put(text("2026-01-02")),
	"put k café!":                put(text("café!")),
	"put k -":                    put(text("-")),
	"put k $a-1":                 put(txn.Value("a-1")),
	"put k -$a * 2":              put(number(0).Minus(a).Times(number(2))),
	"put k $a - 1 - $b":          put(a.Minus(number(1)).Minus(b)),
	"put k $a+2*$b":              put(a.Plus(number(2).Times(b))),
	"put k ($a + 1) / 2 % 3":     put(a.Plus(number(1)).Div(number(2)).Mod(number(3))),

	"require $a<1 or $a>2 and not $b=3":          require(a.Lt(number(1)).Or(a.Gt(number(2)).And(txn.Not(b.Eq(number(3)))))),
	"require (($a) != x # why\n or $b <= 1)":     require(a.Ne(text("x")).Or(b.Le(number(1)))),
	"require not exists(a) and $b == missing()":  require(txn.Not(txn.Exists("a")).And(b.Eq(txn.Missing()))),
	"require ($a + 1) * 2 > $b and (exists (b))": require(a.Plus(number(1)).Times(number(2)).Gt(b).And(txn.Exists("b"))),
}

func TestScriptsMeanWhatTheBuilderBuilds(t *testing.T) {
	for script, want := range valid {
		got, err := Parse(script)
		if err != nil {
			t.Errorf("%q: %v", script, err)
		} else if !bytes.Equal(got.Encoded(), want.Encoded()) {
			t.Errorf("%q:\n got %q\nwant %q", script, got.Encoded(), want.Encoded())
		}
	}
}

var invalid = map[string]string{
	" # nothing":                   "line 1, column 1: the script has no statement",
	"get a\r\n  fetch b":           "line 2, column 3: expected get, put",
	"get":                          "line 1, column 4: expected a key",
	`get ""`:                       "line 1, column 5: the key is empty",
	"put é":                        "line 1, column 6: expected a value",
	"put k hello world":            "line 1, column 13: unexpected `world`",
	"put k $a -1":                  "line 1, column 10: unexpected `-1`",
	"put k a=b":                    "line 1, column 8: unexpected `=`",
	"put k$a":                      "line 1, column 6: `k` runs into",
	"put k $":                      "line 1, column 7: expected a key after",
	"put k \"open\nget a":          "line 1, column 7: this quote is not closed",
	`put k C:\temp`:                "line 1, column 9: bad escape",
	"put k a\x00":                  "line 1, column 8: a control character",
	"put k (1 + 2":                 "line 1, column 13: expected `)`",
	"put k (1 < 2)":                "line 1, column 8: expected a value, found a condition",
	"put k v ttl 0s":               "line 1, column 13: expected a positive duration",
	"put k v ttl 10":               "line 1, column 13: expected a positive duration",
	"require $a":                   "line 1, column 9: expected a condition",
	"require 1 < $a < 3":           "line 1, column 9: expected a value, found a condition",
	"get a\nput k caf\xe9":         "line 2, column 10: byte 0xe9 is not UTF-8: save the script as UTF-8",
	"add $owner 5":                 "line 1, column 5: a key must be written out",
	"put k $$owner":                "line 1, column 7: a key must be written out",
	"require exists($owner)":       "line 1, column 16: a key must be written out",
	"update a/ where value > 1000": "line 1, column 1: a key must be written out",
}

func TestErrorsGiveLineColumnAndCause(t *testing.T) {
	for script, want := range invalid {
		if _, err := Parse(script); !errors.Is(err, txn.ErrInvalidArgument) || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", script, err, want)
		}
	}
}

func TestLimitsAreThoseOfTheEngine(t *testing.T) {
	x := func(n int) string { return strings.Repeat("x", n) }
	for i, c := range []struct {
		script string
		want   error
	}{
		{"get " + x(txn.MaxKeySize), nil},
		{"get " + x(txn.MaxKeySize+1), txn.ErrKeyTooLarge},
		{"put k $" + x(txn.MaxKeySize+1), txn.ErrKeyTooLarge},
		{"put k " + strings.Repeat(`\x00`, txn.MaxValueSize), nil},
		{"put k " + x(txn.MaxValueSize+1), txn.ErrValueTooLarge},
		{strings.Repeat("put k "+x(txn.MaxValueSize)+";", 4), txn.ErrTxnTooLarge},
		{strings.Repeat(" ", MaxSize+1), txn.ErrTxnTooLarge},
		{"put k 1" + strings.Repeat(" + 1", txn.MaxDepth-1), nil},
		{"put k 1" + strings.Repeat(" + 1", txn.MaxDepth), txn.ErrExpressionTooDeep},
		{"require " + strings.Repeat("not (", txn.MaxDepth-1) + "exists(a)" + strings.Repeat(")", txn.MaxDepth-1), nil},
		{"require " + strings.Repeat("not ", txn.MaxDepth) + "exists(a)", txn.ErrExpressionTooDeep},
		{"put k " + strings.Repeat("(", 1<<20), txn.ErrExpressionTooDeep},
	} {
		parsed, err := Parse(c.script)
		if err == nil && c.want == nil {
			_, err = program.Check(parsed.Encoded())
		}
		if !errors.Is(err, c.want) {
			t.Errorf("case %d: got %v, want %v", i, err, c.want)
		}
	}
}

func encodeUTF16(s string, order binary.AppendByteOrder) string {
	var data []byte
	for _, unit := range utf16.Encode([]rune(s)) {
		data = order.AppendUint16(data, unit)
	}
	return string(data)
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	const script = "put k \"é😀\"\r\nget k\r\n"
	for name, file := range map[string]string{
		"UTF-8":                script,
		"UTF-8 with a mark":    "\ufeff" + script,
		"UTF-16LE":             encodeUTF16(script, binary.LittleEndian),
		"UTF-16BE":             encodeUTF16(script, binary.BigEndian),
		"UTF-16LE with a mark": encodeUTF16("\ufeff"+script, binary.LittleEndian),
		"UTF-16BE with a mark": encodeUTF16("\ufeff"+script, binary.BigEndian),
	} {
		if got, err := Read(strings.NewReader(file)); err != nil || got != script {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
	for file, want := range map[string]string{
		"\xff\xfea\x00\n\x00b":          "line 2, column 1: the script is not valid UTF-16",
		"\xff\xfea\x00\x00\xd8b\x00":    "line 1, column 2: the script is not valid UTF-16",
		"\xff\xfe\x00\x00a\x00\x00\x00": "UTF-32",
	} {
		if _, err := Read(strings.NewReader(file)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", file, err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	for script := range valid {
		f.Add(script)
	}
	for script := range invalid {
		f.Add(script)
	}
	f.Fuzz(func(t *testing.T, file string) {
		script, err := Read(strings.NewReader(file))
		var parsed *txn.Txn
		if err == nil {
			parsed, err = Parse(script)
		}
		if err != nil {
			if txn.ClassOf(err) != txn.Invalid {
				t.Fatalf("not an input error: %v", err)
			}
			return
		}
		// The engine alone insists that a transaction names a key.
		if _, err := program.Check(parsed.Get("k").Encoded()); err != nil {
			t.Fatalf("the engine refuses what the parser accepts: %v", err)
		}
	})
}

func FuzzAnyValueCanBeQuoted(f *testing.F) {
	f.Add("a \"b\"\\; # \x00\xff\u00a0\r\n")
	f.Fuzz(func(t *testing.T, raw string) {
		script := fmt.Sprintf(`put k "%s"`, strings.ReplaceAll(escape.String(raw), `"`, `\"`))
		if got, err := Parse(script); err != nil || !bytes.Equal(got.Encoded(), put(text(raw)).Encoded()) {
			t.Fatalf("%s: got %v, %v", script, got, err)
		}
	})
}
