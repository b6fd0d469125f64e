package main

import (
	"bufio"
	"cmp"
	"encoding/json"
	"fmt"
	"math"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"

	"github.com/ordaindb/ordain/internal/platform/escape"
	"github.com/ordaindb/ordain/txn"
)

// output is buffered standard output. It keeps its first error for finish.
type output struct {
	*bufio.Writer
	err error
}

func newOutput() *output { return &output{Writer: bufio.NewWriterSize(os.Stdout, 64<<10)} }

func (o *output) printf(format string, args ...any) {
	if o.err == nil {
		_, o.err = fmt.Fprintf(o, format, args...)
	}
}

func (o *output) row(key string, value []byte) {
	o.printf("%s\t%s\n", escape.String(key), escape.String(string(value)))
}

// table aligns rows whose cells are separated by tabs.
func (o *output) table(rows []string) {
	var aligned strings.Builder
	w := tabwriter.NewWriter(&aligned, 0, 0, 2, ' ', 0)
	fmt.Fprintln(w, strings.Join(rows, "\n"))
	w.Flush()
	o.printf("%s", &aligned)
}

// json prints v on one line.
func (o *output) json(v any) {
	if o.err == nil {
		encoder := json.NewEncoder(o)
		encoder.SetEscapeHTML(false)
		o.err = encoder.Encode(v)
	}
}

// finish reports a storage failure, since the other classes promise that
// nothing was written, and a transaction may have been.
func (o *output) finish() error {
	if err := cmp.Or(o.err, o.Flush()); err != nil {
		return &txn.Error{Reason: txn.ErrStorageFailure, Message: "cannot print the result: " + err.Error(), Cause: err}
	}
	return nil
}

// In JSON, keys and values have the same escapes as elsewhere. Timestamps are
// strings, since many readers would round a number of that size.
type (
	itemJSON struct {
		Key       string        `json:"key"`
		Value     string        `json:"value"`
		Timestamp txn.Timestamp `json:"timestamp,string"`
		Expires   txn.Timestamp `json:"expires,string,omitzero"`
	}
	readJSON struct {
		Key   string  `json:"key"`
		Value *string `json:"value"`
		Scan  int     `json:"scan,omitzero"`
	}
	partJSON struct {
		VShard    int           `json:"vshard"`
		Timestamp txn.Timestamp `json:"timestamp,string"`
	}
	resultJSON struct {
		Reads     []readJSON    `json:"reads"`
		Timestamp txn.Timestamp `json:"timestamp,string"`
		Epoch     uint64        `json:"epoch"`
		Position  uint32        `json:"position"`
		Output    string        `json:"output,omitempty"`
		Parts     []partJSON    `json:"parts,omitempty"`
	}
)

func (o *output) item(item txn.Item) {
	o.json(itemJSON{escape.String(item.Key), escape.String(string(item.Value)), item.Timestamp, item.Expires})
}

// printResult prints a missing key alone, and an empty value with its tab.
func printResult(result txn.Result, asJSON bool) error {
	out := newOutput()
	if asJSON {
		reads := make([]readJSON, len(result.Reads))
		for i, read := range result.Reads {
			if reads[i].Key, reads[i].Scan = escape.String(read.Key), read.Scan; read.Found {
				reads[i].Value = new(escape.String(string(read.Value)))
			}
		}
		var parts []partJSON
		for _, part := range result.Parts {
			parts = append(parts, partJSON{part.VShard, part.Timestamp})
		}
		out.json(resultJSON{reads, result.Timestamp, result.Epoch, result.Position, escape.String(string(result.Output)), parts})
		return out.finish()
	}
	for _, read := range result.Reads {
		if read.Found {
			out.row(read.Key, read.Value)
		} else {
			out.printf("%s\n", escape.String(read.Key))
		}
	}
	if len(result.Output) > 0 {
		out.printf("%s\n", escape.String(string(result.Output)))
	}
	return out.finish()
}

func describePart(part txn.Part) string {
	if part.Err != nil {
		return fmt.Sprintf("vShard %d: %v", part.VShard, part.Err)
	}
	return fmt.Sprintf("vShard %d: committed", part.VShard)
}

func formatSize(bytes float64) string {
	units := []string{"B", "KiB", "MiB", "GiB", "TiB"}
	for ; bytes >= 1024 && len(units) > 1; units = units[1:] {
		bytes /= 1024
	}
	return strconv.FormatFloat(math.Round(bytes*10)/10, 'f', -1, 64) + units[0]
}

func formatIO(backend string, direct bool) string {
	if direct {
		return backend + ", direct I/O"
	}
	return backend + ", buffered I/O"
}
