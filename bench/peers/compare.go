package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"runtime/pprof"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ordaindb/ordain/bench/internal/load"
	"github.com/ordaindb/ordain/bench/internal/workload"
)

// patience is how long one step of loading or checking may take, and how long
// a run may stand still.
const patience = time.Minute

// contender is a store with a workload.
type contender struct {
	name string
	// clients has the numbers of clients to try. It runs with the best.
	clients []int
	// scale is how many of the case's units one operation makes, if not 1.
	scale float64
	// open is given the largest number of clients.
	open func(ctx context.Context, s *site, clients int) (workload.Workload, error)
}

// standing is how a contender did: its runs, or why it is missing.
type standing struct {
	name    string
	missing string
	// runs has rates in the case's unit.
	runs []load.Measurement
}

// median returns the run of the middle rate, or the lower of two.
func median(runs []load.Measurement) load.Measurement {
	sorted := slices.SortedFunc(slices.Values(runs), func(a, b load.Measurement) int { return cmp.Compare(a.PerSecond, b.PerSecond) })
	return sorted[(len(sorted)-1)/2]
}

// runner is a contender that is loaded and warm.
type runner struct {
	*site
	work    workload.Workload
	clients int
}

// prepare closes its site if it fails.
func (h *harness) prepare(ctx context.Context, c contender, ours bool) (_ *runner, err error) {
	s, err := h.newSite(ours)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			err = errors.Join(err, s.close())
		}
	}()
	r := &runner{site: s}
	if r.work, err = c.open(ctx, s, slices.Max(c.clients)); err != nil {
		return nil, err
	}
	if err := r.work.Setup(ctx); err != nil {
		return nil, err
	}
	// The first run only warms up. Any others choose the number of clients.
	tries := c.clients[:1]
	if len(c.clients) > 1 {
		tries = slices.Concat(tries, c.clients)
	}
	var best float64
	for i, clients := range tries {
		m, err := r.run(ctx, load.Load{Clients: clients, Duration: min(h.duration/2, time.Second)})
		if err != nil {
			return nil, err
		}
		if i <= 1 || m.PerSecond > best {
			best, r.clients = m.PerSecond, clients
		}
	}
	return r, nil
}

func (r *runner) run(ctx context.Context, l load.Load) (m load.Measurement, err error) {
	l.Timeout = patience
	run := func() (err error) {
		m, err = load.Run(ctx, l, r.work.Do)
		return err
	}
	if r.around != nil {
		err = r.around(run)
	} else {
		err = run()
	}
	return m, err
}

// finish verifies what the store holds, unless err is set, and closes it.
func (r *runner) finish(ctx context.Context, err error) error {
	if err == nil {
		err = r.work.Verify(ctx)
	}
	return errors.Join(err, r.close())
}

// with calls use for one contender of ours, and verifies it afterwards.
func (h *harness) with(ctx context.Context, c contender, use func(*runner) error) error {
	r, err := h.prepare(ctx, c, true)
	if err != nil {
		return err
	}
	return r.finish(ctx, use(r))
}

// compare runs the contenders in turn, round after round. The first is ours.
func (h *harness) compare(ctx context.Context, contenders ...contender) (standings []standing, err error) {
	standings = make([]standing, len(contenders))
	runners := make([]*runner, len(contenders))
	defer func() {
		for i, r := range runners {
			if r == nil {
				continue
			}
			if err != nil {
				err = errors.Join(err, r.close())
			} else if err = r.finish(ctx, nil); err != nil {
				err = fmt.Errorf("%s: %w", standings[i].name, err)
			}
		}
	}()
	for i, c := range contenders {
		standings[i].name = c.name
		runners[i], err = h.prepare(ctx, c, i == 0)
		if missing, is := errors.AsType[missingError](err); is {
			standings[i].missing = string(missing)
		} else if err != nil {
			return standings, fmt.Errorf("%s: %w", c.name, err)
		}
	}
	for round := range h.rounds {
		for turn := range runners {
			// Each round has another go first.
			i := (turn + round) % len(runners)
			if runners[i] == nil {
				continue
			}
			m, err := runners[i].measure(ctx, round)
			if err != nil {
				return standings, fmt.Errorf("%s: %w", standings[i].name, err)
			}
			m.PerSecond *= cmp.Or(contenders[i].scale, 1)
			standings[i].runs = append(standings[i].runs, m)
		}
	}
	return standings, nil
}

func (r *runner) measure(ctx context.Context, round int) (m load.Measurement, err error) {
	settle(r.duration / 4)
	err = r.profile(round, func() (err error) {
		m, err = r.run(ctx, load.Load{Clients: r.clients, Duration: r.duration})
		return err
	})
	return m, err
}

func (s *site) profilePath(part string) (string, error) {
	return filepath.Abs(filepath.Join(s.profiles, s.name+"."+part+".pprof"))
}

// profile runs work, and takes a CPU profile of it if the site is profiled.
func (s *site) profile(round int, work func() error) error {
	if !s.profiled {
		return work()
	}
	path, err := s.profilePath(fmt.Sprint("run", round+1))
	if err != nil {
		return err
	}
	file, err := os.Create(path)
	if err != nil {
		return err
	}
	if err = pprof.StartCPUProfile(file); err == nil {
		err = work()
		pprof.StopCPUProfile()
	}
	return errors.Join(err, file.Close())
}

// settle keeps the garbage and the background work of one run out of the next.
// It waits until this process is idle, but no longer than limit.
func settle(limit time.Duration) {
	runtime.GC()
	const step = 20 * time.Millisecond
	for deadline := time.Now().Add(limit); time.Now().Before(deadline); {
		before := ownCPU()
		if time.Sleep(step); ownCPU()-before < step/10 {
			return
		}
	}
}

func ownCPU() time.Duration {
	var u unix.Rusage
	_ = unix.Getrusage(unix.RUSAGE_SELF, &u) // It fails only on bad arguments.
	return time.Duration(u.Utime.Nano() + u.Stime.Nano())
}
