// Package opcode numbers the operations and expressions of an encoded
// transaction. The numbers are part of the log format and never change.
package opcode

// Code is the first byte of an encoded operation or expression. Its operands
// follow in the order given here. A key, text or block is a uvarint length and
// bytes. A range is its lower bound and its upper bound (empty: none) as texts,
// a uvarint limit (0: none), and a byte that is 1 for reverse.
type Code uint8

// Operations on one key.
const (
	Get           Code = 1 // key
	Put           Code = 2 // key, uvarint time to live in nanoseconds (0: none), value
	Delete        Code = 3 // key
	Add           Code = 4 // key, value
	CompareAndSet Code = 5 // key, expected value, new value
	Append        Code = 7 // key, value; likewise Min and Max
	Min           Code = 8
	Max           Code = 9
	// At is followed by one of the above, with a value in place of its key.
	At Code = 15
)

// Other operations.
const (
	Require        Code = 6  // condition
	If             Code = 10 // condition, block, block
	Scan           Code = 11 // range
	DeleteRange    Code = 12 // range
	UpdateWhere    Code = 13 // range, condition, value
	DeleteWhere    Code = 14 // range, condition
	Unchanged      Code = 16 // key, uvarint timestamp, a byte that is 1 if it was there
	RangeUnchanged Code = 17 // range, uvarint timestamp, uvarint number of keys
	Deadline       Code = 18 // uvarint timestamp
	NoQueue        Code = 19 // no operands
	Call           Code = 20 // name as text, uvarint version, arguments as text
)

// Declarations, which a node appends to a transaction whose keys are not all
// written out. They do nothing but take locks.
const (
	DeclareKey   Code = 21 // a byte of access (1: reads, 2: writes, 4: stores), key
	DeclareRange Code = 22 // range
	// Predicted says that a procedure's keys came from reading the database.
	Predicted Code = 23
)

// Values.
const (
	Missing    Code = 32 // no operands
	Text       Code = 33 // text
	Int        Code = 34 // zigzag varint
	Stored     Code = 35 // key
	Plus       Code = 36 // value, value; likewise up to Mod
	Minus      Code = 37
	Times      Code = 38
	Div        Code = 39
	Mod        Code = 40
	Now        Code = 41 // no operands
	Version    Code = 42 // no operands
	Concat     Code = 43 // value, value
	StoredAt   Code = 44 // value
	Current    Code = 45 // no operands
	CurrentKey Code = 46 // no operands
)

// Conditions.
const (
	Exists Code = 64 // key
	Eq     Code = 65 // value, value; likewise up to Ge
	Ne     Code = 66
	Lt     Code = 67
	Le     Code = 68
	Gt     Code = 69
	Ge     Code = 70
	And    Code = 71 // condition, condition; likewise Or
	Or     Code = 72
	Not    Code = 73 // condition
)
