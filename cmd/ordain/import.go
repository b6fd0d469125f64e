package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"unicode/utf8"

	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain/internal/frontend/rows"
	"github.com/ordaindb/ordain/txn"
)

const importHelp = `Store the rows of a CSV, TSV or JSON Lines file, or of standard input for -.
--key names the column of the keys and --value that of the values; without
--value, the row is stored as JSON. With neither, the file must be the output of
'ordain export' or of 'ordain scan --json'.

The whole file is checked before anything is written. It is then stored in one
transaction, which holds up to 4 MiB. A larger file needs --non-atomic; if that
stops, the message says how to resume. Keys that exist are overwritten.

--timeout limits each transaction, not the whole import.`

func importCommand() *cobra.Command {
	var t target
	var format rows.Format
	var plan rows.Plan
	cmd := &cobra.Command{
		Use:   "import FILE|-",
		Short: "Store the rows of a CSV, TSV or JSON Lines file",
		Long:  importHelp,
		Example: `  ordain import accounts.csv --key name --value balance
  ordain import users.jsonl --key id --prefix user/
  ordain import everything.jsonl --non-atomic`,
		Args: operands(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			if err := cmp.Or(t.choose(), completeImport(args[0], &format, &plan)); err != nil {
				return err
			}
			p := newProgress()
			defer p.clear()
			file, err := readRows(cmd.Context(), format, p)
			if err != nil {
				return err
			}
			defer file.Close()
			for _, note := range file.Notes {
				stderr.note("%s: %s", format.Name, note)
			}
			plan.ID = cmp.Or(t.id, rand.Text())
			plan.Progress = func(done int64) { p.step("storing", done, file.Rows) }
			return t.use(writing, func(db database) error {
				result, err := storeRows(cmd.Context(), &t, db, file, plan)
				if p.clear(); err != nil {
					return err
				}
				return printImport(result, t.json)
			})
		},
	}
	t.register(cmd)
	t.registerID()
	flags := cmd.Flags()
	flags.StringVar(&format.Key, "key", "", "the column of the keys")
	flags.StringVar(&format.Value, "value", "", "the column of the values (default the row as JSON)")
	bytesVar(flags, &format.Prefix, "prefix", "put this before every key")
	flags.StringVar(&format.Encoding, "encoding", "", "the file's encoding, such as windows-1251 (default detected)")
	flags.StringVar(&format.Delimiter, "delimiter", "", "the character between cells, or tab (default detected)")
	flags.StringVar((*string)(&format.Quotes), "quotes", "", "csv if quotes may enclose a cell, none if they are text (default csv; an ambiguous TSV file is refused)")
	flags.IntVar(&format.HeaderLine, "header-line", 0, "the line that names the columns (default detected)")
	flags.BoolVar(&format.KeepCase, "keep-case", false, "keep the header's capitals in rows stored as JSON")
	flags.BoolVar(&plan.NonAtomic, "non-atomic", false, "store the rows in as many transactions as it takes")
	flags.IntVar(&plan.Resume, "resume", 0, "with --non-atomic, start at this line")
	return cmd
}

// completeImport checks the flags, and works out what follows from them.
func completeImport(path string, format *rows.Format, plan *rows.Plan) error {
	if format.Name = path; format.Delimiter == "tab" || format.Delimiter == `\t` {
		format.Delimiter = "\t"
	}
	switch {
	case utf8.RuneCountInString(format.Delimiter) > 1 || format.Delimiter == `"`:
		return errors.New("--delimiter must be tab, or one character other than a quote")
	case !slices.Contains([]rows.Quotes{rows.QuotesAuto, rows.QuotesCSV, rows.QuotesNone}, format.Quotes):
		return fmt.Errorf("--quotes is %q, and must be csv or none", format.Quotes)
	case format.HeaderLine < 0 || plan.Resume < 0:
		return errors.New("--header-line and --resume cannot be negative")
	case plan.Resume != 0 && !plan.NonAtomic:
		return errors.New("--resume needs --non-atomic")
	case !plan.NonAtomic:
		format.Limit = txn.MaxSize
	}
	return nil
}

func readRows(ctx context.Context, format rows.Format, p *progress) (file *rows.File, err error) {
	defer p.clear()
	in := os.Stdin
	if format.Name != "-" {
		if in, err = os.Open(format.Name); err != nil {
			return nil, err
		}
		defer in.Close()
	}
	info, err := in.Stat()
	if err != nil {
		return nil, err
	}
	if file, err = rows.Read(ctx, &checkedReader{in: in, size: info.Size(), progress: p}, format); err != nil {
		return nil, fmt.Errorf("%s: %w", in.Name(), err)
	}
	return file, nil
}

// checkedReader shows how much of a file has been checked.
type checkedReader struct {
	in         io.Reader
	read, size int64
	progress   *progress
}

func (r *checkedReader) Read(p []byte) (int, error) {
	n, err := r.in.Read(p)
	r.read += int64(n)
	r.progress.step("checking", r.read, r.size)
	return n, err
}

func storeRows(ctx context.Context, t *target, db database, file *rows.File, plan rows.Plan) (rows.Result, error) {
	ctx, stop := interruptible(ctx)
	defer stop()
	plan.Exec = func(ctx context.Context, x *txn.Txn) error {
		ctx, cancel := context.WithTimeout(ctx, t.timeout)
		defer cancel()
		_, err := db.Exec(ctx, x)
		return err
	}
	result, err := file.Store(ctx, plan)
	switch class, id := txn.ClassOf(err), literalOf(t.flags).encode(plan.ID); {
	case err == nil:
	case plan.NonAtomic:
		if result.Rows > 0 && class != txn.Damaged {
			// The lower classes promise that nothing was written.
			err = &txn.Error{Reason: txn.ErrOutcomeUnknown, Message: "the import stopped partway: " + err.Error()}
		}
		err = fmt.Errorf("%w\n%d rows were stored. To go on, repeat the command with --resume %d --id %s", err, result.Rows, result.Resume, id)
		err = repeatable{error: err, id: id, resume: result.Resume}
	case class == txn.Unknown, class == txn.Damaged:
		err = fmt.Errorf("%w\nAll rows were stored, or none. To make sure, repeat the command with --id %s", err, id)
		err = repeatable{error: err, id: id}
	}
	return result, err
}

func printImport(result rows.Result, asJSON bool) error {
	out := newOutput()
	switch {
	case asJSON:
		out.json(result)
	case result.Expired > 0:
		out.printf("imported %d rows, and left out %d that had expired\n", result.Rows, result.Expired)
	default:
		out.printf("imported %d rows\n", result.Rows)
	}
	return out.finish()
}
