package main

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"time"

	"golang.org/x/sys/unix"

	"github.com/ordaindb/ordain"
	"github.com/ordaindb/ordain/bench/internal/workload"
	"github.com/ordaindb/ordain/bench/peers/internal/child"
)

const evictEvery = 20 * time.Millisecond

// coldMicro runs on cold values that alone take ten times the budget.
func coldMicro(name string, o ordain.Options) contender {
	return contender{name: name, clients: []int{inFlight}, open: func(_ context.Context, s *site, clients int) (workload.Workload, error) {
		budget := pick(s.settings, 32<<20, 12<<20)
		o.Memory = int64(budget)
		db, err := s.embed(o)
		s.around = s.uncached
		shape := workload.MicroShape{VShards: 1, Hot: 1000, Warm: workload.RecordsPerTxn, Cold: 10 * budget / workload.ColdSize, ColdShare: 1}
		return workload.NewMicro(spaceOf(db), shape, clients), err
	}}
}

// uncached keeps the site's tables out of the page cache during run. Dropping
// them once would not do: a second of reads would bring them all back.
func (s *site) uncached(run func() error) error {
	if err := s.evict(); err != nil {
		return err
	}
	done := make(chan error)
	go func() { done <- run() }()
	var failure error
	for ticks := time.Tick(evictEvery); ; {
		select {
		case err := <-done:
			return errors.Join(err, failure)
		case <-ticks:
			if failure == nil {
				failure = s.evict()
			}
		}
	}
}

func (s *site) evict() error {
	return child.EachFile(s.dir, ".sst", func(path string, _ fs.DirEntry) error {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close()
		return unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED)
	})
}
