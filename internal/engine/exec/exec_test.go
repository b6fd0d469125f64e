package exec

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/frontend/script"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/txn"
)

// rig runs transactions one at a time on a map. It is their Storage and CellTable.
type rig struct {
	t      *testing.T
	env    Env
	rules  Rules
	now    uint64
	values map[string]lsm.Value
	cells  map[string]*Cell
	// readErr fails every read of a key.
	readErr error
}

// newRig stores the "key=value" words of data at timestamp 10. The clock is at 100.
func newRig(t *testing.T, data string, procedures ...txn.Procedure) *rig {
	r := &rig{t: t, rules: Rules{Version: format.V1, Limits: DefaultLimits()}, now: 100, values: map[string]lsm.Value{}}
	for pair := range strings.FieldsSeq(data) {
		key, value, _ := strings.Cut(pair, "=")
		r.values["\x00"+key] = lsm.Value{Timestamp: 10, Data: []byte(value)}
	}
	var err error
	r.env.Procedures, err = NewProcedures(procedures)
	r.must(err)
	return r
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) Get(int) (lsm.Value, error) { return lsm.Value{}, errors.New("no key has a number") }

func (r *rig) GetKey(key []byte) (lsm.Value, error) {
	v, found := r.values[string(key)]
	v.Deleted = v.Deleted || !found
	return v, r.readErr
}

func (r *rig) Rows(lower, upper []byte, reverse bool, at uint64, yield func([]byte, lsm.Value) bool) error {
	keys := slices.Sorted(maps.Keys(r.values))
	if reverse {
		slices.Reverse(keys)
	}
	for _, key := range keys {
		v := r.values[key]
		if key >= string(lower) && key < string(upper) && v.Live(at) && !yield([]byte(key), v) {
			break
		}
	}
	return nil
}

func (r *rig) CellOf(stored []byte) *Cell {
	if r.cells[string(stored)] == nil {
		r.cells[string(stored)] = &Cell{Key: slices.Clone(stored)}
	}
	return r.cells[string(stored)]
}

// prepare parses a script and predicts its keys.
func (r *rig) prepare(text string) *Txn {
	r.t.Helper()
	parsed, err := script.Parse(text)
	r.must(err)
	code := parsed.Encoded()
	if access, _ := program.Walk(code, nil); access.Has(program.Dependent | program.Calls) {
		code, err = Predict(nil, code, &r.env, &r.rules, r, r.now)
		r.must(err)
	}
	summary, err := program.Summarize(code, nil)
	r.must(err)
	return &Txn{Code: code, Own: summary.Own, Access: summary.Access, Format: summary.Format}
}

// run executes t and stores its changes.
func (r *rig) run(t *Txn) (Reply, error) {
	r.cells, t.Slots = map[string]*Cell{}, nil
	var cells []*Cell
	mention := func(stored []byte) {
		t.Slots = append(t.Slots, int32(len(cells)))
		cells = append(cells, r.CellOf(stored))
	}
	_, _ = program.Walk(t.Code, func(key []byte, _ program.Access) { mention(keyspace.AppendKey(nil, nil, key)) })
	if len(t.DedupKey) > 0 {
		mention(keyspace.AppendDedupKey(nil, nil, t.DedupKey))
	}
	x := NewExecutor(&r.env, r)
	x.Begin(r)
	reply := x.Run(t, cells, &r.rules, r.now)
	for _, change := range x.Changes() {
		r.values[string(change.Cell.Key)] = change.Cell.Value
	}
	return reply, x.Err()
}

// outcome runs t, and describes its reads or its failure, and then the users' data.
func (r *rig) outcome(t *Txn) string {
	r.t.Helper()
	reply, err := r.run(t)
	r.must(err)
	result, err := DecodeReply(reply, t.Code)
	var words []string
	if failure, failed := errors.AsType[*txn.Error](err); failed {
		words = append(words, fmt.Sprintf("%v in %d", failure.Reason, failure.Operation))
	}
	for _, read := range result.Reads {
		words = append(words, fmt.Sprintf("%s:%s", read.Key, read.Value))
	}
	words = append(words, "|")
	r.must(r.Rows([]byte{0}, []byte{1}, false, r.now, func(key []byte, v lsm.Value) bool {
		word := fmt.Sprintf("%s=%s", key[1:], v.Data)
		if v.Expires != 0 {
			word += fmt.Sprint("@", v.Expires)
		}
		words = append(words, word)
		return true
	}))
	return strings.Join(words, " ")
}

func (r *rig) want(t *Txn, want string) {
	r.t.Helper()
	if got := r.outcome(t); got != want {
		r.t.Errorf("%s under version %d:\n got %s\nwant %s", program.Statements(t.Code), r.rules.Version, got, want)
	}
}

func TestWhatTheOperationsMean(t *testing.T) {
	const rows = "p1=1 p2=2 p3=3"
	for _, c := range [][3]string{
		{"a=1", "get a; put a 2; get a; del a; get a", "a:1 a:2 a: |"},
		{"a=1", "add a 2; add b -2; append a x; append c y", "| a=3x b=-2 c=y"},
		{"a=5 b=5", "min a 3; max b 3; max c -1", "| a=3 b=5 c=-1"},
		{"", "put a 1 ttl 5ns; add a 1; put b 1 ttl 5ns; put b 2", "| a=2@105 b=2"},
		{"a=1", "cas a 1 2; cas b missing() 3", "| a=2 b=3"},
		{"a=01", "put b 1; cas a 1 2", "CompareFailed in 2 | a=01"},
		{"", "put a 7 / -2; put b -7 % 2; put c 2 * 3 - now()", "| a=-3 b=-1 c=-94"},
		{"a=9223372036854775807", "add a 1", "Overflow in 1 | a=9223372036854775807"},
		{"", "put a -9223372036854775808 / -1", "Overflow in 1 |"},
		{"", "put a 1 / $b", "DivisionByZero in 1 |"},
		{"a=x", "require $a >= 1", "NotAnInteger in 1 | a=x"},
		{"", "put a concat(x $b)", "NotFound in 1 |"},
		{"a=10 b=9 c=x", "require $a > $b and $c < y and $d < $c and $d == 0 and $c != 0", "| a=10 b=9 c=x"},
		{"a=x b=2", "require exists(a) or $a > 1; get b", "b:2 | a=x b=2"},
		{"a=1", "if exists(b) then put c 1 else del a end; put d 1", "| d=1"},
		{"a=1", "del a; if not exists(a) then require exists(a) end", "RequireFailed in 2 | a=1"},
		{"a=b b=1", "add $a 2; put c $$a", "| a=b b=3 c=3"},
		{rows, "del p3; put p4 4; scan p limit 2 reverse", "p4:4 p2:2 | p1=1 p2=2 p4=4"},
		{rows, "clear p limit 2; scan p", "p3:3 | p3=3"},
		{rows, "update p limit 1 where value > 1 set concat(key value); clear p where key == p1", "| p2=p22 p3=3"},
		{rows, "unchanged p1 at 10 rows 1; unchanged q at 0 rows 0; unchanged range p at 10 rows 3", "| " + rows},
		{rows, "unchanged p1 at 9 rows 1", "Conflict in 1 | " + rows},
		{rows, "unchanged range p at 10 rows 4", "Conflict in 1 | " + rows},
		{"", "put a 1; deadline 100; deadline 99", "TxnExpired in 3 |"},
	} {
		for version := format.V1; version <= format.Newest; version++ {
			r := newRig(t, c[0])
			r.rules.Version = version
			r.want(r.prepare(c[1]), c[2])
		}
	}
}

func TestEachLimitAbortsOneByteBeyondIt(t *testing.T) {
	for _, c := range []struct {
		limit         func(*Limits) *int
		size          int
		script, cause string
	}{
		{func(l *Limits) *int { return &l.Read }, 4, "require exists(a)", "TxnTooLarge"},
		{func(l *Limits) *int { return &l.Write }, 5, "put a 1234", "TxnTooLarge"},
		{func(l *Limits) *int { return &l.Reply }, 5 + readOverhead, "get a", "ReplyTooLarge"},
		{func(l *Limits) *int { return &l.Examine }, 2 + RangeOverhead + RowOverhead, "unchanged range a at 99 rows 1", "TxnTooLarge"},
	} {
		r := newRig(t, "a=1234")
		*c.limit(&r.rules.Limits) = c.size
		if got := r.outcome(r.prepare(c.script)); strings.Contains(got, c.cause) {
			t.Errorf("%s at its limit: %s", c.script, got)
		}
		*c.limit(&r.rules.Limits)--
		r.want(r.prepare(c.script), c.cause+" in 1 | a=1234")
	}
}

func TestAnAttemptRunsOnceForEachSequence(t *testing.T) {
	r := newRig(t, "")
	attempt := func(text string, sequence uint64) *Txn {
		t := r.prepare(text)
		t.DedupKey, t.Sequence = []byte("id"), sequence
		return t
	}
	r.want(attempt("add a 1; get a", 1), "a:1 | a=1")
	r.want(attempt("add a 1; get a", 1), "a:1 | a=1")
	r.want(attempt("add a 2", 1), "IDReused in 0 | a=1")
	r.want(attempt("add a 2", 2), "| a=3")
	r.want(attempt("add a 1; get a", 1), "OutcomeUnknown in 0 | a=3")
	r.now += dedupLifetime
	r.want(attempt("add a 2", 2), "| a=5")
}

func TestATransactionThatNeedsNewerRulesIsTurnedAwayWithoutATrace(t *testing.T) {
	r := newRig(t, "")
	newer := r.prepare("add a 1")
	newer.Format, newer.DedupKey = format.V2, []byte("id")
	if reply, _ := r.run(newer); reply.Status() != Busy || len(r.values) > 0 {
		t.Errorf("got %q, and stored %v", reply, r.values)
	}
	r.rules.Version = format.V2
	r.want(newer, "| a=1")
}

func TestAStalePredictionHasNoEffect(t *testing.T) {
	r := newRig(t, "pointer=a")
	stale := r.prepare("put done 1; put $pointer 1")
	r.want(r.prepare("put pointer b"), "| pointer=b")
	if reply, _ := r.run(stale); reply.Status() != Mispredicted || len(r.values) != 1 {
		t.Errorf("got %q, and stored %v", reply, r.values)
	}
}

// mark declares the key "a", and writes the key that its arguments name.
var mark = txn.Procedure{Name: "mark", Version: 1,
	Keys: func(txn.Reader, []byte) (txn.Keys, error) { return txn.Keys{Writes: []string{"a"}}, nil },
	Run: func(c txn.Call, args []byte) ([]byte, error) {
		c.Put("a", []byte("1"))
		c.Put(string(args), []byte("2"))
		return nil, nil
	}}

func TestAProcedureKeepsToItsKeys(t *testing.T) {
	r := newRig(t, "", mark)
	r.want(r.prepare("call mark 1 b"), "UndeclaredKey in 1 |")
	r.want(r.prepare("call mark 1 a"), "| a=2")
	if got := r.env.Procedures.List(); !slices.Equal(got, []ProcedureID{{Name: "mark", Version: 1}}) {
		t.Errorf("the list is %v", got)
	}
}

func TestWhatDiffersBetweenReplicasIsAnError(t *testing.T) {
	r := newRig(t, "", mark)
	call := r.prepare("call mark 1 a")
	r.env = Env{}
	if _, err := r.run(call); !errors.As(err, new(*MissingProcedure)) {
		t.Errorf("a missing procedure gives %v", err)
	}
	r.readErr = errors.New("the disk fails")
	if _, err := r.run(r.prepare("get a")); !errors.Is(err, r.readErr) {
		t.Errorf("a failed read gives %v", err)
	}
}
