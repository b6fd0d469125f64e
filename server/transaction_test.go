package server

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/prototext"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/script"
	"github.com/ordaindb/ordain/txn"
)

func parseTransaction(text string) *pb.Transaction {
	m := &pb.Transaction{}
	must(0, prototext.Unmarshal([]byte(text), m))
	return m
}

func TestStructuredOperationsMeanWhatTheScriptDoes(t *testing.T) {
	const sides, pair = `{left {stored: "a"} right {integer: -2}}`, `{left {exists: "a"} right {exists: "b"}}`
	cases := map[string]string{
		`get: "k"`:    "get k",
		`delete: "k"`: "del k",
		`put {key: "k" value {literal: ""} ttl_nanos: 5}`:                     `put k "" ttl 5ns`,
		`compare_and_set {key: "k" expected {missing {}} value {integer: 1}}`: "cas k missing() 1",
		`require {negation {exists: "a"}}`:                                    "require not exists(a)",
		`require {both ` + pair + `}`:                                         "require exists(a) and exists(b)",
		`require {either ` + pair + `}`:                                       "require exists(a) or exists(b)",
	}
	for field, symbol := range map[string]string{"plus": "+", "minus": "-", "times": "*", "div": "/", "mod": "%"} {
		cases[`add {key: "k" delta {`+field+sides+`}}`] = "add k $a " + symbol + " -2"
	}
	for field, symbol := range map[string]string{"eq": "==", "ne": "!=", "lt": "<", "le": "<=", "gt": ">", "ge": ">="} {
		cases[`require {`+field+sides+`}`] = "require $a " + symbol + " -2"
	}
	for operation, text := range cases {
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
	for text, want := range map[string]error{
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
