package program

import (
	"bytes"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/opcode"
	"github.com/ordaindb/ordain/internal/platform/escape"
	"github.com/ordaindb/ordain/internal/platform/wire"
)

var operators = map[opcode.Code]string{
	opcode.Plus: "+", opcode.Minus: "-", opcode.Times: "*", opcode.Div: "/", opcode.Mod: "%",
	opcode.Eq: "==", opcode.Ne: "!=", opcode.Lt: "<", opcode.Le: "<=", opcode.Gt: ">", opcode.Ge: ">=",
	opcode.And: "and", opcode.Or: "or",
}

var verbs = map[opcode.Code]string{
	opcode.Get: "get", opcode.Put: "put", opcode.Delete: "del", opcode.Add: "add", opcode.CompareAndSet: "cas",
	opcode.Append: "append", opcode.Min: "min", opcode.Max: "max",
}

var constants = map[opcode.Code]string{
	opcode.Missing: "missing()", opcode.Now: "now()", opcode.Version: "version()", opcode.Current: "value", opcode.CurrentKey: "key",
}

// Statements returns each operation of a checked transaction as a statement
// of the script language. A declaration becomes a comment.
func Statements(code []byte) []string {
	var statements []string
	for p := (printer{in: wire.NewReader(code)}); p.in.Len() > 0; {
		statements = append(statements, p.operation())
	}
	return statements
}

// Statement returns operation n, counted from 1, as Statements would.
func Statement(code []byte, n int) string {
	for operation := range Operations(code) {
		if n--; n == 0 {
			return (&printer{in: wire.NewReader(operation)}).operation()
		}
	}
	return ""
}

type printer struct {
	in wire.Reader
}

func (p *printer) operation() string {
	switch op := opcode.Code(p.in.Byte()); op {
	case opcode.At:
		op = opcode.Code(p.in.Byte())
		return p.keyed(op, p.dependentKey())
	case opcode.Require:
		return "require " + p.expression(false)
	case opcode.If:
		statement := "if " + p.expression(false) + " then " + p.block()
		if otherwise := p.block(); otherwise != "" {
			statement += "else " + otherwise
		}
		return statement + "end"
	case opcode.Unchanged:
		key, at := p.word(), p.in.Uint64()
		return fmt.Sprintf("unchanged %s at %d rows %d", key, at, p.in.Byte())
	case opcode.Deadline:
		return fmt.Sprintf("deadline %d", p.in.Uint64())
	case opcode.NoQueue:
		return "noqueue"
	case opcode.Call:
		name, version, args := ReadCall(&p.in)
		return fmt.Sprintf("call %s %d %s", quote(name), version, quote(args))
	case opcode.DeclareKey:
		if Access(p.in.Byte())&Writes != 0 {
			return "# writes " + p.word()
		}
		return "# reads " + p.word()
	case opcode.Predicted:
		return "# predicted"
	case opcode.Scan, opcode.DeleteRange, opcode.UpdateWhere, opcode.DeleteWhere, opcode.RangeUnchanged, opcode.DeclareRange:
		return p.ranged(op)
	default:
		return p.keyed(op, p.word())
	}
}

func (p *printer) keyed(op opcode.Code, key string) string {
	statement := verbs[op] + " " + key
	switch op {
	case opcode.Get, opcode.Delete:
		return statement
	case opcode.CompareAndSet:
		return statement + " " + p.expression(true) + " " + p.expression(true)
	case opcode.Put:
		if ttl := p.in.Uint64(); ttl != 0 {
			return statement + " " + p.expression(false) + " ttl " + time.Duration(ttl).String()
		}
	}
	return statement + " " + p.expression(false)
}

func (p *printer) dependentKey() string {
	if bytes.HasPrefix(p.in.Rest(), []byte{byte(opcode.Stored)}) {
		return p.expression(false)
	}
	return "(" + p.expression(false) + ")"
}

func (p *printer) block() string {
	var text strings.Builder
	for _, statement := range Statements(p.in.Bytes()) {
		text.WriteString(statement + "; ")
	}
	return text.String()
}

func (p *printer) ranged(op opcode.Code) string {
	r := ReadRange(&p.in)
	text := quote(r.Lower)
	if !bytes.Equal(r.Upper, keyspace.PrefixEnd(r.Lower)) {
		if text = `"" from ` + text; len(r.Upper) > 0 {
			text += " to " + quote(r.Upper)
		}
	}
	if r.Limit != 0 {
		text += " limit " + strconv.Itoa(r.Limit)
	}
	if r.Reverse {
		text += " reverse"
	}
	switch op {
	case opcode.Scan:
		return "scan " + text
	case opcode.DeleteRange:
		return "clear " + text
	case opcode.DeleteWhere:
		return "clear " + text + " where " + p.expression(false)
	case opcode.UpdateWhere:
		return "update " + text + " where " + p.expression(false) + " set " + p.expression(false)
	case opcode.RangeUnchanged:
		return fmt.Sprintf("unchanged range %s at %d rows %d", text, p.in.Uint64(), p.in.Uint64())
	}
	return "# scans " + text
}

func (p *printer) expression(nested bool) string {
	op := opcode.Code(p.in.Byte())
	switch op {
	case opcode.Text:
		return p.word()
	case opcode.Int:
		return strconv.FormatInt(p.in.Int64(), 10)
	case opcode.Stored:
		return "$" + p.word()
	case opcode.StoredAt:
		return "lookup(" + p.expression(false) + ")"
	case opcode.Concat:
		return "concat(" + p.expression(true) + " " + p.expression(true) + ")"
	case opcode.Exists:
		return "exists(" + p.word() + ")"
	case opcode.Not:
		return "not " + p.expression(true)
	}
	operator, binary := operators[op]
	if !binary {
		return constants[op]
	}
	text := p.expression(true) + " " + operator + " " + p.expression(true)
	if nested {
		return "(" + text + ")"
	}
	return text
}

func (p *printer) word() string { return quote(p.in.Bytes()) }

// quote prints a key or text, bare only where nothing else could be meant.
func quote(raw []byte) string {
	if isBare(string(raw)) {
		return string(raw)
	}
	return `"` + strings.ReplaceAll(escape.String(string(raw)), `"`, `\x22`) + `"`
}

func isBare(word string) bool {
	switch strings.ToLower(word) {
	case "", "and", "or", "not", "exists", "missing", "ttl", "now", "version", "lookup", "concat", "value", "key", "range":
		return false
	}
	for i, c := range []byte(word) {
		letter := c >= 'a' && c <= 'z' || c >= 'A' && c <= 'Z' || c == '_' || c == '{'
		if !letter && (i == 0 || !strings.ContainsRune("0123456789}/:.-", rune(c))) {
			return false
		}
	}
	return true
}
