// Package opcode numbers the operations and expressions of an encoded
// transaction. The numbers are part of the log format and never change.
package opcode

// Code is the first byte of an encoded operation or expression. Its operands
// follow in the order given here. A key or text is a uvarint length and bytes.
type Code uint8

// Operations.
const (
	Get           Code = 1 // key
	Put           Code = 2 // key, uvarint time to live in nanoseconds (0: none), value
	Delete        Code = 3 // key
	Add           Code = 4 // key, value
	CompareAndSet Code = 5 // key, expected value, new value
	Require       Code = 6 // condition
)

// Values.
const (
	Missing Code = 32 // no operands
	Text    Code = 33 // text
	Int     Code = 34 // zigzag varint
	Stored  Code = 35 // key
	Plus    Code = 36 // value, value; likewise up to Mod
	Minus   Code = 37
	Times   Code = 38
	Div     Code = 39
	Mod     Code = 40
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
