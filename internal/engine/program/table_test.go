package program_test

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/opcode"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/frontend/script"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/txn"
)

func allOps() (ops []*program.Op) {
	for _, kind := range []program.Kind{program.Operation, program.Value, program.Condition} {
		ops = slices.AppendSeq(ops, program.Ops(kind))
	}
	return ops
}

func readFile(t *testing.T, path string) string {
	text, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func TestEveryCodeHasOneRow(t *testing.T) {
	constants := regexp.MustCompile(`(\w+) +Code = (\d+)`).FindAllStringSubmatch(readFile(t, "../opcode/opcode.go"), -1)
	for _, constant := range constants {
		code, _ := strconv.Atoi(constant[2])
		if op := program.Lookup(opcode.Code(code)); op.Kind == 0 || op.Since < format.V1 || op.Since > format.Newest {
			t.Errorf("opcode.%s has no row with a kind and a known version", constant[1])
		}
	}
	if len(constants) != len(allOps()) {
		t.Errorf("there are %d codes and %d rows", len(constants), len(allOps()))
	}
}

func TestEveryRowIsInTheManual(t *testing.T) {
	manual := readFile(t, "../../../docs/log-entries.md")
	for _, op := range allOps() {
		if !regexp.MustCompile(fmt.Sprintf(`(?m)^\| %d \|.*\| %d \|$`, op.Code, op.Since)).MatchString(manual) {
			t.Errorf("docs/log-entries.md has no row for code %d since version %d", op.Code, op.Since)
		}
	}
}

// build calls a builder with an argument of each type that it takes.
func build(builder, receiver any) any {
	arguments := []any{"k", []byte("a"), true, 7, int64(7), uint32(7), txn.Timestamp(7),
		txn.Int(1), txn.Exists("k"), txn.Range{Prefix: "k"}, txn.New().Get("k")}
	var values []reflect.Value
	for in := range reflect.TypeOf(builder).Ins() {
		if len(values) == 0 && receiver != nil {
			values = append(values, reflect.ValueOf(receiver))
			continue
		}
		at := slices.IndexFunc(arguments, func(a any) bool { return reflect.TypeOf(a) == in })
		values = append(values, reflect.ValueOf(arguments[at]))
	}
	return reflect.ValueOf(builder).Call(values)[0].Interface()
}

// samples returns transactions that use op, and the offset of its code in each.
func samples(op *program.Op) map[*txn.Txn]int {
	rows, always := txn.Range{Prefix: "k"}, txn.Exists("k")
	switch {
	case op.Code == opcode.At:
		return map[*txn.Txn]int{build(op.Builder, txn.New()).(txn.Target).Get(): 0}
	case op.Kind == program.Value:
		before := len(txn.New().DeleteWhere(rows, always).Encoded())
		return map[*txn.Txn]int{txn.New().UpdateWhere(rows, always, build(op.Builder, nil).(txn.Expr)): before}
	case op.Kind == program.Condition:
		return map[*txn.Txn]int{txn.New().Require(build(op.Builder, nil).(txn.Cond)).Get("k"): 1}
	case op.AtBuilder != nil:
		return map[*txn.Txn]int{build(op.Builder, txn.New()).(*txn.Txn): 0, build(op.AtBuilder, txn.New().At(txn.Value("k"))).(*txn.Txn): 1}
	case op.Access.Has(program.Calls):
		return map[*txn.Txn]int{build(op.Builder, txn.New()).(*txn.Txn): 0}
	}
	return map[*txn.Txn]int{build(op.Builder, txn.New()).(*txn.Txn).Get("k"): 0}
}

// ones has the value 1 in every key, and one row in every range.
type ones struct{}

func (ones) GetKey([]byte) (lsm.Value, error) { return lsm.Value{Data: []byte("1")}, nil }

func (ones) Rows(lower, _ []byte, _ bool, _ uint64, yield func([]byte, lsm.Value) bool) error {
	yield(lower, lsm.Value{Data: []byte("1")})
	return nil
}

// The server's tests check the gRPC field of each row.
func TestEveryRowCanBeBuiltPrintedParsedAndRun(t *testing.T) {
	rules := &exec.Rules{Version: format.Newest, Limits: exec.DefaultLimits()}
	for _, op := range allOps() {
		if op.Access.Has(program.Declares) {
			continue
		}
		t.Run(fmt.Sprint("code ", op.Code), func(t *testing.T) {
			if op.Builder == nil {
				t.Fatal("the row has no builder")
			}
			for sample, offset := range samples(op) {
				code := sample.Encoded()
				summary, err := program.Summarize(code, nil)
				if err != nil || code[offset] != byte(op.Code) {
					t.Fatalf("the builder writes % x, which is not what the row says: %v", code, err)
				}
				if summary.Format != op.Since || summary.Access&op.Access != op.Access {
					t.Errorf("the summary is %+v", summary)
				}
				text := strings.Join(program.Statements(code), "; ")
				if parsed, err := script.Parse(text); err != nil || !bytes.Equal(parsed.Encoded(), code) {
					t.Errorf("it is printed as %q, which the parser does not read back: %v", text, err)
				}
				// The interpreter panics at a code that it has no case for.
				if _, err := exec.Predict(nil, code, &exec.Env{}, rules, ones{}, 1); err != nil && !errors.Is(err, txn.ErrUnknownProcedure) {
					t.Errorf("running %q: %v", text, err)
				}
			}
		})
	}
}
