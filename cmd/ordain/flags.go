package main

import (
	"errors"
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/ordaindb/ordain/txn"
)

// readEnvironment fills in the flags that were not given. It leaves Changed
// alone, which so goes on to mean "on the command line".
func readEnvironment(flags *pflag.FlagSet) (err error) {
	flags.VisitAll(func(f *pflag.Flag) {
		name := variableOf(f.Name)
		if value := os.Getenv(name); value != "" && !f.Changed && f.Name != "help" && f.Name != "version" {
			if failure := f.Value.Set(value); failure != nil {
				err = errors.Join(err, fmt.Errorf("invalid value %q in %s: %w", value, name, failure))
			}
		}
	})
	return err
}

func variableOf(flag string) string {
	return "ORDAIN_" + strings.ToUpper(strings.ReplaceAll(flag, "-", "_"))
}

// separateOperands moves a command's operands behind "--", so that "put k -5"
// is not read as a flag. No flag but -h has a single dash.
func separateOperands(root *cobra.Command, args []string) []string {
	cmd, rest, err := root.Find(args)
	if err != nil || cmd.HasSubCommands() {
		return args
	}
	flags := strings.Fields(cmd.CommandPath())[1:]
	operands := []string{"--"}
	for i := 0; i < len(rest); i++ {
		name, isFlag := strings.CutPrefix(rest[i], "--")
		switch f := cmd.Flags().Lookup(name); {
		case rest[i] == "--":
			return slices.Concat(flags, operands, rest[i+1:])
		case !isFlag && rest[i] != "-h":
			operands = append(operands, rest[i])
		case f == nil || f.NoOptDefVal != "":
			flags = append(flags, rest[i])
		case i+1 == len(rest):
			return append(flags, rest[i]) // Its value is missing, as the parser will say.
		default:
			flags = append(flags, rest[i], rest[i+1])
			i++
		}
	}
	return append(flags, operands...)
}

// operands accepts from least to most arguments.
func operands(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		switch {
		case len(args) < least:
			return fmt.Errorf("an argument is missing; usage: %s", cmd.UseLine())
		case len(args) > most:
			return fmt.Errorf("unexpected argument %.40q; usage: %s", args[most], cmd.UseLine())
		}
		return nil
	}
}

// durationFlag is a positive duration. Zero means that it was not given.
type durationFlag time.Duration

func (d *durationFlag) Type() string { return "duration" }

func (d *durationFlag) String() string {
	if *d == 0 {
		return ""
	}
	return time.Duration(*d).String()
}

func (d *durationFlag) Set(text string) error {
	parsed, err := time.ParseDuration(text)
	if err != nil || parsed <= 0 {
		return errors.New("expected a positive duration such as 250ms, 10s or 1h30m")
	}
	*d = durationFlag(parsed)
	return nil
}

func durationVar(flags *pflag.FlagSet, d *time.Duration, name string, value time.Duration, usage string) {
	*d = value
	flags.Var((*durationFlag)(d), name, usage)
}

// sizeFlag is a positive number of bytes.
type sizeFlag int64

var sizeUnits = map[string]float64{
	"": 1, "b": 1, "kb": 1e3, "mb": 1e6, "gb": 1e9, "tb": 1e12,
	"k": 1 << 10, "m": 1 << 20, "g": 1 << 30, "t": 1 << 40,
	"kib": 1 << 10, "mib": 1 << 20, "gib": 1 << 30, "tib": 1 << 40,
}

func (s *sizeFlag) Type() string   { return "size" }
func (s *sizeFlag) String() string { return formatSize(float64(*s)) }

func (s *sizeFlag) Set(text string) error {
	unit := strings.TrimLeft(text, "0123456789.")
	number, err := strconv.ParseFloat(strings.TrimSuffix(text, unit), 64)
	size := number * sizeUnits[strings.ToLower(strings.TrimSpace(unit))]
	if err != nil || size < 1 || size > math.MaxInt64/4 {
		return errors.New("expected a size such as 4096, 512MiB or 1.5GiB")
	}
	*s = sizeFlag(size)
	return nil
}

// timestampFlag is a commit timestamp, or the time that one stands for.
type timestampFlag txn.Timestamp

func (t *timestampFlag) Type() string   { return "timestamp" }
func (t *timestampFlag) String() string { return strconv.FormatUint(uint64(*t), 10) }

func (t *timestampFlag) Set(text string) error {
	if n, err := strconv.ParseUint(text, 10, 64); err == nil && n > 0 {
		*t = timestampFlag(n)
		return nil
	}
	at, err := time.Parse(time.RFC3339Nano, text)
	if err != nil || !at.After(time.Unix(0, 0)) || at.After(time.Unix(0, math.MaxInt64)) {
		return errors.New("expected a timestamp as --json prints it, or a time such as 2026-01-02T15:04:05Z")
	}
	*t = timestampFlag(at.UnixNano())
	return nil
}

func readFlags(flags *pflag.FlagSet, o *txn.ReadOptions) {
	flags.BoolVar(&o.Stale, "stale", false, "read the node's own copy without asking other nodes; it may miss recent writes")
	flags.Var((*timestampFlag)(&o.At), "at", "read as of this commit timestamp or RFC 3339 time")
}

const ioUsage = "how files are read and written: uring (io_uring), sync (plain system calls) or auto"
