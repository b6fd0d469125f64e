package main

import (
	"context"
	"errors"
	"os"

	"github.com/spf13/cobra"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/bench"
)

const benchTargetHelp = `

Without --addr or --dir, the database runs in this process, in a temporary
directory on a disk. The keys have a random prefix under bench/ and are removed
at the end. No other key is touched.`

// databaseBench is a workload that runs on a database and reports an R.
type databaseBench[R any] struct {
	// operations names what the workload counts. Flags fill in load and keep.
	operations string
	clients    int
	load       *bench.Load
	keep       *bool
	run        func(context.Context, database, ordain.Status) (R, error)
	// print is given the back end as text.
	print func(out *output, report R, io string)

	target  target
	profile cpuProfile
}

// attach gives cmd the flags and the behaviour that such workloads share.
func (b *databaseBench[R]) attach(cmd *cobra.Command) {
	cmd.Long += benchTargetHelp
	cmd.Args = operands(0, 0)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		ctx, stop := interruptible(cmd.Context())
		defer stop()
		return b.execute(ctx)
	}
	b.target.register(cmd)
	flags := cmd.Flags()
	flags.Lookup("addr").Usage = "addresses of a running database's nodes, separated by commas"
	flags.IntVar(&b.load.Clients, "clients", b.clients, "the number of "+b.operations+" in flight")
	flags.BoolVar(b.keep, "keep", false, "leave the keys in the database that --addr or --dir names")
	loadFlags(flags, b.load, b.operations)
	engineFlags(flags, &b.target.engine)
	b.profile.register(flags)
}

func (b *databaseBench[R]) execute(ctx context.Context) (err error) {
	t := &b.target
	if err := t.choose(); err != nil {
		return err
	}
	if t.addr == "" {
		limitMemory(t.engine.Memory)
	}
	if t.addr == "" && t.dir == "" {
		if t.dir, err = makeScratchDir(); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, os.RemoveAll(t.dir)) }()
		// The keys go with the directory.
		*b.keep = true
	}
	*b.load = withDefaultLength(*b.load)
	b.load.Timeout = t.timeout
	return b.profile.during(func() error {
		return t.use(writing, func(db database) error { return b.measure(ctx, db) })
	})
}

func (b *databaseBench[R]) measure(ctx context.Context, db database) error {
	asking, cancel := context.WithTimeout(ctx, b.target.timeout)
	defer cancel()
	status, err := db.Status(asking)
	if err != nil {
		return err
	}
	report, err := b.run(ctx, db, status)
	if err != nil {
		return err
	}
	out := newOutput()
	if b.target.json {
		out.json(report)
	} else {
		b.print(out, report, formatIO(status.IO, status.DirectIO))
	}
	return out.finish()
}

// benchIO is the back end in a workload's JSON.
type benchIO struct {
	IO       string `json:"io"`
	DirectIO bool   `json:"direct_io"`
}

func ioOf(s ordain.Status) benchIO { return benchIO{s.IO, s.DirectIO} }
