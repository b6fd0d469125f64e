package program

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/opcode"
	"github.com/ordaindb/ordain/internal/platform/escape"
	"github.com/ordaindb/ordain/internal/platform/wire"
)

// Statements returns each operation of a checked transaction as a statement
// of the script language. A declaration becomes a comment.
func Statements(code []byte) []string {
	var statements []string
	for p := (printer{in: wire.NewReader(code)}); p.in.Len() > 0; {
		statements = append(statements, p.op(false))
	}
	return statements
}

// Statement returns operation n, counted from 1, as Statements would.
func Statement(code []byte, n int) string {
	for operation := range Operations(code) {
		if n--; n == 0 {
			return (&printer{in: wire.NewReader(operation)}).op(false)
		}
	}
	return ""
}

type printer struct {
	in wire.Reader
}

func (p *printer) next() *Op { return Lookup(opcode.Code(p.in.Byte())) }

// op prints the next Op. If it is nested, an infix operator gets parentheses.
func (p *printer) op(nested bool) string {
	op := p.next()
	operands := p.operands(op, op.Operands)
	text := spell(op, operands)
	if isInfix := op.Precedence != 0 && len(operands) == 2; isInfix && nested {
		return "(" + text + ")"
	}
	return text
}

// spell puts printed operands together.
func spell(op *Op, operands []string) string {
	switch {
	case op.Syntax != "":
		var replacements []string
		for n, operand := range operands {
			replacements = append(replacements, fmt.Sprintf("{%d}", n), operand)
		}
		return strings.NewReplacer(replacements...).Replace(op.Syntax)
	case op.Precedence != 0 && len(operands) == 2:
		return operands[0] + " " + op.Name + " " + operands[1]
	case op.Precedence != 0 || op.Kind == Operation:
		return strings.Join(append([]string{op.Name}, operands...), " ")
	}
	return op.Name + "(" + strings.Join(operands, " ") + ")"
}

// operands prints some of the operands of op.
func (p *printer) operands(op *Op, operands []Operand) []string {
	values := 0
	for _, operand := range operands {
		if operand.Type == ValueOperand {
			values++
		}
	}
	// Parentheses show where an operator's operand, or one of several values, ends.
	nested := op.Precedence != 0 || values > 1
	printed := make([]string, len(operands))
	for i, operand := range operands {
		printed[i] = p.operand(operand.Type, nested)
		isElse := i > 0 && operands[i-1].Type == BlockOperand
		if isElse && printed[i] != "" {
			printed[i] = "else " + printed[i]
		}
	}
	return printed
}

func (p *printer) operand(t Type, nested bool) string {
	switch t {
	case ValueOperand, ConditionOperand, DependentKeyOperand, RowValueOperand, RowConditionOperand:
		return p.op(nested)
	case RangeOperand:
		return p.keyRange()
	case BlockOperand:
		return p.block()
	case KeyedOperand:
		op := p.next()
		key := []string{p.dependentKey()}
		return spell(op, append(key, p.operands(op, op.Operands[1:])...))
	case DeclaredKeyOperand:
		if Access(p.in.Byte()).Has(Writes) {
			return "writes " + p.word()
		}
		return "reads " + p.word()
	case IntOperand:
		return strconv.FormatInt(p.in.Int64(), 10)
	case UintOperand, VersionOperand, BoolOperand:
		return strconv.FormatUint(p.in.Uint64(), 10)
	case TTLOperand:
		if ttl := p.in.Uint64(); ttl != 0 {
			return " ttl " + time.Duration(ttl).String()
		}
		return ""
	default:
		return p.word()
	}
}

func (p *printer) dependentKey() string {
	if bytes.HasPrefix(p.in.Rest(), []byte{byte(opcode.Stored)}) {
		return p.op(false)
	}
	return "(" + p.op(false) + ")"
}

func (p *printer) block() string {
	var text strings.Builder
	for _, statement := range Statements(p.in.Bytes()) {
		text.WriteString(statement + "; ")
	}
	return text.String()
}

func (p *printer) keyRange() string {
	r := ReadRange(&p.in)
	text := quote(r.Lower)
	if isPrefix := bytes.Equal(r.Upper, keyspace.PrefixEnd(r.Lower)); !isPrefix {
		text = `"" from ` + text
		if len(r.Upper) > 0 {
			text += " to " + quote(r.Upper)
		}
	}
	if r.Limit != 0 {
		text += " limit " + strconv.Itoa(r.Limit)
	}
	if r.Reverse {
		text += " reverse"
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

// isKeyword reports whether word can mean something else where a key or text is expected.
func isKeyword(word string) bool {
	word = strings.ToLower(word)
	names := func(op Op) bool { return op.Kind != Operation && op.Name == word }
	return word == "ttl" || word == "range" || slices.ContainsFunc(table, names)
}

func isBare(word string) bool {
	for i, c := range []byte(word) {
		mayStart := (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z') || c == '_' || c == '{'
		mayFollow := i > 0 && strings.ContainsRune("0123456789}/:.-", rune(c))
		if !mayStart && !mayFollow {
			return false
		}
	}
	return word != "" && !isKeyword(word)
}
