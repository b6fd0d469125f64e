package server

import (
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/ordaindb/ordain/internal/engine/opcode"
	"github.com/ordaindb/ordain/internal/engine/program"
)

func TestEveryRowOfTheTableHasAFieldAndACase(t *testing.T) {
	all := slices.AppendSeq(slices.Collect(maps.Values(spellings)), maps.Values(builtins))
	cases := strings.Join(slices.Collect(maps.Keys(structuredCases())), " ")
	for _, kind := range []program.Kind{program.Operation, program.Value, program.Condition} {
		for op := range program.Ops(kind) {
			// The field of At is beside the oneof.
			if op.Access.Has(program.Declares) || op.Code == opcode.At {
				continue
			}
			at := slices.IndexFunc(all, func(s *spelling) bool { return s.op == op })
			switch {
			case at < 0:
				t.Errorf("code %d: transaction.proto has no field %q", op.Code, op.Field)
			case len(op.Operands) > 1 && len(all[at].fields) != len(op.Operands):
				t.Errorf("code %d: the message of %q lacks a field for an operand", op.Code, op.Field)
			case !regexp.MustCompile(`\b` + op.Field + `\b`).MatchString(cases):
				t.Errorf("code %d: structuredCases has none with %q", op.Code, op.Field)
			}
		}
	}
}
