package script

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/txn"
)

// MaxSize is the longest script, in bytes. It leaves room for a transaction
// of the largest size with every byte escaped.
const MaxSize = 4*txn.MaxSize + 1<<20

// Parse returns the transaction that script describes.
func Parse(script string) (*txn.Txn, error) { return parse(script, false) }

// ParseLiteral is Parse for a script without escapes. A backslash is itself,
// and two quotes in a quoted word stand for one.
func ParseLiteral(script string) (*txn.Txn, error) { return parse(script, true) }

func parse(script string, literal bool) (*txn.Txn, error) {
	if len(script) > MaxSize {
		return nil, TooLong()
	}
	if err := checkUTF8(script); err != nil {
		return nil, err
	}
	p := parser{lexer: lexer{script: script, literal: literal}}
	p.advance()
	t := p.statements()
	if len(t.Encoded()) == 0 {
		p.fail(0, txn.ErrInvalidArgument, "the script has no statement")
	}
	if p.err == nil {
		p.check(t)
	}
	if p.err != nil {
		return nil, p.err
	}
	return t, nil
}

// check gives a line and a column to what the engine would refuse.
func (p *parser) check(t *txn.Txn) {
	_, err := program.Check(t.Encoded())
	if refusal, refused := errors.AsType[*txn.Error](err); refused {
		message := strings.TrimPrefix(refusal.Message, fmt.Sprintf("operation %d: ", refusal.Operation))
		p.fail(p.starts[max(refusal.Operation-1, 0)], refusal.Reason, "%s", message)
	}
}

// TooLong returns the error for a script past MaxSize.
func TooLong() error {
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
	// starts has the offset of each outermost statement.
	starts []int
	// nesting is how deep the parser has recursed in a term, and branches how
	// many it is within.
	nesting, branches int
	// inRow makes keywords of "value" and "key".
	inRow bool
}

// statements reads up to the end of the script or of a branch.
func (p *parser) statements() *txn.Txn {
	t := txn.New()
	for p.token.kind != end && !p.endsBranch() {
		if p.token.kind == separator {
			p.advance()
			continue
		}
		start := p.token.offset
		if p.branches == 0 {
			p.starts = append(p.starts, start)
		}
		p.statement(t)
		if !p.token.endsStatement() && !p.endsBranch() {
			p.fail(p.token.offset, txn.ErrInvalidArgument, "unexpected %s: end a statement with `;`, "+
				"put spaces around an operator, and double quotes around a word with spaces or symbols", p.token)
		}
		if len(t.Encoded()) > txn.MaxSize {
			p.fail(start, txn.ErrTxnTooLarge, "the transaction passes the limit of %d bytes", txn.MaxSize)
		}
	}
	return t
}

func (p *parser) endsBranch() bool {
	return p.branches > 0 && (p.token.is("else") || p.token.is("end"))
}

// word reads a word that stands for itself.
func (p *parser) word(what string) token {
	if p.token.kind != bare && p.token.kind != quoted {
		p.expected(what)
	}
	return p.advance()
}

// number reads a whole number that fits so many bits.
func (p *parser) number(what string, bits int) uint64 {
	n, err := strconv.ParseUint(p.token.source, 10, bits)
	if err != nil {
		p.expected(what)
	}
	p.advance()
	return n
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
