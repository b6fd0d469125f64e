// Peers measures Ordain beside other stores on this machine, and beside itself
// under other conditions. docs/benchmarks.md has the method.
//
// A case (cases.go) names contenders, ours first. compare.go opens each in a
// site of its own, warms it up, runs them in turn and verifies what each holds
// at the end. Every store has one file. A study (studies.go) yields tables and
// charts in place of a ratio.
//
// One goroutine drives all this. A site owns the processes and goroutines of
// its store, and ends them when it is closed.
package main

import (
	"cmp"
	"context"
	"errors"
	"flag"
	"fmt"
	"os"
	"os/signal"
	"runtime/debug"
	"slices"
	"strings"
	"syscall"
	"time"
)

// settings are the flags.
type settings struct {
	cases, studies        string
	quick, json, oursOnly bool
	rounds                int
	duration              time.Duration
	dir, profiles, charts string
}

// pick returns the figure for a full run or for a quick one.
func pick[T any](s *settings, full, quick T) T {
	if s.quick {
		return quick
	}
	return full
}

func main() {
	if dir := os.Getenv(crashVariable); dir != "" {
		exitOn(commitAndCrash(dir), 1)
	}
	s, err := parseFlags(os.Args[1:])
	exitOn(err, 2)
	cases, err := choose("case", s.cases, allCases)
	exitOn(err, 2)
	studies, err := choose("study", s.studies, allStudies)
	exitOn(err, 2)
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)
	exitOn(run(ctx, s, cases, studies), 1)
}

func exitOn(err error, code int) {
	if err != nil {
		fmt.Fprintln(os.Stderr, "peers:", err)
		os.Exit(code)
	}
}

func parseFlags(args []string) (*settings, error) {
	s, flags := new(settings), flag.NewFlagSet("peers", flag.ExitOnError)
	flags.StringVar(&s.cases, "case", "", "the cases to run, separated by commas, or all (the default without --study): "+namesOf(allCases))
	flags.StringVar(&s.studies, "study", "", "the studies to run, or all: "+namesOf(allStudies))
	flags.BoolVar(&s.quick, "quick", false, "make fewer and shorter runs")
	flags.BoolVar(&s.json, "json", false, "print a line of JSON for each case, and for each row of a study")
	flags.BoolVar(&s.oursOnly, "ours", false, "run only our side of each case")
	flags.IntVar(&s.rounds, "rounds", 0, "how often each contender runs (default 5, or 3 with --quick)")
	flags.DurationVar(&s.duration, "duration", 0, "the length of one run (default 3s, or 1s with --quick)")
	flags.StringVar(&s.dir, "dir", "", "keep the temporary data under this `directory`, to measure its disk")
	flags.StringVar(&s.profiles, "cpuprofile", "", "write CPU profiles of our side, and of its servers, into this `directory`")
	flags.StringVar(&s.charts, "charts", "", "draw the studies' charts into this `directory`")
	var err error
	flags.VisitAll(func(f *flag.Flag) {
		name := "ORDAIN_" + strings.ToUpper(f.Name)
		if value := os.Getenv(name); value != "" && f.Value.Set(value) != nil {
			err = fmt.Errorf("invalid value %q in %s", value, name)
		}
	})
	switch err = cmp.Or(err, flags.Parse(args)); {
	case err != nil:
		return nil, err
	case flags.NArg() > 0:
		return nil, fmt.Errorf("unexpected argument %q; name a case with --case", flags.Arg(0))
	case s.rounds < 0 || s.duration < 0:
		return nil, errors.New("--rounds and --duration cannot be negative")
	case s.cases == "" && s.studies == "":
		s.cases = "all"
	}
	s.rounds, s.duration = cmp.Or(s.rounds, pick(s, 5, 3)), cmp.Or(s.duration, pick(s, 3*time.Second, time.Second))
	return s, nil
}

func namesOf[T fmt.Stringer](all []T) string {
	names := make([]string, len(all))
	for i, x := range all {
		names[i] = x.String()
	}
	return strings.Join(names, ", ")
}

// choose returns those of all that a list of names asks for.
func choose[T fmt.Stringer](kind, list string, all []T) (chosen []T, err error) {
	if list == "all" {
		return all, nil
	}
	for name := range strings.FieldsFuncSeq(list, func(r rune) bool { return r == ',' }) {
		i := slices.IndexFunc(all, func(x T) bool { return x.String() == name })
		if i < 0 {
			return nil, fmt.Errorf("there is no %s %q; there are %s", kind, name, namesOf(all))
		}
		chosen = append(chosen, all[i])
	}
	return chosen, nil
}

// run goes on after a failure, so that one does not cost the other figures.
func run(ctx context.Context, s *settings, cases []benchCase, studies []study) error {
	h, err := newHarness(s)
	if err != nil {
		return err
	}
	out := report{out: os.Stdout, json: s.json}
	var failed []string
	do := func(name string, work func() error) {
		if h.name = name; ctx.Err() == nil {
			if failure := work(); failure != nil {
				fmt.Fprintf(os.Stderr, "peers: %s: %v\n", name, failure)
				failed = append(failed, name)
			}
			debug.FreeOSMemory()
		}
	}
	for _, c := range cases {
		do(c.name, func() error {
			standings, err := c.run(ctx, h)
			if err != nil {
				return err
			}
			return out.printCase(c, standings)
		})
	}
	for _, x := range studies {
		do(x.name, func() error {
			t, err := x.run(ctx, h)
			if err != nil {
				return err
			}
			return errors.Join(out.printTable(x.name, t), h.draw(t.chart))
		})
	}
	if len(failed) > 0 {
		err = fmt.Errorf("no figures for %s", strings.Join(failed, ", "))
	}
	return errors.Join(context.Cause(ctx), err, os.RemoveAll(h.root))
}
