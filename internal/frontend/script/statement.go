package script

import (
	"slices"
	"strings"
	"time"

	"github.com/ordaindb/ordain/internal/engine/opcode"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/txn"
)

func (p *parser) statement(t *txn.Txn) {
	verb := p.advance()
	op := named(program.Operation, verb)
	if op == nil {
		p.fail(verb.offset, txn.ErrInvalidArgument, "expected %s, found %s", verbs(), verb)
		return
	}
	// These have optional parts, or share their verb with another operation.
	switch op.Code {
	case opcode.Put:
		p.put(t)
	case opcode.If:
		p.branch(t, verb)
	case opcode.DeleteRange:
		p.clear(t)
	case opcode.UpdateWhere:
		p.update(t)
	case opcode.Unchanged:
		p.unchanged(t)
	case opcode.Call:
		p.call(t)
	default:
		p.plain(t, op)
	}
}

// rows has the table of operations by kind.
var rows = [...][]*program.Op{
	program.Operation: slices.Collect(program.Ops(program.Operation)),
	program.Value:     slices.Collect(program.Ops(program.Value)),
	program.Condition: slices.Collect(program.Ops(program.Condition)),
}

// named returns the first row of that kind whose name is t, or nil.
func named(kind program.Kind, t token) *program.Op {
	for _, op := range rows[kind] {
		if op.Name != "" && t.is(op.Name) {
			return op
		}
	}
	return nil
}

// verbs lists the words that can start a statement.
func verbs() string {
	var names []string
	for _, op := range rows[program.Operation] {
		if op.Name != "" && !slices.Contains(names, op.Name) {
			names = append(names, op.Name)
		}
	}
	last := len(names) - 1
	return strings.Join(names[:last], ", ") + " or " + names[last]
}

// plain reads a statement that is its verb and then the arguments of its builder.
func (p *parser) plain(t *txn.Txn, op *program.Op) {
	switch build := op.Builder.(type) {
	case func(*txn.Txn) *txn.Txn:
		build(t)
	case func(*txn.Txn, txn.Cond) *txn.Txn:
		build(t, p.condition())
	case func(*txn.Txn, txn.Range) *txn.Txn:
		build(t, p.keyRange())
	case func(*txn.Txn, txn.Timestamp) *txn.Txn:
		build(t, p.timestamp())
	case func(*txn.Txn, string) *txn.Txn:
		if k := p.key(); k.dependent {
			op.AtBuilder.(func(txn.Target) *txn.Txn)(t.At(k.value))
		} else {
			build(t, k.text)
		}
	case func(*txn.Txn, string, txn.Expr) *txn.Txn:
		if k, value := p.key(), p.value(); k.dependent {
			op.AtBuilder.(func(txn.Target, txn.Expr) *txn.Txn)(t.At(k.value), value)
		} else {
			build(t, k.text, value)
		}
	case func(*txn.Txn, string, txn.Expr, txn.Expr) *txn.Txn:
		if k, first, second := p.key(), p.value(), p.value(); k.dependent {
			op.AtBuilder.(func(txn.Target, txn.Expr, txn.Expr) *txn.Txn)(t.At(k.value), first, second)
		} else {
			build(t, k.text, first, second)
		}
	default:
		panic("a bug in Ordain: the parser cannot read the operands of " + op.Name)
	}
}

// key is written out as text, or else is dependent and comes from value.
type key struct {
	text      string
	dependent bool
	value     txn.Expr
}

func (p *parser) key() key {
	if p.token.kind == stored || p.token.kind == indirect || p.token.is("(") {
		return key{dependent: true, value: p.asValue(p.term(program.Primary))}
	}
	return key{text: p.checkedKey(p.word("a key"))}
}

func (p *parser) put(t *txn.Txn) {
	switch k, value, ttl := p.key(), p.value(), p.ttl(); {
	case ttl == 0 && k.dependent:
		t.At(k.value).Put(value)
	case ttl == 0:
		t.Put(k.text, value)
	case k.dependent:
		t.At(k.value).PutTTL(value, ttl)
	default:
		t.PutTTL(k.text, value, ttl)
	}
}

// ttl returns 0 if none is given.
func (p *parser) ttl() time.Duration {
	if !p.accept("ttl") {
		return 0
	}
	ttl, err := time.ParseDuration(p.token.text)
	isWord := p.token.kind == bare || p.token.kind == quoted
	if err != nil || ttl <= 0 || !isWord {
		p.expected("a positive duration such as 10s or 1h30m")
	}
	p.advance()
	return ttl
}

func (p *parser) condition() txn.Cond { return p.asCondition(p.term(program.Disjunction)) }

func (p *parser) branch(t *txn.Txn, verb token) {
	p.branches++
	if p.branches > txn.MaxDepth {
		p.tooDeep(verb.offset)
	}
	condition := p.condition()
	p.expect("then")
	then := p.statements()
	var otherwise *txn.Txn
	if p.accept("else") {
		otherwise = p.statements()
	}
	if p.token.kind == end {
		p.fail(verb.offset, txn.ErrInvalidArgument, "this `if` has no `end`")
	}
	p.expect("end")
	p.branches--
	t.If(condition, then, otherwise)
}

func (p *parser) keyRange() txn.Range {
	r := txn.Range{Prefix: p.word(`a prefix, or "" for every key`).text}
	for {
		switch {
		case r.From == "" && p.accept("from"):
			r.From = p.word("a key").text
		case r.To == "" && p.accept("to"):
			r.To = p.word("a key").text
		case r.Limit == 0 && p.accept("limit"):
			// To the engine 0 is no limit, so `clear "" limit 0` would remove everything.
			if strings.Trim(p.token.source, "0") == "" {
				p.expected("a limit of at least 1")
			}
			r.Limit = int(p.number("a number of rows", 31))
		case !r.Reverse && p.accept("reverse"):
			r.Reverse = true
		default:
			return r
		}
	}
}

func (p *parser) clear(t *txn.Txn) {
	r := p.keyRange()
	if !p.accept("where") {
		t.DeleteRange(r)
		return
	}
	p.inRow = true
	t.DeleteWhere(r, p.condition())
	p.inRow = false
}

func (p *parser) update(t *txn.Txn) {
	r, where := p.keyRange(), txn.Current().Ne(txn.Missing())
	p.inRow = true
	if p.accept("where") {
		where = p.condition()
	}
	p.expect("set")
	t.UpdateWhere(r, where, p.value())
	p.inRow = false
}

func (p *parser) timestamp() txn.Timestamp { return txn.Timestamp(p.number("a timestamp", 64)) }

func (p *parser) unchanged(t *txn.Txn) {
	seen := func(rows string, bits int) (txn.Timestamp, int) {
		p.expect("at")
		at := p.timestamp()
		p.expect("rows")
		return at, int(p.number(rows, bits))
	}
	if p.accept("range") {
		r := p.keyRange()
		at, rows := seen("a number of rows", 31)
		t.RangeUnchanged(r, at, rows)
		return
	}
	key := p.checkedKey(p.word("a key"))
	at, rows := seen("1 if the key was found, or else 0", 1)
	t.Unchanged(key, at, rows == 1)
}

func (p *parser) call(t *txn.Txn) {
	name, version, args := p.word("the name of a procedure").text, p.number("the procedure's version", 32), ""
	if !p.token.endsStatement() {
		args = p.word("the arguments, as one word").text
	}
	t.Call(name, uint32(version), []byte(args))
}
