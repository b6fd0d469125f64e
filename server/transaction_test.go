package server

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"

	"github.com/ordaindb/ordain"
	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/engine/node"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/internal/frontend/script"
	"github.com/ordaindb/ordain/txn"
)

func parseTransaction(text string) *pb.Transaction {
	m := &pb.Transaction{}
	must(0, prototext.Unmarshal([]byte(text), m))
	return m
}

// structuredCases returns operations in text format, and the same as scripts.
func structuredCases() map[string]string {
	const sides, pair = `{left {stored: "a"} right {integer: -2}}`, `{left {exists: "a"} right {exists: "b"}}`
	const rows = `range {prefix: "p"} where {eq {left {builtin: BUILTIN_ROW_KEY} right {builtin: BUILTIN_ROW_VALUE}}}`
	cases := map[string]string{
		`require {negation {exists: "a"}}`: "require not exists(a)",
		`require {both ` + pair + `}`:      "require exists(a) and exists(b)",
		`require {either ` + pair + `}`:    "require exists(a) or exists(b)",

		`branch {condition {exists: "a"} then_operations {get: "b"} else_operations {get: "c"}}`: "if exists(a) then get b else get c end",

		`scan {prefix: "p" from: "pa" to: "pz" limit: 3 reverse: true}`: "scan p from pa to pz limit 3 reverse",
		`delete_range {}`:                                     `clear ""`,
		`unchanged {key: "k" at: 7 found: true}`:              "unchanged k at 7 rows 1",
		`range_unchanged {range {prefix: "p"} at: 7 rows: 2}`: "unchanged range p at 7 rows 2",

		`update_where {` + rows + ` value {integer: 1}}`: "update p where key == value set 1",
		`delete_where {` + rows + `}`:                    "clear p where key == value",

		`deadline: 7} operations {no_queue {}} operations {call {name: "f" version: 2 arguments: "x"}`: "deadline 7; noqueue; call f 2 x",
	}
	for operation, text := range map[string]string{
		`get: "K"`:    "get K",
		`delete: "K"`: "del K",
		`put {key: "K" value {literal: ""} ttl_nanos: 5}`:                     `put K "" ttl 5ns`,
		`put {key: "K" value {stored_at {stored: "b"}}}`:                      "put K $$b",
		`add {key: "K" delta {integer: 1}}`:                                   "add K 1",
		`append {key: "K" value {concat ` + sides + `}}`:                      "append K concat($a, -2)",
		`min {key: "K" value {builtin: BUILTIN_NOW}}`:                         "min K now()",
		`max {key: "K" value {builtin: BUILTIN_VERSION}}`:                     "max K version()",
		`compare_and_set {key: "K" expected {missing {}} value {integer: 1}}`: "cas K missing() 1",
	} {
		cases[operation] = text
		cases[strings.Replace(operation, `"K"`, `""`, 1)+` dependent_key {stored: "K"}`] = strings.Replace(text, "K", "$K", 1)
	}
	for field, symbol := range map[string]string{"plus": "+", "minus": "-", "times": "*", "div": "/", "mod": "%"} {
		cases[`add {key: "k" delta {`+field+sides+`}}`] = "add k $a " + symbol + " -2"
	}
	for field, symbol := range map[string]string{"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="} {
		cases[`require {`+field+sides+`}`] = "require $a " + symbol + " -2"
	}
	return cases
}

func TestStructuredOperationsMeanWhatTheScriptDoes(t *testing.T) {
	for operation, text := range structuredCases() {
		got, err := decodeTransaction(parseTransaction("operations {" + operation + "}"))
		if err != nil || !bytes.Equal(got.Code, must(script.Parse(text)).Encoded()) {
			t.Errorf("%s is not %s: %q, %v", operation, text, got.Code, err)
		}
	}
}

func TestMalformedTransactionsAreRefused(t *testing.T) {
	negations := func(n int) string {
		return "operations {require {" + strings.Repeat("negation {", n) + `exists: "a"` + strings.Repeat("}", n) + "}}"
	}
	branches := func(n int) string {
		return "operations {" + strings.Repeat(`branch {condition {exists: "a"} then_operations {`, n) + `get: "a"` + strings.Repeat("}}", n) + "}"
	}
	for text, want := range map[string]error{
		`operations {delete_where {where {exists: "a"}}}`:   txn.ErrInvalidArgument,
		`operations {delete_range {limit: -1}}`:             txn.ErrInvalidArgument,
		`operations {get: "k" dependent_key {stored: "a"}}`: txn.ErrInvalidArgument,
		`operations {scan {} dependent_key {stored: "a"}}`:  txn.ErrInvalidArgument,
		`script: "get k" cross_shard_txn: 258`:              txn.ErrInvalidArgument,
		branches(txn.MaxDepth):                              nil,
		branches(txn.MaxDepth + 1):                          txn.ErrExpressionTooDeep,
		`operations {}`:                                     txn.ErrInvalidArgument,
		`operations {put {key: "k"}}`:                       txn.ErrInvalidArgument,
		`operations {require {}}`:                           txn.ErrInvalidArgument,
		`operations {require {eq {left {integer: 1}}}}`:     txn.ErrInvalidArgument,
		`operations {get: "k"} script: "get k"`:             txn.ErrInvalidArgument,
		`script: "get k" encoded: "x"`:                      txn.ErrInvalidArgument,
		`script: "get"`:                                     txn.ErrInvalidArgument,
		`script: "get k" session {id: "short" sequence: 1}`: txn.ErrInvalidArgument,
		`script: "get k" session {id: "sixteen bytes..."}`:  txn.ErrInvalidArgument,
		negations(txn.MaxDepth - 1):                         nil,
		negations(txn.MaxDepth):                             txn.ErrExpressionTooDeep,
	} {
		if _, err := decodeTransaction(parseTransaction(text)); !errors.Is(err, want) {
			t.Errorf("%.80s: got %v, want %v", text, err, want)
		}
	}
}

// FuzzRequest decodes any message, and has the engine plan what decodes.
func FuzzRequest(f *testing.F) {
	for operation, text := range structuredCases() {
		f.Add(must(proto.Marshal(parseTransaction("operations {" + operation + "}"))))
		f.Add(must(proto.Marshal(&pb.Transaction{Script: text, Session: &pb.Session{Id: []byte("sixteen bytes..."), Sequence: 1}})))
		f.Add(must(proto.Marshal(&pb.Transaction{Encoded: must(script.Parse(text)).Encoded()})))
	}
	db := must(ordain.Open(f.TempDir(), ordain.Options{VShards: 2}))
	f.Cleanup(func() { db.Close() })
	s := &service{db: db, node: node.Of(db)}
	f.Fuzz(func(t *testing.T, data []byte) {
		m := &pb.Transaction{}
		if proto.Unmarshal(data, m) != nil {
			return
		}
		_, err := s.Explain(t.Context(), &pb.ExplainRequest{Transaction: m})
		if stated := rpc.DecodeStatus(err); err != nil && (stated == nil || stated.Reason.Class() > txn.Invalid) {
			t.Fatalf("%v: not an input error: %v", m, err)
		}
	})
}
