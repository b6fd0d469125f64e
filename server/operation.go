package server

import (
	"encoding/binary"
	"fmt"
	"reflect"
	"slices"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/engine/opcode"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/txn"
)

// encodeOperations returns the code of structured operations. The engine checks it.
func encodeOperations(operations []*pb.Operation) ([]byte, error) {
	e := encoder{code: make([]byte, 0, 96)}
	for i, m := range operations {
		e.operation(m, 1)
		if e.err != nil {
			e.err.Operation, e.err.Message = i+1, fmt.Sprintf("operation %d: %s", i+1, e.err.Message)
			return nil, e.err
		}
	}
	return e.code, nil
}

// encoder keeps the first error, and goes no deeper once it has one. A depth is
// that of an operation's expressions.
type encoder struct {
	code []byte
	err  *txn.Error
}

func (e *encoder) refuse(message string) {
	if e.err == nil {
		e.err = invalid(message)
	}
}

func (e *encoder) operation(m *pb.Operation, depth int) {
	s, value := spellingOf(m.GetKind())
	switch {
	case m.GetDependentKey() != nil:
		e.dependent(m.DependentKey, s, value, depth)
	case s == nil:
		e.refuse("it is empty, or of a kind that this server does not know")
	default:
		e.code = append(e.code, byte(s.op.Code))
		e.operands(s, value, 0, depth)
	}
}

// dependent encodes an operation with key in place of its first operand.
func (e *encoder) dependent(key *pb.Expression, s *spelling, value reflect.Value, depth int) {
	at := len(e.code)
	e.code = append(e.code, byte(opcode.At), 0)
	e.expression(key.GetKind(), "an expression", depth)
	if s == nil || s.op.AtBuilder == nil {
		e.refuse("it has a dependent key, and is of no kind that takes one")
		return
	}
	e.code[at+1] = byte(s.op.Code)
	e.operands(s, value, 1, depth)
	if s.operand(value, 0).Len() > 0 {
		e.refuse("it has both a key and a dependent key")
	}
}

// expression encodes a value or a condition.
func (e *encoder) expression(oneof any, what string, depth int) {
	if e.err != nil {
		return
	}
	if depth > txn.MaxDepth {
		e.err = &txn.Error{Reason: txn.ErrExpressionTooDeep, Message: fmt.Sprintf("an expression nests more than %d deep", txn.MaxDepth)}
		return
	}
	s, value := spellingOf(oneof)
	if s == nil {
		e.refuse(what + " is absent, or of a kind that this server does not know")
		return
	}
	e.code = append(e.code, byte(s.op.Code))
	e.operands(s, value, 0, depth+1)
}

// operands encodes those of s from the one at first.
func (e *encoder) operands(s *spelling, oneof reflect.Value, first, depth int) {
	for i := first; i < len(s.op.Operands); i++ {
		switch v := s.operand(oneof, i); s.op.Operands[i].Type {
		case program.KeyOperand, program.TextOperand, program.BytesOperand:
			e.code = wire.Bytes(e.code, v.Bytes())
		case program.ProcedureOperand:
			e.code = wire.Bytes(e.code, v.String())
		case program.ValueOperand, program.RowValueOperand, program.DependentKeyOperand:
			e.expression(v.Interface().(*pb.Expression).GetKind(), "an expression", depth)
		case program.ConditionOperand, program.RowConditionOperand:
			e.expression(v.Interface().(*pb.Condition).GetKind(), "a condition", depth)
		case program.RangeOperand:
			e.keyRange(s.op, v.Interface().(*pb.Range))
		case program.BlockOperand:
			e.block(v.Interface().([]*pb.Operation), depth+1)
		case program.IntOperand:
			e.code = binary.AppendVarint(e.code, v.Int())
		case program.UintOperand, program.VersionOperand:
			e.code = wire.Uint(e.code, v.Uint())
		case program.TTLOperand:
			e.code = wire.Uint(e.code, uint64(duration(v.Uint())))
		case program.BoolOperand:
			e.code = wire.Bool(e.code, v.Bool())
		}
	}
}

// block needs no check of its depth: the branch's condition has had one.
func (e *encoder) block(operations []*pb.Operation, depth int) {
	start := len(e.code)
	for i := 0; i < len(operations) && e.err == nil; i++ {
		e.operation(operations[i], depth)
	}
	length := wire.Uint(nil, len(e.code)-start)
	e.code = slices.Insert(e.code, start, length...)
}

func (e *encoder) keyRange(op *program.Op, m *pb.Range) {
	if m == nil {
		e.refuse("it has no range; an empty one is every key")
	}
	r, err := program.NewRange(rpc.DecodeKeyRange(m))
	if e.err == nil {
		e.err = err
	}
	if op.Traits.Has(program.WholeRange) {
		r.Limit, r.Reverse = 0, false
	}
	e.code = r.AppendTo(e.code)
}
