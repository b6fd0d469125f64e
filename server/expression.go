package server

import (
	"fmt"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/txn"
)

var builtins = map[pb.Expression_Builtin]txn.Expr{
	pb.Expression_BUILTIN_NOW:       txn.Now(),
	pb.Expression_BUILTIN_VERSION:   txn.Version(),
	pb.Expression_BUILTIN_ROW_VALUE: txn.Current(),
	pb.Expression_BUILTIN_ROW_KEY:   txn.CurrentKey(),
}

func (b *builder) enter(depth int) bool {
	if b.err == nil && depth > txn.MaxDepth {
		b.err = &txn.Error{Reason: txn.ErrExpressionTooDeep, Message: fmt.Sprintf("an expression nests more than %d deep", txn.MaxDepth)}
	}
	return b.err == nil
}

func (b *builder) expression(m *pb.Expression, depth int) txn.Expr {
	if !b.enter(depth) {
		return txn.Expr{}
	}
	switch k := m.GetKind().(type) {
	case *pb.Expression_Literal:
		return txn.Bytes(k.Literal)
	case *pb.Expression_Integer:
		return txn.Int(k.Integer)
	case *pb.Expression_Stored:
		return txn.Value(string(k.Stored))
	case *pb.Expression_Missing_:
		return txn.Missing()
	case *pb.Expression_Plus:
		return txn.Expr.Plus(b.operands(k.Plus, depth))
	case *pb.Expression_Minus:
		return txn.Expr.Minus(b.operands(k.Minus, depth))
	case *pb.Expression_Times:
		return txn.Expr.Times(b.operands(k.Times, depth))
	case *pb.Expression_Div:
		return txn.Expr.Div(b.operands(k.Div, depth))
	case *pb.Expression_Mod:
		return txn.Expr.Mod(b.operands(k.Mod, depth))
	case *pb.Expression_Concat:
		return txn.Expr.Concat(b.operands(k.Concat, depth))
	case *pb.Expression_StoredAt:
		return txn.ValueAt(b.expression(k.StoredAt, depth+1))
	case *pb.Expression_Builtin_:
		if value, known := builtins[k.Builtin]; known {
			return value
		}
	}
	b.err = invalid("an expression is absent, or of a kind that this server does not know")
	return txn.Expr{}
}

func (b *builder) operands(m *pb.Operands, depth int) (left, right txn.Expr) {
	return b.expression(m.GetLeft(), depth+1), b.expression(m.GetRight(), depth+1)
}

func (b *builder) condition(m *pb.Condition, depth int) txn.Cond {
	if !b.enter(depth) {
		return txn.Cond{}
	}
	switch k := m.GetKind().(type) {
	case *pb.Condition_Exists:
		return txn.Exists(string(k.Exists))
	case *pb.Condition_Eq:
		return txn.Expr.Eq(b.operands(k.Eq, depth))
	case *pb.Condition_Ne:
		return txn.Expr.Ne(b.operands(k.Ne, depth))
	case *pb.Condition_Lt:
		return txn.Expr.Lt(b.operands(k.Lt, depth))
	case *pb.Condition_Le:
		return txn.Expr.Le(b.operands(k.Le, depth))
	case *pb.Condition_Gt:
		return txn.Expr.Gt(b.operands(k.Gt, depth))
	case *pb.Condition_Ge:
		return txn.Expr.Ge(b.operands(k.Ge, depth))
	case *pb.Condition_Both:
		return txn.Cond.And(b.pair(k.Both, depth))
	case *pb.Condition_Either:
		return txn.Cond.Or(b.pair(k.Either, depth))
	case *pb.Condition_Negation:
		return txn.Not(b.condition(k.Negation, depth+1))
	}
	b.err = invalid("a condition is absent, or of a kind that this server does not know")
	return txn.Cond{}
}

func (b *builder) pair(m *pb.Condition_Pair, depth int) (left, right txn.Cond) {
	return b.condition(m.GetLeft(), depth+1), b.condition(m.GetRight(), depth+1)
}
