package server

import (
	"fmt"
	"math"
	"time"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/node"
	"github.com/ordaindb/ordain/internal/script"
	"github.com/ordaindb/ordain/txn"
)

// decodeTransaction brings any of the three forms to the compact one, which
// the engine then validates.
func decodeTransaction(m *pb.Transaction) (node.Request, error) {
	if m == nil {
		return node.Request{}, invalid("the request has no transaction")
	}
	request := node.Request{Code: m.Encoded, ID: string(m.Id)}
	if s := m.Session; s != nil {
		if len(s.Id) != len(request.Session.ID) || [16]byte(s.Id) == [16]byte{} || s.Sequence == 0 {
			return request, invalid("a session needs an id of 16 random bytes and a sequence of at least 1")
		}
		request.Session = node.Session{ID: [16]byte(s.Id), Slot: s.Slot, Sequence: s.Sequence}
	}
	var t *txn.Txn
	var err error
	switch structured, text, compact := len(m.Operations) > 0, m.Script != "", len(m.Encoded) > 0; {
	case !structured && !text:
		return request, nil
	case compact || structured && text:
		err = invalid("give only one of operations, script and encoded")
	case text:
		t, err = script.Parse(m.Script)
	default:
		t, err = build(m.Operations)
	}
	if err != nil {
		return request, err
	}
	request.Code = t.Encoded()
	return request, nil
}

func invalid(message string) *txn.Error {
	return &txn.Error{Reason: txn.ErrInvalidArgument, Message: message}
}

func build(operations []*pb.Operation) (*txn.Txn, error) {
	t := txn.New()
	var b builder
	for i, m := range operations {
		if b.operation(t, m); b.err != nil {
			b.err.Operation, b.err.Message = i+1, fmt.Sprintf("operation %d: %s", i+1, b.err.Message)
			return nil, b.err
		}
	}
	return t, nil
}

// builder converts structured operations. It keeps the first error, and goes
// no deeper once it has one.
type builder struct {
	err *txn.Error
}

func (b *builder) operation(t *txn.Txn, m *pb.Operation) {
	switch k := m.GetKind().(type) {
	case *pb.Operation_Get:
		t.Get(string(k.Get))
	case *pb.Operation_Put_:
		put(t, k.Put.Key, b.expression(k.Put.Value, 1), k.Put.TtlNanos)
	case *pb.Operation_Delete:
		t.Delete(string(k.Delete))
	case *pb.Operation_Add_:
		t.Add(string(k.Add.Key), b.expression(k.Add.Delta, 1))
	case *pb.Operation_CompareAndSet_:
		cas := k.CompareAndSet
		t.CompareAndSet(string(cas.Key), b.expression(cas.Expected, 1), b.expression(cas.Value, 1))
	case *pb.Operation_Require:
		t.Require(b.condition(k.Require, 1))
	default:
		b.err = invalid("it is empty, or of a kind that this server does not know")
	}
}

func put(t *txn.Txn, key []byte, value txn.Expr, ttlNanos uint64) {
	if ttlNanos == 0 {
		t.Put(string(key), value)
		return
	}
	// A duration that wrapped around would delete the key.
	t.PutTTL(string(key), value, time.Duration(min(ttlNanos, math.MaxInt64)))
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
