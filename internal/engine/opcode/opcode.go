// Package opcode numbers the operations and expressions of an encoded
// transaction. The numbers are part of the log format and never change.
package opcode

// Code is the first byte of an encoded operation or expression. The table in
// package program has its operands.
type Code uint8

// Operations on one key.
const (
	Get           Code = 1
	Put           Code = 2
	Delete        Code = 3
	Add           Code = 4
	CompareAndSet Code = 5
	Append        Code = 7
	Min           Code = 8
	Max           Code = 9
	// At is followed by one of the above, with a value in place of its key.
	At Code = 15
)

// Other operations.
const (
	Require        Code = 6
	If             Code = 10
	Scan           Code = 11
	DeleteRange    Code = 12
	UpdateWhere    Code = 13
	DeleteWhere    Code = 14
	Unchanged      Code = 16
	RangeUnchanged Code = 17
	Deadline       Code = 18
	NoQueue        Code = 19
	Call           Code = 20
)

// Declarations, which a node appends to a transaction whose keys are not all
// written out. They do nothing but take locks.
const (
	DeclareKey   Code = 21
	DeclareRange Code = 22
	// Predicted says that a procedure's keys came from reading the database.
	Predicted Code = 23
)

// Values.
const (
	Missing    Code = 32
	Text       Code = 33
	Int        Code = 34
	Stored     Code = 35
	Plus       Code = 36
	Minus      Code = 37
	Times      Code = 38
	Div        Code = 39
	Mod        Code = 40
	Now        Code = 41
	Version    Code = 42
	Concat     Code = 43
	StoredAt   Code = 44
	Current    Code = 45
	CurrentKey Code = 46
)

// Conditions.
const (
	Exists Code = 64
	Eq     Code = 65
	Ne     Code = 66
	Lt     Code = 67
	Le     Code = 68
	Gt     Code = 69
	Ge     Code = 70
	And    Code = 71
	Or     Code = 72
	Not    Code = 73
)
