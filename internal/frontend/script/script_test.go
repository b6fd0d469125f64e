package script

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/platform/escape"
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

	"append k a,b; min k 1; max k now(); put k version()": txn.New().Append("k", text("a,b")).Min("k", number(1)).Max("k", txn.Now()).Put("k", txn.Version()),
	`put k concat(x,$a, "y,z" $b); get a,b`:               put(text("x").Concat(a).Concat(text("y,z")).Concat(b)).Get("a,b"),
	"put k value; put end else":                           put(text("value")).Put("end", text("else")),

	"if $a > 1 then put k 1 else get end; get b end": txn.New().If(a.Gt(number(1)), put(number(1)), txn.New().Get("end").Get("b")),
	"if exists(a) then\n if exists(b) then end\nend": txn.New().If(txn.Exists("a"), txn.New().If(txn.Exists("b"), nil, nil), nil),

	"add $a -5; get $$a; put k $$b":        txn.New().At(a).Add(number(-5)).At(txn.ValueAt(a)).Get().Put("k", txn.ValueAt(b)),
	"put (concat(u/ $a)) 1 ttl 1s; del $a": txn.New().At(text("u/").Concat(a)).PutTTL(number(1), time.Second).At(a).Delete(),
	"cas $a 1 2; put $a lookup($b + 1)":    txn.New().At(a).CompareAndSet(number(1), number(2)).At(a).Put(txn.ValueAt(b.Plus(number(1)))),
	"require exists($a)":                   require(txn.ValueAt(a).Ne(txn.Missing())),

	`scan "" reverse limit 2 from a to c; clear q/`:  txn.New().Scan(txn.Range{From: "a", To: "c", Limit: 2, Reverse: true}).DeleteRange(txn.Range{Prefix: "q/"}),
	"update acct/ where value > 10000 set value + 5": txn.New().UpdateWhere(txn.Range{Prefix: "acct/"}, txn.Current().Gt(number(10000)), txn.Current().Plus(number(5))),
	`update a set "key"`:                             txn.New().UpdateWhere(txn.Range{Prefix: "a"}, txn.Current().Ne(txn.Missing()), text("key")),
	"clear a where key != $b; put k key":             txn.New().DeleteWhere(txn.Range{Prefix: "a"}, txn.CurrentKey().Ne(b)).Put("k", text("key")),

	"unchanged a at 7 rows 1; unchanged range p at 7 rows 3": txn.New().Unchanged("a", 7, true).RangeUnchanged(txn.Range{Prefix: "p"}, 7, 3),
	`noqueue; deadline 9; call pay 2 "a b"`:                  txn.New().NoQueue().Deadline(9).Call("pay", 2, []byte("a b")),
	"call tick 1":                                            txn.New().Call("tick", 1, nil),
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
	" # nothing":                     "line 1, column 1: the script has no statement",
	"get a\r\n  fetch b":             "line 2, column 3: expected get, put",
	"get":                            "line 1, column 4: expected a key",
	`get ""`:                         "line 1, column 5: the key is empty",
	"put é":                          "line 1, column 6: expected a value",
	"put k hello world":              "line 1, column 13: unexpected `world`",
	"put k $a -1":                    "line 1, column 10: unexpected `-1`",
	"put k a=b":                      "line 1, column 8: unexpected `=`",
	"put k$a":                        "line 1, column 6: `k` runs into",
	"put k $":                        "line 1, column 7: expected a key after",
	"put k \"open\nget a":            "line 1, column 7: this quote is not closed",
	`put k C:\temp`:                  "line 1, column 9: bad escape",
	"put k a\x00":                    "line 1, column 8: a control character",
	"put k (1 + 2":                   "line 1, column 13: expected `)`",
	"put k (1 < 2)":                  "line 1, column 8: expected a value, found a condition",
	"put k v ttl 0s":                 "line 1, column 13: expected a positive duration",
	"put k v ttl 10":                 "line 1, column 13: expected a positive duration",
	"require $a":                     "line 1, column 9: expected a condition",
	"require 1 < $a < 3":             "line 1, column 9: expected a value, found a condition",
	"get a\nput k caf\xe9":           "line 2, column 10: byte 0xe9 is not UTF-8: save the script as UTF-8",
	"put k $$$owner":                 "line 1, column 8: expected a key after",
	"get a\nif exists(a) then get b": "line 2, column 1: this `if` has no `end`",
	"if exists(a) get b end":         "line 1, column 14: expected `then`",
	"get a; end":                     "line 1, column 8: expected get, put",
	"update a/ where value > 1000":   "line 1, column 29: expected `set`",
	"clear":                          "line 1, column 6: expected a prefix",
	"clear a limit 0":                "line 1, column 15: expected a limit of at least 1",
	"scan $a":                        "line 1, column 6: expected a prefix",
	"put k concat(a,)":               "line 1, column 16: expected a value",
	"unchanged a at 1 rows 2":        "line 1, column 23: expected 1 if",
	"call pay now":                   "line 1, column 10: expected the procedure's version",
	"get a\n  call pay 1":            "line 2, column 3: a transaction that calls a procedure",
	"get a; get (now())":             "line 1, column 8: a key cannot come from the commit time",
	"noqueue":                        "line 1, column 1: the transaction names no key",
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
		{"put k " + strings.Repeat("concat(lookup(", 1<<16), txn.ErrExpressionTooDeep},
		{"require " + strings.Repeat("exists((", 1<<16), txn.ErrExpressionTooDeep},
		{strings.Repeat("if exists(a) then ", txn.MaxDepth) + strings.Repeat("end ", txn.MaxDepth), nil},
		{strings.Repeat("if exists(a) then ", 1<<16), txn.ErrExpressionTooDeep},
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

func FuzzParse(f *testing.F) {
	for script := range valid {
		f.Add(script)
	}
	for script := range invalid {
		f.Add(script)
	}
	f.Fuzz(func(t *testing.T, script string) {
		parsed, err := Parse(script)
		if err != nil {
			if txn.ClassOf(err) != txn.Invalid {
				t.Fatalf("not an input error: %v", err)
			}
			return
		}
		printed := strings.Join(program.Statements(parsed.Encoded()), "\n")
		if again, err := Parse(printed); err != nil || !bytes.Equal(again.Encoded(), parsed.Encoded()) {
			t.Fatalf("%q is printed as %q, which is something else: %v", script, printed, err)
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
