package main

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/bench/internal/load"
	"github.com/ordaindb/ordain/bench/peers/internal/child"
)

const mebibyte = 1 << 20

// study is a measurement that yields a table, and perhaps a chart.
type study struct {
	name string
	run  func(context.Context, *harness) (*table, error)
}

func (s study) String() string { return s.name }

var allStudies = []study{
	{"latency", studyLatency},
	{"contention", studyContention},
	{"clients", studyClients},
	{"cost", studyCost},
	{"io", studyIO},
	{"speculation", studySpeculation},
	{"backup", studyBackup},
	{"checkpoint", studyCheckpoint},
	{"vshards", studyVShards},
	{"size", studySize},
	{"soak", studySoak},
}

// oneNode returns transfers on a node in this process, and on a server.
func oneNode(clients int) []contender {
	return []contender{
		bank("embedded", ourAccounts(embedded(ordain.Options{})), manyAccounts, clients),
		bank("server", ourAccounts(served(1)), manyAccounts, clients),
	}
}

// repeat runs l once for each round, and returns the runs.
func (r *runner) repeat(ctx context.Context, rounds int, l load.Load) ([]load.Measurement, error) {
	runs := make([]load.Measurement, rounds)
	for i := range runs {
		var err error
		if runs[i], err = r.run(ctx, l); err != nil {
			return nil, err
		}
	}
	return runs, nil
}

// middle returns the median of one figure of the runs, or the higher of two.
func middle[T any](runs []T, figure func(T) float64) float64 {
	figures := make([]float64, len(runs))
	for i, run := range runs {
		figures[i] = figure(run)
	}
	slices.Sort(figures)
	return figures[len(figures)/2]
}

// studyLatency offers shares of the peak rate, and counts the time in the queue.
func studyLatency(ctx context.Context, h *harness) (*table, error) {
	t := newTable("node", "% of peak", "offered/s", "done/s", "p50 ms", "p99 ms", "p99.9 ms")
	t.chart = &chart{file: "latency.svg", title: "Latency against load, on one node",
		x: axis{title: "durable transfers offered per second"}, y: axis{title: "milliseconds, with queueing", log: true}}
	for _, c := range oneNode(inFlight) {
		err := h.with(ctx, c, func(r *runner) error {
			l := load.Load{Clients: r.clients, Duration: h.duration}
			runs, err := r.repeat(ctx, h.rounds, l)
			if err != nil {
				return err
			}
			peak := median(runs).PerSecond
			for _, percent := range pick(h.settings, []float64{10, 25, 50, 75, 90}, []float64{25, 50, 90}) {
				l.Rate = max(int64(peak*percent/100), 1)
				if runs, err = r.repeat(ctx, min(h.rounds, 3), l); err != nil {
					return err
				}
				p50 := middle(runs, func(m load.Measurement) float64 { return milliseconds(m.P50) })
				p99 := middle(runs, func(m load.Measurement) float64 { return milliseconds(m.P99) })
				p999 := middle(runs, func(m load.Measurement) float64 { return milliseconds(m.P999) })
				t.add(c.name, percent, float64(l.Rate), median(runs).PerSecond, p50, p99, p999)
				t.chart.plot(c.name+" p99", float64(l.Rate), p99)
				t.chart.plot(c.name+" p50", float64(l.Rate), p50)
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return t, nil
}

// sweep compares the embedded stores at each value of a parameter.
func (h *harness) sweep(ctx context.Context, c *chart, parameter string, values []int, banks func(int) []contender) (*table, error) {
	brief, shorter := *h, *h.settings
	shorter.rounds, shorter.duration, brief.settings = min(h.rounds, 3), h.duration/3, &shorter
	t := newTable("store", parameter, "transfers/s", "p99 ms")
	t.chart, c.y = c, axis{title: "durable transfers per second"}
	for _, value := range values {
		standings, err := brief.compare(ctx, banks(value)...)
		if err != nil {
			return nil, err
		}
		for _, s := range standings {
			m := median(s.runs)
			t.add(s.name, float64(value), m.PerSecond, milliseconds(m.P99))
			c.plot(s.name, float64(value), m.PerSecond)
		}
	}
	return t, nil
}

func studyContention(ctx context.Context, h *harness) (*table, error) {
	c := &chart{file: "contention.svg", title: fmt.Sprintf("Throughput against contention, embedded, %d clients", inFlight),
		x: axis{title: "accounts (the fewer, the more transfers conflict)", log: true}}
	return h.sweep(ctx, c, "accounts", pick(h.settings, []int{10, 100, 1000, 10_000, manyAccounts}, []int{10, 1000, manyAccounts}),
		func(accounts int) []contender { return embeddedBanks(accounts, inFlight) })
}

func studyClients(ctx context.Context, h *harness) (*table, error) {
	c := &chart{file: "clients.svg", title: "Throughput against clients, embedded, 100,000 accounts", x: axis{title: "blocking clients", log: true}}
	return h.sweep(ctx, c, "clients", pick(h.settings, []int{1, 4, 16, 64, inFlight, 1000}, []int{1, 32, 1000}),
		func(clients int) []contender { return embeddedBanks(manyAccounts, clients) })
}

// serverUsage adds up what the site's servers have used.
func (s *site) serverUsage() (sum child.Usage, err error) {
	for _, p := range s.servers {
		u, err := child.UsageOf(p.Pid())
		if err != nil {
			return sum, err
		}
		sum.CPU, sum.Resident = sum.CPU+u.CPU, sum.Resident+u.Resident
	}
	return sum, nil
}

// cost is a run with its microseconds of CPU for each operation.
type cost struct {
	load.Measurement
	own, servers float64
}

func (r *runner) cost(ctx context.Context, clients int) (c cost, err error) {
	before, err := r.serverUsage()
	if err != nil {
		return c, err
	}
	own := ownCPU()
	if c.Measurement, err = r.run(ctx, load.Load{Clients: clients, Duration: r.duration}); err != nil {
		return c, err
	}
	own = ownCPU() - own
	after, err := r.serverUsage()
	each := func(d time.Duration) float64 { return float64(d.Microseconds()) / float64(c.Operations) }
	c.own, c.servers = each(own), each(after.CPU-before.CPU)
	return c, err
}

func medianCost(runs []cost) (perSecond, own, servers float64) {
	return middle(runs, func(c cost) float64 { return c.PerSecond }),
		middle(runs, func(c cost) float64 { return c.own }), middle(runs, func(c cost) float64 { return c.servers })
}

// studyCost compares the CPU of a transfer with that at ten times the clients.
func studyCost(ctx context.Context, h *harness) (*table, error) {
	t := newTable("node", "clients", "transfers/s", "CPU µs, this process", "CPU µs, server")
	counts := []int{inFlight, 10 * inFlight}
	for _, c := range oneNode(counts[1]) {
		runs := make([][]cost, len(counts))
		err := h.with(ctx, c, func(r *runner) error {
			for run := range h.rounds * len(counts) {
				i := run % len(counts)
				c, err := r.cost(ctx, counts[i])
				if err != nil {
					return err
				}
				runs[i] = append(runs[i], c)
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
		for i, clients := range counts {
			perSecond, own, servers := medianCost(runs[i])
			t.add(c.name, float64(clients), perSecond, own, servers)
		}
	}
	return t, nil
}

// studyIO runs the same work on both back ends.
func studyIO(ctx context.Context, h *harness) (*table, error) {
	transfers := func(clients int) func(string) contender {
		return func(io string) contender {
			return bank(io, ourAccounts(embedded(ordain.Options{IO: io})), manyAccounts, clients)
		}
	}
	t := newTable("work", "io_uring/s", "plain/s", "ratio")
	for _, work := range []struct {
		name string
		on   func(io string) contender
	}{
		{"wal-single", func(io string) contender { return ourLog(io, 128, 1) }},
		{"wal-small", func(io string) contender { return ourLog(io, 128, inFlight) }},
		{"wal-bulk", func(io string) contender { return ourLog(io, 64<<10, inFlight) }},
		{"transfer-single", transfers(1)},
		{"transfer-uniform", transfers(inFlight)},
		{"prefetch", func(io string) contender { return coldMicro(io, ordain.Options{IO: io}) }},
	} {
		standings, err := h.compare(ctx, work.on("uring"), work.on("sync"))
		if err != nil {
			return nil, fmt.Errorf("%s: %w", work.name, err)
		}
		ring, plain := median(standings[0].runs).PerSecond, median(standings[1].runs).PerSecond
		t.add(work.name, ring, plain, ring/plain)
	}
	return t, nil
}

// studySoak keeps a server at full load, and samples it in stretches.
func studySoak(ctx context.Context, h *harness) (*table, error) {
	t := newTable("after", "transfers/s", "p99 ms", "resident MiB", "disk MiB")
	t.chart = &chart{file: "soak.svg", title: "One server at full load", x: axis{title: "minutes"},
		y: axis{title: "thousand transfers per second, or MiB"}}
	stretches, stretch := pick(h.settings, 20, 10), h.duration*pick[time.Duration](h.settings, 10, 2)
	return t, h.with(ctx, bank("server", ourAccounts(served(1)), manyAccounts, inFlight), func(r *runner) error {
		for i := range stretches {
			m, err := r.run(ctx, load.Load{Clients: r.clients, Duration: stretch})
			if err != nil {
				return err
			}
			usage, err := r.serverUsage()
			if err != nil {
				return err
			}
			disk, err := child.SizeOf(r.dir)
			if err != nil {
				return err
			}
			after, resident := time.Duration(i+1)*stretch, float64(usage.Resident)/mebibyte
			t.add(after.String(), m.PerSecond, milliseconds(m.P99), resident, float64(disk)/mebibyte)
			t.chart.plot("thousand transfers per second", after.Minutes(), m.PerSecond/1000)
			t.chart.plot("resident MiB", after.Minutes(), resident)
		}
		return nil
	})
}
