package txn

import (
	"encoding/binary"

	"github.com/ordaindb/ordain/internal/engine/opcode"
	"github.com/ordaindb/ordain/internal/platform/wire"
)

// Expr is a value that is worked out when the transaction runs. The zero Expr
// is Missing.
//
// In arithmetic a missing key counts as 0. Text that is no integer aborts the
// transaction with ErrNotAnInteger, and a result beyond 64 bits with
// ErrOverflow. Storing a missing value aborts it with ErrNotFound.
type Expr struct {
	op     opcode.Code
	number int64
	// text is a literal, a key, or the encoded operands of arithmetic.
	text string
}

// Missing is the value of a key that is not there.
func Missing() Expr { return Expr{} }

// Int is the integer n.
func Int(n int64) Expr { return Expr{op: opcode.Int, number: n} }

// String is the bytes of s.
func String(s string) Expr { return Expr{op: opcode.Text, text: s} }

// Bytes is a copy of b.
func Bytes(b []byte) Expr { return String(string(b)) }

// Value is the value stored at key.
func Value(key string) Expr { return Expr{op: opcode.Stored, text: key} }

// ValueAt is the value stored at the key that is the value of key. It makes
// the transaction a dependent one: see Txn.At.
func ValueAt(key Expr) Expr { return Expr{op: opcode.StoredAt, text: string(key.appendTo(nil))} }

// Now is the commit timestamp, as an integer.
func Now() Expr { return Expr{op: opcode.Now} }

// Version is the text that Result.Version returns.
func Version() Expr { return Expr{op: opcode.Version} }

// Current is the value of the row that UpdateWhere or DeleteWhere is at.
func Current() Expr { return Expr{op: opcode.Current} }

// CurrentKey is the key of that row.
func CurrentKey() Expr { return Expr{op: opcode.CurrentKey} }

// Concat is the bytes of e and then those of other. It is missing if either is.
func (e Expr) Concat(other Expr) Expr { return e.arithmetic(opcode.Concat, other) }

// Plus is e + other.
func (e Expr) Plus(other Expr) Expr { return e.arithmetic(opcode.Plus, other) }

// Minus is e - other.
func (e Expr) Minus(other Expr) Expr { return e.arithmetic(opcode.Minus, other) }

// Times is e * other.
func (e Expr) Times(other Expr) Expr { return e.arithmetic(opcode.Times, other) }

// Div is e / other, rounded toward zero.
func (e Expr) Div(other Expr) Expr { return e.arithmetic(opcode.Div, other) }

// Mod is the remainder of Div, with the sign of e.
func (e Expr) Mod(other Expr) Expr { return e.arithmetic(opcode.Mod, other) }

func (e Expr) arithmetic(op opcode.Code, other Expr) Expr {
	var buf [64]byte
	b := e.appendTo(buf[:0])
	b = other.appendTo(b)
	return Expr{op: op, text: string(b)}
}

func (e Expr) appendTo(b []byte) []byte {
	if e.op == 0 {
		return append(b, byte(opcode.Missing))
	}
	b = append(b, byte(e.op))
	switch e.op {
	case opcode.Int:
		return binary.AppendVarint(b, e.number)
	case opcode.Text, opcode.Stored:
		return wire.Bytes(b, e.text)
	default:
		return append(b, e.text...)
	}
}

// Cond is a condition.
//
// Eq and Ne compare as integers if either side is Int or arithmetic, and
// otherwise compare bytes, where a missing value equals only another. Lt, Le,
// Gt and Ge compare two integers as integers and two texts as bytes; an
// integer against a text aborts with ErrNotAnInteger. Beside an integer a
// missing value counts as 0, and it sorts before every text.
type Cond struct {
	code string
}

// Exists holds if key has a value, even an empty one.
func Exists(key string) Cond {
	var buf [64]byte
	b := append(buf[:0], byte(opcode.Exists))
	b = wire.Bytes(b, key)
	return Cond{string(b)}
}

// Eq holds if e equals other.
func (e Expr) Eq(other Expr) Cond { return e.compare(opcode.Eq, other) }

// Ne holds if e differs from other.
func (e Expr) Ne(other Expr) Cond { return e.compare(opcode.Ne, other) }

// Lt holds if e is less than other.
func (e Expr) Lt(other Expr) Cond { return e.compare(opcode.Lt, other) }

// Le holds if e is at most other.
func (e Expr) Le(other Expr) Cond { return e.compare(opcode.Le, other) }

// Gt holds if e is more than other.
func (e Expr) Gt(other Expr) Cond { return e.compare(opcode.Gt, other) }

// Ge holds if e is at least other.
func (e Expr) Ge(other Expr) Cond { return e.compare(opcode.Ge, other) }

func (e Expr) compare(op opcode.Code, other Expr) Cond {
	var buf [64]byte
	b := append(buf[:0], byte(op))
	b = e.appendTo(b)
	b = other.appendTo(b)
	return Cond{string(b)}
}

// And holds if both hold. It does not evaluate other if c fails.
func (c Cond) And(other Cond) Cond { return Cond{string(rune(opcode.And)) + c.code + other.code} }

// Or holds if either holds. It does not evaluate other if c holds.
func (c Cond) Or(other Cond) Cond { return Cond{string(rune(opcode.Or)) + c.code + other.code} }

// Not holds if c does not.
func Not(c Cond) Cond { return Cond{string(rune(opcode.Not)) + c.code} }
