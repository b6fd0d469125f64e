package server

import (
	"fmt"

	pb "github.com/ordaindb/ordain/api/ordain/v1"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/frontend/rpc"
	"github.com/ordaindb/ordain/txn"
)

func build(operations []*pb.Operation) (*txn.Txn, error) {
	t := txn.New()
	var b builder
	for i, m := range operations {
		if b.operation(t, m, 1); b.err != nil {
			b.err.Operation, b.err.Message = i+1, fmt.Sprintf("operation %d: %s", i+1, b.err.Message)
			return nil, b.err
		}
	}
	return t, nil
}

// builder converts structured operations. It keeps the first error, and goes
// no deeper once it has one. A depth is that of an operation's expressions.
type builder struct {
	err *txn.Error
}

func (b *builder) refuse(message string) {
	if b.err == nil {
		b.err = invalid(message)
	}
}

func (b *builder) operation(t *txn.Txn, m *pb.Operation, depth int) {
	if m.GetDependentKey() != nil {
		if key := b.dependent(t.At(b.expression(m.DependentKey, depth)), m, depth); len(key) > 0 {
			b.refuse("it has both a key and a dependent key")
		}
		return
	}
	switch k := m.GetKind().(type) {
	case *pb.Operation_Get:
		t.Get(string(k.Get))
	case *pb.Operation_Put_:
		put(t, k.Put.Key, b.expression(k.Put.Value, depth), k.Put.TtlNanos)
	case *pb.Operation_Delete:
		t.Delete(string(k.Delete))
	case *pb.Operation_Add_:
		t.Add(string(k.Add.Key), b.expression(k.Add.Delta, depth))
	case *pb.Operation_CompareAndSet_:
		cas := k.CompareAndSet
		t.CompareAndSet(string(cas.Key), b.expression(cas.Expected, depth), b.expression(cas.Value, depth))
	case *pb.Operation_Append:
		t.Append(string(k.Append.Key), b.expression(k.Append.Value, depth))
	case *pb.Operation_Min:
		t.Min(string(k.Min.Key), b.expression(k.Min.Value, depth))
	case *pb.Operation_Max:
		t.Max(string(k.Max.Key), b.expression(k.Max.Value, depth))
	default:
		b.unkeyed(t, m, depth)
	}
}

// dependent returns the key that m has written out as well.
func (b *builder) dependent(at txn.Target, m *pb.Operation, depth int) []byte {
	switch k := m.Kind.(type) {
	case *pb.Operation_Get:
		at.Get()
		return k.Get
	case *pb.Operation_Put_:
		if value := b.expression(k.Put.Value, depth); k.Put.TtlNanos == 0 {
			at.Put(value)
		} else {
			at.PutTTL(value, duration(k.Put.TtlNanos))
		}
		return k.Put.Key
	case *pb.Operation_Delete:
		at.Delete()
		return k.Delete
	case *pb.Operation_Add_:
		at.Add(b.expression(k.Add.Delta, depth))
		return k.Add.Key
	case *pb.Operation_CompareAndSet_:
		at.CompareAndSet(b.expression(k.CompareAndSet.Expected, depth), b.expression(k.CompareAndSet.Value, depth))
		return k.CompareAndSet.Key
	case *pb.Operation_Append:
		at.Append(b.expression(k.Append.Value, depth))
		return k.Append.Key
	case *pb.Operation_Min:
		at.Min(b.expression(k.Min.Value, depth))
		return k.Min.Key
	case *pb.Operation_Max:
		at.Max(b.expression(k.Max.Value, depth))
		return k.Max.Key
	}
	b.refuse("it has a dependent key, and is of no kind that takes one")
	return nil
}

func (b *builder) unkeyed(t *txn.Txn, m *pb.Operation, depth int) {
	switch k := m.GetKind().(type) {
	case *pb.Operation_Require:
		t.Require(b.condition(k.Require, depth))
	case *pb.Operation_Branch_:
		t.If(b.condition(k.Branch.Condition, depth), b.block(k.Branch.ThenOperations, depth+1), b.block(k.Branch.ElseOperations, depth+1))
	case *pb.Operation_Scan:
		t.Scan(b.keyRange(k.Scan))
	case *pb.Operation_DeleteRange:
		t.DeleteRange(b.keyRange(k.DeleteRange))
	case *pb.Operation_UpdateWhere_:
		t.UpdateWhere(b.keyRange(k.UpdateWhere.Range), b.condition(k.UpdateWhere.Where, depth), b.expression(k.UpdateWhere.Value, depth))
	case *pb.Operation_DeleteWhere_:
		t.DeleteWhere(b.keyRange(k.DeleteWhere.Range), b.condition(k.DeleteWhere.Where, depth))
	case *pb.Operation_Unchanged_:
		t.Unchanged(string(k.Unchanged.Key), txn.Timestamp(k.Unchanged.At), k.Unchanged.Found)
	case *pb.Operation_RangeUnchanged_:
		t.RangeUnchanged(b.keyRange(k.RangeUnchanged.Range), txn.Timestamp(k.RangeUnchanged.At), int(k.RangeUnchanged.Rows))
	case *pb.Operation_Deadline:
		t.Deadline(txn.Timestamp(k.Deadline))
	case *pb.Operation_NoQueue_:
		t.NoQueue()
	case *pb.Operation_Call:
		t.Call(k.Call.Name, k.Call.Version, k.Call.Arguments)
	default:
		b.refuse("it is empty, or of a kind that this server does not know")
	}
}

// block needs no check of its depth: the branch's condition has had one.
func (b *builder) block(operations []*pb.Operation, depth int) *txn.Txn {
	t := txn.New()
	for i := 0; i < len(operations) && b.err == nil; i++ {
		b.operation(t, operations[i], depth)
	}
	return t
}

func (b *builder) keyRange(m *pb.Range) txn.Range {
	if m == nil {
		b.refuse("it has no range; an empty one is every key")
	}
	r := rpc.DecodeKeyRange(m)
	if _, err := program.NewRange(r); b.err == nil {
		b.err = err
	}
	return r
}
