package program

import (
	"strconv"
	"strings"
	"time"

	"github.com/ordaindb/ordain/internal/escape"
	"github.com/ordaindb/ordain/internal/opcode"
	"github.com/ordaindb/ordain/internal/wire"
)

var operators = map[opcode.Code]string{
	opcode.Plus: "+", opcode.Minus: "-", opcode.Times: "*", opcode.Div: "/", opcode.Mod: "%",
	opcode.Eq: "==", opcode.Ne: "!=", opcode.Lt: "<", opcode.Le: "<=", opcode.Gt: ">", opcode.Ge: ">=",
	opcode.And: "and", opcode.Or: "or",
}

// Statements returns each operation of a checked transaction as a statement
// of the script language.
func Statements(code []byte) []string {
	var statements []string
	for p := (printer{in: wire.NewReader(code)}); p.in.Len() > 0; {
		statements = append(statements, p.operation())
	}
	return statements
}

// Statement returns operation n, counted from 1, as Statements would.
func Statement(code []byte, n int) string {
	w := walker{in: wire.NewReader(code)}
	for ; n > 1 && w.in.Len() > 0; n-- {
		w.operation(nil)
	}
	p := printer{in: w.in}
	return p.operation()
}

type printer struct {
	in wire.Reader
}

func (p *printer) operation() string {
	switch opcode.Code(p.in.Byte()) {
	case opcode.Get:
		return "get " + p.word()
	case opcode.Put:
		key, ttl := p.word(), p.in.Uint64()
		statement := "put " + key + " " + p.expression(false)
		if ttl != 0 {
			statement += " ttl " + time.Duration(ttl).String()
		}
		return statement
	case opcode.Delete:
		return "del " + p.word()
	case opcode.Add:
		return "add " + p.word() + " " + p.expression(false)
	case opcode.CompareAndSet:
		return "cas " + p.word() + " " + p.expression(true) + " " + p.expression(true)
	case opcode.Require:
		return "require " + p.expression(false)
	}
	return ""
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
	case opcode.Exists:
		return "exists(" + p.word() + ")"
	case opcode.Not:
		return "not " + p.expression(true)
	}
	operator, binary := operators[op]
	if !binary {
		return "missing"
	}
	text := p.expression(true) + " " + operator + " " + p.expression(true)
	if nested {
		return "(" + text + ")"
	}
	return text
}

// word prints a key or text, bare only where nothing else could be meant.
func (p *printer) word() string {
	raw := string(p.in.Bytes())
	if isBare(raw) {
		return raw
	}
	return `"` + strings.ReplaceAll(escape.String(raw), `"`, `\x22`) + `"`
}

func isBare(word string) bool {
	switch word {
	case "", "and", "or", "not", "exists", "missing", "ttl":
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
