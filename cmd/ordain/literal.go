package main

import (
	"errors"
	"fmt"
	"strconv"

	"github.com/spf13/pflag"

	"github.com/ordaindb/ordain/internal/platform/escape"
)

// literalFlag is --literal, which every command that takes keys or values has.
// It decides how their text becomes bytes.
type literalFlag struct {
	on bool
	// quiet is set once the user has chosen either way, or has had the note.
	quiet bool
}

func (l *literalFlag) Type() string   { return "bool" }
func (l *literalFlag) String() string { return strconv.FormatBool(l.on) }

func (l *literalFlag) Set(text string) (err error) {
	l.quiet = true
	l.on, err = strconv.ParseBool(text)
	return err
}

// literalOf returns the --literal of flags, which gain one if they have none.
func literalOf(flags *pflag.FlagSet) *literalFlag {
	if flags.Lookup("literal") == nil {
		flags.VarPF(new(literalFlag), "literal", "", "take keys and values as they are: a backslash starts no escape").NoOptDefVal = "true"
	}
	l, _ := flags.Lookup("literal").Value.(*literalFlag)
	return l
}

// decode returns the bytes that the argument called what stands for.
func (l *literalFlag) decode(what, text string) (string, error) {
	if l.on {
		return text, nil
	}
	raw, err := escape.Parse(text)
	if err != nil {
		return "", fmt.Errorf("%s: %w", what, suggestLiteral(err))
	}
	l.noteDoubt(what, text)
	return raw, nil
}

// encode returns the argument that stands for raw.
func (l *literalFlag) encode(raw string) string {
	if l.on {
		return raw
	}
	return escape.String(raw)
}

// noteDoubt tells of an escape in text that may have been meant as it stands.
func (l *literalFlag) noteDoubt(what, text string) {
	written, meaning, found := escape.Doubtful(text)
	if !found || l.quiet {
		return
	}
	l.quiet = true
	stderr.note("%s: '%s' is an escape, and was read as '%c'; --literal takes it as it is, and --literal=false drops this note",
		what, written, meaning)
}

func suggestLiteral(err error) error {
	if errors.Is(err, escape.ErrBad) {
		return fmt.Errorf("%w, or add --literal to take backslashes as they are", err)
	}
	return err
}

// bytesFlag is a string of any bytes. It holds the text as it was written until
// decodeFlags, since --literal may come after it.
type bytesFlag string

func (b *bytesFlag) Type() string   { return "string" }
func (b *bytesFlag) String() string { return string(*b) }

func (b *bytesFlag) Set(text string) error {
	*b = bytesFlag(text)
	return nil
}

func bytesVar(flags *pflag.FlagSet, b *string, name, usage string) {
	literalOf(flags)
	flags.Var((*bytesFlag)(b), name, usage)
}

func decodeFlags(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(f *pflag.Flag) {
		if b, isBytes := f.Value.(*bytesFlag); isBytes {
			raw, failure := literalOf(flags).decode("--"+f.Name, string(*b))
			*b = bytesFlag(raw)
			err = errors.Join(err, failure)
		}
	})
	return err
}
