package script

import (
	"fmt"
	"time"
	"unicode/utf8"

	"github.com/ordaindb/ordain/internal/program"
	"github.com/ordaindb/ordain/txn"
)

// MaxSize is the longest script, in bytes. It leaves room for a transaction
// of the largest size with every byte escaped.
const MaxSize = 4*txn.MaxSize + 1<<20

const keyFromValue = "a key must be written out: keys that come from stored values or from a predicate are not supported"

// Parse returns the transaction that script describes.
func Parse(script string) (*txn.Txn, error) {
	if len(script) > MaxSize {
		return nil, tooLong()
	}
	if err := checkUTF8(script); err != nil {
		return nil, err
	}
	p := parser{lexer: lexer{script: script}, txn: txn.New()}
	for p.advance(); p.token.kind != end; {
		if p.token.kind == separator {
			p.advance()
			continue
		}
		start := p.token.offset
		p.statement()
		if !p.token.endsStatement() {
			p.fail(p.token.offset, txn.ErrInvalidArgument, "unexpected %s: end a statement with `;`, "+
				"put spaces around an operator, and double quotes around a word with spaces or symbols", p.token)
		}
		if len(p.txn.Encoded()) > txn.MaxSize {
			p.fail(start, txn.ErrTxnTooLarge, "the transaction passes the limit of %d bytes", txn.MaxSize)
		}
	}
	if len(p.txn.Encoded()) == 0 {
		p.fail(0, txn.ErrInvalidArgument, "the script has no statement")
	}
	if p.err != nil {
		return nil, p.err
	}
	return p.txn, nil
}

func tooLong() error {
	return &txn.Error{Reason: txn.ErrTxnTooLarge, Message: fmt.Sprintf("the script is longer than %d bytes", MaxSize)}
}

func checkUTF8(script string) error {
	for i, r := range script {
		if r != utf8.RuneError {
			continue
		}
		if _, size := utf8.DecodeRuneInString(script[i:]); size == 1 {
			return errorAt(script[:i], txn.ErrInvalidArgument, fmt.Sprintf(
				`byte 0x%02x is not UTF-8: save the script as UTF-8, or write \x%02[1]x to mean that byte`, script[i]))
		}
	}
	return nil
}

type parser struct {
	lexer
	txn *txn.Txn
	// nesting is how deep the parser has recursed.
	nesting int
}

func (p *parser) statement() {
	switch verb := p.advance(); {
	case verb.is("get"):
		p.txn.Get(p.key())
	case verb.is("put"):
		p.put()
	case verb.is("del"):
		p.txn.Delete(p.key())
	case verb.is("add"):
		p.txn.Add(p.key(), p.value())
	case verb.is("cas"):
		p.txn.CompareAndSet(p.key(), p.value(), p.value())
	case verb.is("require"):
		p.txn.Require(p.asCondition(p.term(disjunction)))
	case verb.is("update"):
		p.fail(verb.offset, txn.ErrInvalidArgument, keyFromValue)
	default:
		p.fail(verb.offset, txn.ErrInvalidArgument, "expected get, put, del, add, cas or require, found %s", verb)
	}
}

func (p *parser) put() {
	key, value := p.key(), p.value()
	if !p.accept("ttl") {
		p.txn.Put(key, value)
		return
	}
	ttl, err := time.ParseDuration(p.token.text)
	if err != nil || ttl <= 0 || p.token.kind == stored {
		p.expected("a positive duration such as 10s or 1h30m")
	}
	p.advance()
	p.txn.PutTTL(key, value, ttl)
}

func (p *parser) key() string {
	switch p.token.kind {
	case bare, quoted:
		return p.checkedKey(p.advance())
	case stored:
		p.fail(p.token.offset, txn.ErrInvalidArgument, keyFromValue)
	default:
		p.expected("a key")
	}
	return ""
}

func (p *parser) checkedKey(t token) string {
	if err := program.CheckKey(len(t.text)); err != nil {
		p.fail(t.offset, err.Reason, "%s", err.Message)
	}
	return t.text
}

func (p *parser) accept(keyword string) bool {
	found := p.token.is(keyword)
	if found {
		p.advance()
	}
	return found
}

func (p *parser) expect(symbol string) {
	if !p.accept(symbol) {
		p.expected("`" + symbol + "`")
	}
}

func (p *parser) expected(what string) {
	p.fail(p.token.offset, txn.ErrInvalidArgument, "expected %s, found %s", what, p.token)
}
