package exec

import (
	"bytes"
	"cmp"
	"math"

	"github.com/ordaindb/ordain/internal/engine/opcode"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/txn"
)

type operandKind uint8

const (
	missing operandKind = iota
	text
	integer
)

// operand is the value of an expression.
type operand struct {
	kind   operandKind
	number int64
	text   []byte
	// key is where the value was stored, to name in a failure.
	key []byte
}

func (x *Executor) value() operand {
	switch op := opcode.Code(x.in.Byte()); op {
	case opcode.Missing:
		return operand{}
	case opcode.Text:
		return operand{kind: text, text: x.in.Bytes()}
	case opcode.Int:
		return operand{kind: integer, number: x.in.Int64()}
	case opcode.Stored:
		return x.stored(x.key())
	case opcode.StoredAt:
		return x.stored(x.dependentKey(program.Reads))
	case opcode.Now:
		return operand{kind: integer, number: int64(x.now)}
	case opcode.Version:
		version := txn.Result{Timestamp: txn.Timestamp(x.now), Position: x.txn.Position}.Version()
		return operand{kind: text, text: []byte(version)}
	case opcode.Current:
		x.examine(len(x.row.text))
		return x.row
	case opcode.CurrentKey:
		x.examine(len(x.row.key))
		return operand{kind: text, text: x.row.key, key: x.row.key}
	case opcode.Concat:
		left := x.value()
		return x.concat(left, x.value())
	case opcode.Plus, opcode.Minus, opcode.Times, opcode.Div, opcode.Mod:
		left := x.value()
		return x.arithmetic(op, left, x.value())
	default:
		panic(noMeaning(op))
	}
}

func (x *Executor) concat(left, right operand) operand {
	switch {
	case left.kind == missing || x.status != Committed:
		return operand{key: left.key}
	case right.kind == missing:
		return right
	}
	a, b := x.text(left), x.text(right)
	if len(a)+len(b) > txn.MaxValueSize {
		x.abort(valueTooLarge, left.key)
		return operand{}
	}
	x.countRead(left.key, len(a)+len(b))
	start := x.reserve(len(a) + len(b))
	x.arena = append(append(x.arena, a...), b...)
	return operand{kind: text, text: x.arena[start:]}
}

func (x *Executor) arithmetic(op opcode.Code, left, right operand) operand {
	a, b := x.integer(&left), x.integer(&right)
	var n int64
	overflows := false
	switch op {
	case opcode.Plus:
		n = a + b
		overflows = (n > a) != (b > 0)
	case opcode.Minus:
		n = a - b
		overflows = (n < a) != (b > 0)
	case opcode.Times:
		n = a * b
		overflows = a != 0 && (n/a != b || a == -1 && b == math.MinInt64)
	default:
		switch {
		case b == 0:
			x.abort(divisionByZero, right.key)
		case op == opcode.Mod:
			n = a % b
		default:
			n = a / b
			overflows = a == math.MinInt64 && b == -1
		}
	}
	if overflows {
		x.abort(overflow, left.key)
	}
	return operand{kind: integer, number: n}
}

func (x *Executor) integer(v *operand) int64 {
	n, status := v.integer()
	if status != Committed {
		x.abort(status, v.key)
	}
	return n
}

// integer reads v as an optional sign and decimal digits, or says why not.
func (v *operand) integer() (int64, Status) {
	if v.kind != text {
		return v.number, Committed
	}
	digits, limit := v.text, uint64(math.MaxInt64)
	negative := len(digits) > 0 && digits[0] == '-'
	if negative {
		digits, limit = digits[1:], limit+1
	} else if len(digits) > 0 && digits[0] == '+' {
		digits = digits[1:]
	}
	if len(digits) == 0 {
		return 0, notAnInteger
	}
	var n uint64
	for _, c := range digits {
		if c < '0' || c > '9' {
			return 0, notAnInteger
		}
		if n > math.MaxInt64/10 {
			n = math.MaxUint64
		} else {
			n = 10*n + uint64(c-'0')
		}
	}
	switch {
	case n > limit:
		return 0, overflow
	case negative:
		return -int64(n), Committed
	}
	return int64(n), Committed
}

func (x *Executor) condition() bool {
	switch op := opcode.Code(x.in.Byte()); op {
	case opcode.Exists:
		return x.stored(x.key()).kind != missing
	case opcode.Not:
		return !x.condition()
	case opcode.And, opcode.Or:
		first := x.condition()
		if decides := first == (op == opcode.Or); decides {
			x.slots = x.slots[program.SkipCondition(&x.in):]
			return first
		}
		return x.condition()
	case opcode.Eq, opcode.Ne, opcode.Lt, opcode.Le, opcode.Gt, opcode.Ge:
		left, right := x.value(), x.value()
		return x.compare(op, &left, &right)
	default:
		panic(noMeaning(op))
	}
}

func (x *Executor) compare(op opcode.Code, left, right *operand) bool {
	switch op {
	case opcode.Eq:
		return equal(left, right)
	case opcode.Ne:
		return !equal(left, right)
	case opcode.Lt:
		return x.order(left, right) < 0
	case opcode.Le:
		return x.order(left, right) <= 0
	case opcode.Gt:
		return x.order(left, right) > 0
	default:
		return x.order(left, right) >= 0
	}
}

func equal(left, right *operand) bool {
	if left.kind != integer && right.kind != integer {
		return left.kind == right.kind && bytes.Equal(left.text, right.text)
	}
	a, aStatus := left.integer()
	b, bStatus := right.integer()
	return aStatus == Committed && bStatus == Committed && a == b
}

// order refuses to compare an integer with a text, because as bytes "abc"
// would be a sufficient balance.
func (x *Executor) order(left, right *operand) int {
	a, aStatus := left.integer()
	b, bStatus := right.integer()
	if aStatus == Committed && bStatus == Committed {
		return cmp.Compare(a, b)
	}
	leftIsText := aStatus == notAnInteger || left.kind == missing
	rightIsText := bStatus == notAnInteger || right.kind == missing
	if leftIsText && rightIsText {
		return cmp.Or(cmp.Compare(left.kind, right.kind), bytes.Compare(left.text, right.text))
	}
	// One of these aborts the transaction.
	x.integer(left)
	x.integer(right)
	return 0
}
