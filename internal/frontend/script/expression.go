package script

import (
	"strconv"
	"strings"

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

// precedence rises with how tightly an operator binds.
type precedence int

const (
	disjunction precedence = iota + 1
	conjunction
	comparison
	sum
	product
	operand
)

// operator has one of its three functions.
type operator struct {
	symbol     string
	precedence precedence
	connect    func(a, b txn.Cond) txn.Cond
	compare    func(a, b txn.Expr) txn.Cond
	compute    func(a, b txn.Expr) txn.Expr
}

var operators = []operator{
	{symbol: "or", precedence: disjunction, connect: txn.Cond.Or},
	{symbol: "and", precedence: conjunction, connect: txn.Cond.And},
	{symbol: "==", precedence: comparison, compare: txn.Expr.Eq},
	{symbol: "=", precedence: comparison, compare: txn.Expr.Eq},
	{symbol: "!=", precedence: comparison, compare: txn.Expr.Ne},
	{symbol: "<", precedence: comparison, compare: txn.Expr.Lt},
	{symbol: "<=", precedence: comparison, compare: txn.Expr.Le},
	{symbol: ">", precedence: comparison, compare: txn.Expr.Gt},
	{symbol: ">=", precedence: comparison, compare: txn.Expr.Ge},
	{symbol: "+", precedence: sum, compute: txn.Expr.Plus},
	{symbol: "-", precedence: sum, compute: txn.Expr.Minus},
	{symbol: "*", precedence: product, compute: txn.Expr.Times},
	{symbol: "/", precedence: product, compute: txn.Expr.Div},
	{symbol: "%", precedence: product, compute: txn.Expr.Mod},
}

// maxNesting bounds the parser's stack. Parentheses recurse without adding
// depth, so it allows a pair around every level of the deepest expression.
const maxNesting = 2*txn.MaxDepth + 1

func (p *parser) value() txn.Expr { return p.asValue(p.term(sum)) }

// term reads operands joined by operators of at least the given precedence.
func (p *parser) term(lowest precedence) term {
	p.nesting++
	defer func() { p.nesting-- }()
	if p.nesting > maxNesting {
		p.tooDeep(p.token.offset)
	}
	left := p.operand(lowest)
	for {
		op, ok := p.operator(lowest)
		if !ok {
			return left
		}
		at := p.advance().offset
		right := p.term(op.precedence + 1)
		joined := term{isCondition: op.compute == nil, offset: left.offset, depth: p.above(max(left.depth, right.depth), at)}
		switch {
		case op.connect != nil:
			joined.condition = op.connect(p.asCondition(left), p.asCondition(right))
		case op.compare != nil:
			joined.condition = op.compare(p.asValue(left), p.asValue(right))
		default:
			joined.value = op.compute(p.asValue(left), p.asValue(right))
		}
		left = joined
	}
}

func (p *parser) operator(lowest precedence) (operator, bool) {
	for _, op := range operators {
		if op.precedence >= lowest && p.token.is(op.symbol) {
			return op, true
		}
	}
	return operator{}, false
}

func (p *parser) operand(lowest precedence) term {
	t := term{offset: p.token.offset, depth: 1}
	switch {
	case p.accept("("):
		t = p.term(disjunction)
		p.expect(")")
	case lowest <= comparison && p.accept("not"):
		inner := p.term(comparison)
		t.condition, t.isCondition, t.depth = txn.Not(p.asCondition(inner)), true, p.above(inner.depth, t.offset)
	case p.acceptCall("exists"):
		t.isCondition = true
		if k := p.key(); k.dependent {
			t.condition = txn.ValueAt(k.value).Ne(txn.Missing())
		} else {
			t.condition = txn.Exists(k.text)
		}
		p.expect(")")
	case p.acceptCall("lookup"):
		inner := p.term(sum)
		t.value, t.depth = txn.ValueAt(p.asValue(inner)), p.above(inner.depth, t.offset)
		p.expect(")")
	case p.token.is("concat") && p.followedBy("("):
		t.value, t.depth = p.concat()
	case p.token.is("-") && (p.followedBy("$") || p.followedBy("(")):
		p.advance()
		inner := p.term(operand)
		t.value, t.depth = txn.Int(0).Minus(p.asValue(inner)), p.above(inner.depth, t.offset)
	default:
		t.value = p.leaf()
	}
	return t
}

func (p *parser) leaf() (value txn.Expr) {
	switch {
	case p.token.kind == stored:
		return txn.Value(p.checkedKey(p.advance()))
	case p.token.kind == indirect:
		return txn.ValueAt(txn.Value(p.checkedKey(p.advance())))
	case p.acceptCall("missing"):
		value = txn.Missing()
	case p.acceptCall("now"):
		value = txn.Now()
	case p.acceptCall("version"):
		value = txn.Version()
	case p.inRow && p.accept("value"):
		return txn.Current()
	case p.inRow && p.accept("key"):
		return txn.CurrentKey()
	case p.token.kind == bare || p.token.kind == quoted:
		return p.literal(p.advance())
	default:
		p.expected("a value")
	}
	p.expect(")")
	return value
}

func (p *parser) concat() (value txn.Expr, depth int) {
	p.advance()
	p.lists++
	p.expect("(")
	first := p.term(sum)
	value, depth = p.asValue(first), first.depth
	for p.token.kind != end && !p.token.is(")") {
		p.accept(",")
		next := p.term(sum)
		value, depth = value.Concat(p.asValue(next)), p.above(max(depth, next.depth), next.offset)
	}
	p.lists--
	p.expect(")")
	return value, depth
}

func (p *parser) followedBy(s string) bool {
	return strings.HasPrefix(strings.TrimLeft(p.script[p.next:], " \t"), s)
}

// acceptCall consumes the name of a function and its opening parenthesis.
func (p *parser) acceptCall(name string) bool {
	return p.token.is(name) && p.followedBy("(") && p.accept(name) && p.accept("(")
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
