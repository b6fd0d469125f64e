package program

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/ordaindb/ordain/internal/engine/opcode"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/txn"
)

var (
	declareKey   = []byte{byte(opcode.DeclareKey), byte(Reads | Writes), 1, 'd'}
	declareRange = []byte{byte(opcode.DeclareRange), 1, 'p', 1, 'q', 0, 0}
	predicted    = []byte{byte(opcode.Predicted)}
)

func TestKeysAreVisitedInTheOrderOfTheCode(t *testing.T) {
	own := txn.New().Put("a", txn.Value("b")).If(txn.Exists("c"), txn.New().Delete("a"), nil).At(txn.Value("b")).Get().Encoded()
	code := slices.Concat(own, declareKey, declareRange, predicted)
	var visits []string
	summary, err := Summarize(code, func(key []byte, access Access) { visits = append(visits, fmt.Sprintf("%s:%03b", key, access)) })
	if got := strings.Join(visits, " "); err != nil || got != "a:110 b:001 c:001 a:010 b:001 d:011" {
		t.Errorf("got %s, %v", got, err)
	}
	if string(summary.First) != "a" || int(summary.Own) != len(own) || summary.Access != updates|Ranges|Dependent|Declares {
		t.Errorf("the summary is %+v", summary)
	}
	if got := Statements(code)[3:]; !slices.Equal(got, []string{"# writes d", "# scans p", "# predicted"}) {
		t.Errorf("the declarations are printed as %q", got)
	}
}

func TestWhatIsRefused(t *testing.T) {
	get, call := txn.New().Get("k").Encoded(), txn.New().Call("p", 1, nil)
	for cause, code := range map[string][]byte{
		"operation 1: its encoding is malformed": get[:2],
		"operation 2: its encoding is malformed": slices.Concat(declareKey, get),
		"operation 3: its encoding is malformed": slices.Concat(get, get, []byte{byte(opcode.Now)}),
		"operation 4: its encoding is malformed": slices.Concat(get, get, get, []byte{byte(opcode.At), byte(opcode.NoQueue), byte(opcode.Missing)}),
		"the key is empty":                       txn.New().Get("").Encoded(),
		"names no key":                           txn.New().Deadline(1).Encoded(),
		"only one procedure":                     slices.Concat(call.Encoded(), call.Encoded()),
		"no other operation on keys":             slices.Concat(get, call.Encoded()),
		"a branch cannot call":                   txn.New().If(txn.Exists("k"), call, nil).Encoded(),
		"no current row":                         txn.New().Put("k", txn.Current()).Encoded(),
		"nobody can predict":                     txn.New().At(txn.String("k").Concat(txn.Now())).Get().Encoded(),
		"is negative":                            txn.New().Scan(txn.Range{Limit: -1}).Encoded(),
	} {
		if _, err := Check(code); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %s", err, cause)
		}
	}
}

func TestASpanKeepsItsLimitOnlyIfTheRowsDecide(t *testing.T) {
	r, large := txn.Range{Prefix: "p", Limit: 3}, txn.Current().Gt(txn.Int(1))
	spans := Spans(txn.New().Get("k").DeleteWhere(r, large).DeleteWhere(r, large.And(txn.Exists("k"))).DeleteRange(r).Encoded())
	if s := spans[0]; s.Limit != 3 || s.Filter == nil || s.Exclusive {
		t.Errorf("with a predicate on the row: %+v", s)
	}
	if s := spans[1]; s.Limit != 0 || s.Filter != nil {
		t.Errorf("with a predicate on another key: %+v", s)
	}
	if s := spans[2]; s.Limit != 3 || !s.Exclusive || !s.Bare {
		t.Errorf("a range delete: %+v", s)
	}
}

func TestAClassIgnoresKeysAndConstants(t *testing.T) {
	class := func(t *txn.Txn) uint64 { return Class(t.Encoded()) }
	if class(txn.New().Put("a", txn.Int(1))) != class(txn.New().Put("b", txn.String("x"))) {
		t.Error("two puts differ")
	}
	if class(txn.New().Call("p", 1, nil)) == class(txn.New().Call("p", 2, nil)) {
		t.Error("two versions of a procedure are alike")
	}
}

func TestCalledFindsTheProcedure(t *testing.T) {
	if name, version, found := Called(txn.New().NoQueue().Deadline(9).Call("pay", 3, nil).Encoded()); !found || string(name) != "pay" || version != 3 {
		t.Errorf("got %q, %d, %v", name, version, found)
	}
	if _, _, found := Called(txn.New().Get("k").Encoded()); found {
		t.Error("a get calls a procedure")
	}
}

func TestANewerRowRaisesTheFormatWhereverItStands(t *testing.T) {
	times := Lookup(opcode.Times)
	defer func(original Op) { *times = original }(*times)
	times.Since = format.V2
	times.shortcut = shortcutOf(times)
	code := txn.New().If(txn.Exists("k"), nil, txn.New().Add("k", txn.Int(2).Times(txn.Int(3)))).Get("k").Encoded()
	if summary, err := Summarize(code, nil); err != nil || summary.Format != format.V2 {
		t.Errorf("got %+v, %v", summary, err)
	}
}
