package script

import (
	"strings"
	"time"

	"github.com/ordaindb/ordain/txn"
)

func (p *parser) statement(t *txn.Txn) {
	verb := p.advance()
	switch strings.ToLower(verb.source) {
	case "get":
		keyed(t, p.key(), (*txn.Txn).Get, txn.Target.Get)
	case "del":
		keyed(t, p.key(), (*txn.Txn).Delete, txn.Target.Delete)
	case "put":
		p.put(t)
	case "add":
		p.merge(t, (*txn.Txn).Add, txn.Target.Add)
	case "append":
		p.merge(t, (*txn.Txn).Append, txn.Target.Append)
	case "min":
		p.merge(t, (*txn.Txn).Min, txn.Target.Min)
	case "max":
		p.merge(t, (*txn.Txn).Max, txn.Target.Max)
	case "cas":
		p.compareAndSet(t)
	case "require":
		t.Require(p.condition())
	case "if":
		p.branch(t, verb)
	case "scan":
		t.Scan(p.keyRange())
	case "clear":
		p.clear(t)
	case "update":
		p.update(t)
	case "unchanged":
		p.unchanged(t)
	case "deadline":
		t.Deadline(p.timestamp())
	case "noqueue":
		t.NoQueue()
	case "call":
		p.call(t)
	default:
		p.fail(verb.offset, txn.ErrInvalidArgument, "expected get, put, del, add, append, min, max, cas, require, "+
			"if, scan, clear, update, call, noqueue, unchanged or deadline, found %s", verb)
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
		return key{dependent: true, value: p.asValue(p.term(operand))}
	}
	return key{text: p.checkedKey(p.word("a key"))}
}

func keyed(t *txn.Txn, k key, fixed func(*txn.Txn, string) *txn.Txn, dependent func(txn.Target) *txn.Txn) {
	if k.dependent {
		dependent(t.At(k.value))
	} else {
		fixed(t, k.text)
	}
}

func (p *parser) merge(t *txn.Txn, fixed func(*txn.Txn, string, txn.Expr) *txn.Txn, dependent func(txn.Target, txn.Expr) *txn.Txn) {
	if k, value := p.key(), p.value(); k.dependent {
		dependent(t.At(k.value), value)
	} else {
		fixed(t, k.text, value)
	}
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
	if err != nil || ttl <= 0 || p.token.kind != bare && p.token.kind != quoted {
		p.expected("a positive duration such as 10s or 1h30m")
	}
	p.advance()
	return ttl
}

func (p *parser) compareAndSet(t *txn.Txn) {
	if k, expected, value := p.key(), p.value(), p.value(); k.dependent {
		t.At(k.value).CompareAndSet(expected, value)
	} else {
		t.CompareAndSet(k.text, expected, value)
	}
}

func (p *parser) condition() txn.Cond { return p.asCondition(p.term(disjunction)) }

func (p *parser) branch(t *txn.Txn, verb token) {
	if p.branches++; p.branches > txn.MaxDepth {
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
	if p.inRow = true; p.accept("where") {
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
