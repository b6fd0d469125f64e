package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/ordaindb/ordain/internal/platform/escape"
	"github.com/ordaindb/ordain/txn"
)

// diagnostics prints notes and errors on standard error, as text or as one JSON
// object a line. Standard output has only results, in either case.
type diagnostics struct{ asJSON bool }

var stderr diagnostics

// chooseDiagnostics reads only the flags that ask for JSON, so that it has an
// answer also for a command line that is otherwise wrong.
func chooseDiagnostics(root *cobra.Command, args []string) diagnostics {
	flags := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.SetOutput(io.Discard)
	flags.ParseErrorsAllowlist.UnknownFlags = true
	asJSON := flags.Bool("json", false, "")
	logFormat := flags.String("log-format", "", "")
	// The command itself reports what is wrong with its flags and variables.
	_ = flags.Parse(args)
	_ = readEnvironment(flags)
	cmd, _, _ := root.Find(args)
	logsJSON := cmd.Flags().Lookup("log-format") != nil && *logFormat == "json"
	return diagnostics{asJSON: *asJSON || logsJSON}
}

// jsonOnCommandLine is --json for a command whose output scripts capture as it
// is, so that an ORDAIN_JSON meant for other commands must not change it.
func jsonOnCommandLine(cmd *cobra.Command) bool {
	f := cmd.Flag("json")
	return f.Changed && f.Value.String() == "true"
}

type (
	noteJSON struct {
		Note string `json:"note"`
	}
	errorJSON struct {
		Error     string     `json:"error"`
		Reason    txn.Reason `json:"reason"`
		ExitCode  int        `json:"exit_code"`
		Key       string     `json:"key,omitempty"`
		Operation int        `json:"operation,omitzero"`
		ID        string     `json:"id,omitempty"`
		Resume    int        `json:"resume,omitzero"`
	}
)

// repeatable is an error after which the command should be repeated with this
// --id and, unless it is 0, this --resume.
type repeatable struct {
	error
	id     string
	resume int
}

func (r repeatable) Unwrap() error { return r.error }

// reasonOf takes an error with no reason to be about flags, arguments or the
// files that they name.
func reasonOf(err error) txn.Reason {
	reason, _ := errors.AsType[txn.Reason](err)
	return cmp.Or(reason, txn.ErrInvalidArgument)
}

func exitCode(err error) int { return int(reasonOf(err).Class()) }

func (d diagnostics) note(format string, args ...any) {
	text := fmt.Sprintf(format, args...)
	d.print(text, noteJSON{text})
}

func (d diagnostics) failure(err error) {
	object := errorJSON{Error: err.Error(), Reason: reasonOf(err), ExitCode: exitCode(err)}
	if stated, ok := errors.AsType[*txn.Error](err); ok {
		object.Key = escape.String(stated.Key)
		object.Operation = stated.Operation
	}
	if again, ok := errors.AsType[repeatable](err); ok {
		object.ID = again.id
		object.Resume = again.resume
	}
	d.print(object.Error, object)
}

func (d diagnostics) print(text string, object any) {
	if !d.asJSON {
		fmt.Fprintln(os.Stderr, "ordain:", text)
		return
	}
	encoder := json.NewEncoder(os.Stderr)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(object) // There is nowhere left to report it.
}
