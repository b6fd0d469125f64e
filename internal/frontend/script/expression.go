package script

import (
	"cmp"
	"strconv"
	"strings"

	"github.com/ordaindb/ordain/internal/engine/opcode"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/txn"
)

// term is a value or a condition. One parser reads both, since an opening
// parenthesis does not say which follows.
type term struct {
	value       txn.Expr
	condition   txn.Cond
	isCondition bool
	offset      int
	depth       int
}

// maxNesting bounds the parser's stack. Parentheses recurse without adding
// depth, so it allows a pair around every level of the deepest expression.
const maxNesting = 2*txn.MaxDepth + 1

func (p *parser) value() txn.Expr { return p.asValue(p.term(program.Sum)) }

// term reads operands joined by operators of at least the given precedence.
func (p *parser) term(lowest program.Precedence) term {
	p.nesting++
	defer func() { p.nesting-- }()
	if p.nesting > maxNesting {
		p.tooDeep(p.token.offset)
	}
	left := p.operand(lowest)
	for {
		op := p.infix()
		if op == nil || op.Precedence < lowest {
			return left
		}
		at := p.advance().offset
		right := p.term(op.Precedence + 1)
		left = p.combine(op, left, right, at)
	}
}

// expressionNamed returns the value or condition whose name is the next token, or nil.
func (p *parser) expressionNamed() *program.Op {
	return cmp.Or(named(program.Value, p.token), named(program.Condition, p.token))
}

// infix returns the infix operator that the next token is, or nil.
func (p *parser) infix() *program.Op {
	if p.token.is("=") {
		return program.Lookup(opcode.Eq)
	}
	if op := p.expressionNamed(); op != nil && op.Precedence != 0 && len(op.Operands) == 2 {
		return op
	}
	return nil
}

// combine applies op, which stands at offset, to two operands.
func (p *parser) combine(op *program.Op, left, right term, offset int) term {
	t := term{isCondition: op.Kind == program.Condition, offset: left.offset, depth: p.above(max(left.depth, right.depth), offset)}
	switch build := op.Builder.(type) {
	case func(a, b txn.Cond) txn.Cond:
		t.condition = build(p.asCondition(left), p.asCondition(right))
	case func(a, b txn.Expr) txn.Cond:
		t.condition = build(p.asValue(left), p.asValue(right))
	case func(a, b txn.Expr) txn.Expr:
		t.value = build(p.asValue(left), p.asValue(right))
	}
	return t
}

func (p *parser) operand(lowest program.Precedence) term {
	t := term{offset: p.token.offset, depth: 1}
	switch op := p.expressionNamed(); {
	case p.accept("("):
		t = p.term(program.Disjunction)
		p.expect(")")
	case lowest <= program.Comparison && p.accept("not"):
		inner := p.term(program.Comparison)
		t.condition, t.isCondition, t.depth = txn.Not(p.asCondition(inner)), true, p.above(inner.depth, t.offset)
	case p.token.is("-") && (p.followedBy("$") || p.followedBy("(")):
		p.advance()
		inner := p.term(program.Primary)
		t.value, t.depth = txn.Int(0).Minus(p.asValue(inner)), p.above(inner.depth, t.offset)
	case op == nil || op.Precedence != 0:
		t.value = p.leaf()
	case op.Traits.Has(program.InRow) && p.inRow:
		p.advance()
		t.value = op.Builder.(func() txn.Expr)()
	case !op.Traits.Has(program.InRow) && p.followedBy("("):
		p.function(op, &t)
	default:
		t.value = p.leaf()
	}
	return t
}

// function reads the name of op and its operands in parentheses into t.
func (p *parser) function(op *program.Op, t *term) {
	p.advance()
	if build, isList := op.Builder.(func(a, b txn.Expr) txn.Expr); isList {
		t.value, t.depth = p.list(build)
		return
	}
	p.expect("(")
	switch build := op.Builder.(type) {
	case func() txn.Expr:
		t.value = build()
	case func(txn.Expr) txn.Expr:
		inner := p.term(program.Sum)
		t.value, t.depth = build(p.asValue(inner)), p.above(inner.depth, t.offset)
	default:
		if op.Code != opcode.Exists {
			panic("a bug in Ordain: the parser cannot read the operands of " + op.Name)
		}
		t.condition, t.isCondition = p.exists(), true
	}
	p.expect(")")
}

func (p *parser) exists() txn.Cond {
	k := p.key()
	if k.dependent {
		return txn.ValueAt(k.value).Ne(txn.Missing())
	}
	return txn.Exists(k.text)
}

func (p *parser) leaf() txn.Expr {
	switch p.token.kind {
	case stored:
		return txn.Value(p.checkedKey(p.advance()))
	case indirect:
		return txn.ValueAt(txn.Value(p.checkedKey(p.advance())))
	case bare, quoted:
		return p.literal(p.advance())
	default:
		p.expected("a value")
		return txn.Missing()
	}
}

// list reads one or more values in parentheses, and joins them from the left.
func (p *parser) list(join func(a, b txn.Expr) txn.Expr) (value txn.Expr, depth int) {
	p.lists++
	p.expect("(")
	first := p.term(program.Sum)
	value, depth = p.asValue(first), first.depth
	for p.token.kind != end && !p.token.is(")") {
		p.accept(",")
		next := p.term(program.Sum)
		value, depth = join(value, p.asValue(next)), p.above(max(depth, next.depth), next.offset)
	}
	p.lists--
	p.expect(")")
	return value, depth
}

func (p *parser) followedBy(s string) bool {
	return strings.HasPrefix(strings.TrimLeft(p.script[p.next:], " \t"), s)
}

// literal makes an integer only of a word that would be stored as the same
// bytes, so that 007 and +1 stay as they were written.
func (p *parser) literal(t token) txn.Expr {
	if len(t.text) > txn.MaxValueSize {
		p.fail(t.offset, txn.ErrValueTooLarge, "the value has %d bytes, and the limit is %d", len(t.text), txn.MaxValueSize)
	}
	if n, err := strconv.ParseInt(t.source, 10, 64); err == nil && strconv.FormatInt(n, 10) == t.source {
		return txn.Int(n)
	}
	return txn.String(t.text)
}

func (p *parser) asValue(t term) txn.Expr {
	if t.isCondition {
		p.fail(t.offset, txn.ErrInvalidArgument, "expected a value, found a condition")
	}
	return t.value
}

func (p *parser) asCondition(t term) txn.Cond {
	if !t.isCondition {
		p.fail(t.offset, txn.ErrInvalidArgument, "expected a condition such as `$a >= 1` or `exists(a)`, found a value")
	}
	return t.condition
}

// above returns the depth of the operator at offset, given its operands'.
func (p *parser) above(depth, offset int) int {
	if depth >= txn.MaxDepth {
		p.tooDeep(offset)
	}
	return depth + 1
}

func (p *parser) tooDeep(offset int) {
	p.fail(offset, txn.ErrExpressionTooDeep, "the expression nests more than %d deep", txn.MaxDepth)
}
