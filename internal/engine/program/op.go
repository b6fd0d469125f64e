package program

import (
	"iter"

	"github.com/ordaindb/ordain/internal/engine/opcode"
	"github.com/ordaindb/ordain/internal/platform/format"
)

// Op is a row of the table: an operation, a value or a condition.
type Op struct {
	Code opcode.Code
	Kind Kind
	// Access is what it does with its key or range, and what it adds to the Summary.
	Access Access
	// Since is the first format version that has it.
	Since  format.Version
	Traits Traits
	// Precedence, if not 0, makes it an operator in scripts.
	Precedence Precedence
	shortcut   shortcut
	// Operands follow the Code in this order.
	Operands []Operand

	// Name is its word or symbol in scripts. It is printed as "name a b" if it is
	// an operation, "a name b" or "name a" if it is an operator, and otherwise as
	// "name(a b)".
	Name string
	// Syntax, if not empty, is printed instead, with each {n} replaced by operand n.
	Syntax string
	// Field is its field in the gRPC message Operation, Expression or Condition,
	// or its value of Expression.Builtin.
	Field string
	// Builder is the method or function of package txn that encodes it, and
	// AtBuilder that of txn.Target if it can take a dependent key.
	Builder, AtBuilder any
}

// Kind says where a Code may stand.
type Kind uint8

// The kinds. 0 is that of a byte which is no Code.
const (
	Operation Kind = 1 + iota
	Value
	Condition
)

// Operand is one field of an Op.
type Operand struct {
	Type Type
	// Field is its field in the Op's gRPC message, or "" if the Op's Field is all.
	Field string
}

// Type says how an Operand is encoded and checked.
type Type uint8

// The types of operand.
const (
	// KeyOperand is a key, which gets the Op's Access.
	KeyOperand Type = iota
	// ValueOperand and ConditionOperand are an Op of that Kind.
	ValueOperand
	ConditionOperand
	// DependentKeyOperand is a value that names a key.
	DependentKeyOperand
	// RowValueOperand and RowConditionOperand are evaluated for each row of the
	// RangeOperand before them.
	RowValueOperand
	RowConditionOperand
	RangeOperand
	// BlockOperand is a length and that many bytes of operations.
	BlockOperand
	// KeyedOperand is an operation that has an AtBuilder, with a
	// DependentKeyOperand in place of its key.
	KeyedOperand
	// DeclaredKeyOperand is a byte of Access and a key.
	DeclaredKeyOperand
	// TextOperand is bytes within the limit of a value, and BytesOperand any bytes.
	TextOperand
	BytesOperand
	// ProcedureOperand is the name of a procedure, as bytes, and VersionOperand
	// its version, as a uvarint of 32 bits.
	ProcedureOperand
	VersionOperand
	// IntOperand is a zigzag varint, and UintOperand a uvarint.
	IntOperand
	UintOperand
	// TTLOperand is a uvarint of nanoseconds, of which 0 means for ever.
	TTLOperand
	BoolOperand
)

// Traits are the rules of an Op that its operands do not tell.
type Traits uint8

const (
	// Outermost: it concerns the whole transaction, so no branch can hold it.
	Outermost Traits = 1 << iota
	// InRow: it needs a current row.
	InRow
	// Unpredictable: no key can depend on it.
	Unpredictable
	// Varies: it is no function of the current row alone.
	Varies
	// Literal: Class leaves it out.
	Literal
	// KeysOnly: it needs no values from its range.
	KeysOnly
	// WholeRange: it needs all rows of its range, whatever the limit.
	WholeRange
)

// Has reports whether t has any of the traits.
func (t Traits) Has(traits Traits) bool { return t&traits != 0 }

// Precedence rises with how tightly an operator binds.
type Precedence uint8

// The precedences.
const (
	Disjunction Precedence = 1 + iota
	Conjunction
	Comparison
	Sum
	Product
	// Primary is above every operator's.
	Primary
)

// byCode has a zero Op for a byte that is no Code.
var byCode = func() (ops [256]Op) {
	for _, op := range table {
		op.shortcut = shortcutOf(&op)
		ops[op.Code] = op
	}
	return ops
}()

// Lookup returns the row of a code, which the caller must not change.
func Lookup(code opcode.Code) *Op { return &byCode[code] }

// Ops yields the rows of one kind, in the order of the table.
func Ops(kind Kind) iter.Seq[*Op] {
	return func(yield func(*Op) bool) {
		for i := range table {
			if table[i].Kind == kind && !yield(&table[i]) {
				return
			}
		}
	}
}

// KeyAccess returns what op does with its key.
func (op *Op) KeyAccess() Access { return op.Access & keyAccess }
