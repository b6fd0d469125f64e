package program

import (
	"fmt"
	"slices"

	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/txn"
)

// walker checks code against the table. It takes the Visitor as an argument, not
// as a field, so that a caller's closure stays on its stack.
type walker struct {
	in wire.Reader
	Summary
	operations, keys, ranges int
	// inRow is set within a predicate or its new value, and inKey within a dependent key.
	inRow, inKey bool
	// traits is the union of those met since the last predicate began.
	traits Traits
	// spans and shape are collected if they are not nil.
	spans []Span
	shape []byte
	err   *txn.Error
}

func (w *walker) fail(reason txn.Reason, cause string) {
	if w.err == nil {
		w.err = &txn.Error{Reason: reason, Operation: w.operations,
			Message: fmt.Sprintf("operation %d: %s", w.operations, cause)}
	}
	w.in.Fail()
}

func (w *walker) transaction(visit Visitor) {
	size := w.in.Len()
	for w.in.Len() > 0 {
		w.operations++
		if byCode[w.in.Rest()[0]].Access.Has(Declares) {
			w.op(visit, Operation, 0)
			continue
		}
		if w.Access.Has(Declares) {
			w.in.Fail() // Declarations come last.
		}
		w.op(visit, Operation, 0)
		if w.Access.Has(Calls) && w.usesKeys() {
			w.fail(txn.ErrInvalidArgument, "a transaction that calls a procedure can have no other operation on keys")
		}
		w.Own = int32(size - w.in.Len())
	}
}

func (w *walker) usesKeys() bool { return w.keys+w.ranges > 0 || w.Access.Has(Dependent) }

// shortcut names a common list of operands, which op walks without a loop. That
// saves a third of the instructions in BenchmarkWalkTransfer.
type shortcut uint8

const (
	noShortcut shortcut = iota
	justKey
	justInt
	justText
	justCondition
	keyThenValue
	keyTTLThenValue
	valueThenValue
)

func shortcutOf(op *Op) shortcut {
	// A shortcut notes no more of an Op than its traits and the access to its key.
	hasKey := len(op.Operands) > 0 && op.Operands[0].Type == KeyOperand
	accessIsKeys := op.Access == 0 || (hasKey && op.Access == op.KeyAccess())
	if !accessIsKeys || op.Since > format.V1 || op.Traits.Has(placeMatters) {
		return noShortcut
	}
	for s, types := range [...][]Type{
		justKey:         {KeyOperand},
		justInt:         {IntOperand},
		justText:        {TextOperand},
		justCondition:   {ConditionOperand},
		keyThenValue:    {KeyOperand, ValueOperand},
		keyTTLThenValue: {KeyOperand, TTLOperand, ValueOperand},
		valueThenValue:  {ValueOperand, ValueOperand},
	} {
		if slices.EqualFunc(op.Operands, types, func(o Operand, t Type) bool { return o.Type == t }) {
			return shortcut(s)
		}
	}
	return noShortcut
}

// op walks an Op of that kind, which lies within depth branches and expressions.
func (w *walker) op(visit Visitor, kind Kind, depth int) {
	op := &byCode[w.in.Byte()]
	if op.Kind != kind || depth > txn.MaxDepth || w.shape != nil {
		w.anyOp(visit, op, kind, depth)
		return
	}
	w.traits |= op.Traits
	switch op.shortcut {
	case justKey:
		w.key(visit, op.Access)
	case justInt:
		w.in.Uint64()
	case justText:
		w.checkText(w.in.Bytes())
	case justCondition:
		w.op(visit, Condition, depth+1)
	case keyThenValue:
		w.key(visit, op.Access)
		w.op(visit, Value, depth+1)
	case keyTTLThenValue:
		w.key(visit, op.Access)
		w.in.Uint64()
		w.op(visit, Value, depth+1)
	case valueThenValue:
		w.op(visit, Value, depth+1)
		w.op(visit, Value, depth+1)
	default:
		w.anyOp(visit, op, kind, depth)
	}
}

// anyOp is op without shortcuts, after the code has been read.
func (w *walker) anyOp(visit Visitor, op *Op, kind Kind, depth int) {
	switch {
	case depth > txn.MaxDepth:
		w.failTooDeep()
	case op.Kind != kind:
		w.in.Fail()
	default:
		w.checkPlace(op, depth)
		w.note(op)
		for _, operand := range op.Operands {
			w.operand(visit, op, operand.Type, depth+1)
		}
	}
}

// note adds op to what is known of the transaction.
func (w *walker) note(op *Op) {
	w.Access |= op.Access
	w.Format = max(w.Format, op.Since)
	w.traits |= op.Traits
	if w.shape != nil && !op.Traits.Has(Literal) {
		w.shape = append(w.shape, byte(op.Code))
	}
}

// placeMatters are the traits that checkPlace looks at.
const placeMatters = Outermost | InRow | Unpredictable

func (w *walker) checkPlace(op *Op, depth int) {
	inBranch := op.Traits.Has(Outermost) && depth > 0
	switch {
	case inBranch && op.Access.Has(Declares):
		w.in.Fail()
	case inBranch:
		w.fail(txn.ErrInvalidArgument, "a branch cannot call a procedure or ask not to queue")
	case op.Access.Has(Calls) && w.Access.Has(Calls):
		w.fail(txn.ErrInvalidArgument, "a transaction can call only one procedure")
	case op.Traits.Has(Unpredictable) && w.inKey:
		w.fail(txn.ErrInvalidArgument, "a key cannot come from the commit time or version, which nobody can predict")
	case op.Traits.Has(InRow) && !w.inRow:
		w.fail(txn.ErrInvalidArgument, "there is no current row outside an update or delete with a predicate")
	}
}

func (w *walker) failTooDeep() {
	w.fail(txn.ErrExpressionTooDeep, fmt.Sprintf("the expression is nested more than %d deep", txn.MaxDepth))
}

// operand walks one operand of op.
func (w *walker) operand(visit Visitor, op *Op, t Type, depth int) {
	switch t {
	case KeyOperand:
		w.key(visit, op.KeyAccess())
	case ValueOperand:
		w.op(visit, Value, depth)
	case ConditionOperand:
		w.op(visit, Condition, depth)
	case DependentKeyOperand:
		outer := w.inKey
		w.inKey = true
		w.op(visit, Value, depth)
		w.inKey = outer
	case RowValueOperand:
		w.inRow = true
		w.op(visit, Value, depth)
		w.inRow = false
	case RowConditionOperand:
		w.predicate(visit, depth)
	case RangeOperand:
		w.keyRange(op)
	case BlockOperand:
		w.block(visit, depth)
	case KeyedOperand:
		w.keyed(visit, depth)
	case DeclaredKeyOperand:
		w.declaredKey(visit)
	case TextOperand:
		w.checkText(w.in.Bytes())
	case BytesOperand:
		w.in.Bytes()
	case ProcedureOperand:
		if name := w.in.Bytes(); w.shape != nil {
			w.shape = wire.Bytes(w.shape, name)
		}
	case VersionOperand:
		if version := w.in.Uint32(); w.shape != nil {
			w.shape = wire.Uint(w.shape, version)
		}
	case IntOperand, UintOperand, TTLOperand:
		w.in.Uint64()
	case BoolOperand:
		w.in.Bool()
	}
}

func (w *walker) checkText(text []byte) {
	if len(text) > txn.MaxValueSize {
		w.failTooLarge(len(text))
	}
}

func (w *walker) failTooLarge(size int) {
	w.fail(txn.ErrValueTooLarge, fmt.Sprintf("the value has %d bytes, and the limit is %d", size, txn.MaxValueSize))
}

func (w *walker) key(visit Visitor, access Access) {
	key := w.in.Bytes()
	if len(key) == 0 || len(key) > txn.MaxKeySize {
		if w.in.Err() == nil {
			err := CheckKey(len(key))
			w.fail(err.Reason, err.Message)
		}
		return
	}
	w.place(key)
	w.keys++
	w.Access |= access
	if visit != nil {
		visit(key, access)
	}
}

func (w *walker) declaredKey(visit Visitor) {
	access := Access(w.in.Byte())
	if access == 0 || access&^keyAccess != 0 {
		w.in.Fail()
	}
	w.key(visit, access)
}

// place takes the first key for First. Of the declared ones, only a procedure's
// first is sure to be the same in every prediction.
func (w *walker) place(key []byte) {
	if w.keys+w.ranges > 0 {
		return
	}
	if !w.Access.Has(Declares) || w.Access.Has(Calls) {
		w.First = key
	}
}

func (w *walker) keyed(visit Visitor, depth int) {
	op := &byCode[w.in.Byte()]
	if op.AtBuilder == nil {
		w.in.Fail()
		return
	}
	w.note(op)
	w.operand(visit, op, DependentKeyOperand, depth)
	for _, operand := range op.Operands[1:] {
		w.operand(visit, op, operand.Type, depth)
	}
}

func (w *walker) block(visit Visitor, depth int) {
	size := w.in.Count()
	if depth > txn.MaxDepth {
		w.failTooDeep()
		return
	}
	end := w.in.Len() - size
	for w.in.Len() > end {
		w.op(visit, Operation, depth)
	}
	if w.in.Len() != end {
		w.in.Fail()
	}
}

func (w *walker) keyRange(op *Op) {
	s := Span{Range: ReadRange(&w.in), Bare: op.Traits.Has(KeysOnly)}
	if err := s.check(); err != nil {
		w.fail(err.Reason, err.Message)
	}
	w.place(s.Lower)
	w.ranges++
	// A dependent operation declares the keys that it changes.
	s.Exclusive = op.Access.Has(Writes) && !op.Access.Has(Dependent)
	if op.Traits.Has(WholeRange) {
		s.Limit = 0
	}
	if w.spans != nil {
		w.spans = append(w.spans, s)
	}
}

// predicate walks the condition that selects rows of the last range.
func (w *walker) predicate(visit Visitor, depth int) {
	rest := w.in.Rest()
	w.inRow, w.traits = true, 0
	w.op(visit, Condition, depth)
	w.inRow = false
	if w.spans == nil {
		return
	}
	s := &w.spans[len(w.spans)-1]
	if w.traits.Has(Varies) {
		// Which rows count toward the limit is not known until it runs.
		s.Limit = 0
	} else {
		s.Filter = rest[:len(rest)-w.in.Len()]
	}
}
