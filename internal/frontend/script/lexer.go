package script

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/ordaindb/ordain/internal/platform/escape"
	"github.com/ordaindb/ordain/txn"
)

type kind uint8

const (
	end       kind = iota // of the script
	separator             // ";" or a new line
	bare                  // a word without quotes
	quoted                // a word in double quotes
	stored                // "$" and a word
	indirect              // "$$" and a word
	symbol                // a parenthesis or an operator
)

type token struct {
	kind kind
	// text is a word's bytes, with escapes resolved; source is as written.
	text, source string
	offset       int
}

// is reports whether t is the given keyword or symbol. Quotes or an escape
// make an ordinary word of it.
func (t token) is(s string) bool {
	return len(t.source) == len(s) && strings.EqualFold(t.source, s)
}

func (t token) endsStatement() bool { return t.kind == end || t.kind == separator }

func (t token) String() string {
	if t.endsStatement() {
		return "the end of the statement"
	}
	return fmt.Sprintf("`%.40s`", t.source)
}

// lexer holds the current token. After the first error that token is always
// end, so that the parser unwinds without a check at each step.
type lexer struct {
	script string
	// literal is set if a backslash starts no escape.
	literal bool
	token   token
	// next is the offset just past token.
	next int
	// open counts unclosed parentheses, inside which a new line is a space.
	open int
	// lists counts unclosed lists of arguments, inside which a comma is a symbol.
	lists int
	err   *txn.Error
}

func (l *lexer) fail(offset int, reason txn.Reason, format string, args ...any) {
	if l.err == nil {
		l.err = errorAt(l.script[:offset], reason, fmt.Sprintf(format, args...))
	}
	l.token = token{kind: end, offset: offset}
}

// errorAt reports a fault just past the text before.
func errorAt(before string, reason txn.Reason, message string) *txn.Error {
	line := 1 + strings.Count(before, "\n") + strings.Count(before, "\r") - strings.Count(before, "\r\n")
	column := 1 + utf8.RuneCountInString(before[strings.LastIndexAny(before, "\r\n")+1:])
	return &txn.Error{Reason: reason, Message: fmt.Sprintf("line %d, column %d: %s", line, column, message)}
}

// advance moves to the next token and returns the one that it leaves.
func (l *lexer) advance() token {
	previous, previousEnd := l.token, l.next
	if l.err != nil {
		return previous
	}
	l.skipSpace()
	start := l.next
	touching := start == previousEnd && (isWord(previous.kind) || previous.is(")"))
	kind, text := l.scan(touching)
	if touching && isWord(previous.kind) && isWord(kind) && !previous.is("-") && !previous.is("/") {
		l.fail(start, txn.ErrInvalidArgument,
			"%s runs into the next word: put spaces around an operator, or double quotes around the whole word", previous)
	}
	if l.err == nil {
		l.token = token{kind: kind, text: text, source: l.script[start:l.next], offset: start}
	}
	return previous
}

func isWord(k kind) bool { return k == bare || k == quoted || k == stored || k == indirect }

// isSpace includes the byte-order mark, which joined files have in the middle.
func isSpace(r rune) bool { return unicode.IsSpace(r) || r == '\ufeff' }

func (l *lexer) skipSpace() {
	comment := false
	for l.next < len(l.script) {
		r, size := utf8.DecodeRuneInString(l.script[l.next:])
		switch {
		case r == '\n' || r == '\r':
			if l.open == 0 {
				return
			}
			comment = false
		case r == '#':
			comment = true
		case !comment && !isSpace(r):
			return
		}
		l.next += size
	}
}

// scan reads one token. A plus before a digit is a sign, and part of the word,
// unless it touches the operand before it.
func (l *lexer) scan(touching bool) (kind, string) {
	rest := l.script[l.next:]
	switch {
	case rest == "":
		return end, ""
	case rest[0] == ';' || rest[0] == '\n' || rest[0] == '\r':
		l.next++
		return separator, ""
	case rest[0] == '"':
		return quoted, l.quotedWord()
	case strings.HasPrefix(rest, "$$"):
		l.next++
		return indirect, l.storedKey()
	case rest[0] == '$':
		return stored, l.storedKey()
	case rest[0] == '+' && !touching && len(rest) > 1 && '0' <= rest[1] && rest[1] <= '9':
		l.next++
		return bare, "+" + l.bareWord()
	}
	size := l.symbolSize(rest)
	switch {
	case size == 0:
		return bare, l.bareWord()
	case rest[0] == '(':
		l.open++
	case rest[0] == ')' && l.open > 0:
		l.open--
	}
	l.next += size
	return symbol, ""
}

// symbolSize returns the length of the symbol that s starts with, or 0.
func (l *lexer) symbolSize(s string) int {
	switch s[0] {
	case ',':
		return min(l.lists, 1)
	case '(', ')', '+', '*', '%':
		return 1
	case '<', '>', '=', '!':
		if strings.HasPrefix(s[1:], "=") {
			return 2
		}
		if s[0] != '!' {
			return 1
		}
	}
	return 0
}

func (l *lexer) storedKey() string {
	start := l.next
	l.next++
	if strings.HasPrefix(l.script[l.next:], `"`) {
		return l.quotedWord()
	}
	key := l.bareWord()
	if key == "" {
		l.fail(start, txn.ErrInvalidArgument, "expected a key after `$`")
	}
	return key
}

func (l *lexer) bareWord() string {
	var word []byte
	for l.err == nil && l.next < len(l.script) {
		rest := l.script[l.next:]
		r, size := utf8.DecodeRuneInString(rest)
		if isSpace(r) || r == ';' || r == '"' || r == '$' || l.symbolSize(rest) > 0 {
			break
		}
		word = l.character(word, r, size)
	}
	return string(word)
}

func (l *lexer) quotedWord() string {
	start := l.next
	l.next++
	innerQuote := `\"`
	if l.literal {
		innerQuote = `""`
	}
	var word []byte
	for l.err == nil {
		rest := l.script[l.next:]
		switch r, size := utf8.DecodeRuneInString(rest); {
		case size == 0 || r == '\n' || r == '\r':
			l.fail(start, txn.ErrInvalidArgument, `this quote is not closed on its line; write \x0a for a new line`)
		case strings.HasPrefix(rest, innerQuote):
			word = append(word, '"')
			l.next += 2
		case r == '"':
			l.next++
			return string(word)
		default:
			word = l.character(word, r, size)
		}
	}
	return ""
}

// character moves the next character or escape to word.
func (l *lexer) character(word []byte, r rune, size int) []byte {
	switch {
	case r == '\\' && !l.literal:
		var b byte
		if b, size = escape.Next(l.script[l.next:]); size == 0 {
			l.fail(l.next, txn.ErrInvalidArgument, "%v: %s", escape.ErrBad, escape.Hint)
			l.err.Cause = escape.ErrBad
		}
		word = append(word, b)
	case r < ' ' && r != '\t':
		l.fail(l.next, txn.ErrInvalidArgument, `a control character: remove it, or write \x%02x`, r)
	default:
		word = append(word, l.script[l.next:l.next+size]...)
	}
	l.next += size
	return word
}
