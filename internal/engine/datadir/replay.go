package datadir

import (
	"bytes"
	"cmp"
	"errors"
	"sync/atomic"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/vshard"
	"github.com/ordaindb/ordain/wal"
)

const (
	// callTicks is how long the check waits for one call of a procedure, which is as
	// long as a start does.
	callTicks = 2 * vshard.StuckTicks
	// checkBudget is the memory for the blocks that the check reads.
	checkBudget = 16 << 20
)

// trialReplay runs the log in memory before a start does, to find an edited procedure
// while no file has changed yet. It runs only the replicas whose log has a call and
// a mark after it, and only up to their last mark.
type trialReplay struct {
	dir     string
	options lsm.Options
	env     exec.Env
	runs    []*trialRun
	// abandoned is set once nobody waits for the result.
	abandoned atomic.Bool
}

// trialRun is one replica's part of a trialReplay.
type trialRun struct {
	raftlog.Replica
	marks raftlog.Marks
	// positions has the record of each entry that is still to run.
	positions []wal.Position
	applier   *vshard.Applier
}

// checkReplay fails if the log's procedures do not write what they wrote at first.
//
// It gives up on a call that does not return, so that the node starts and its status
// can name the call. The node's own replay then checks the marks.
func (s *Survey) checkReplay(o lsm.Options, env exec.Env) error {
	env.Logger = nil // The node's replay logs each panic.
	t := &trialReplay{dir: s.dir, options: o, env: env, runs: s.trialRuns()}
	if len(t.runs) == 0 {
		return nil
	}
	var err error
	done := make(chan struct{})
	o.Runtime.Go(func() {
		err = t.run()
		close(done)
	})
	for sched.Sleep(o.Runtime, raftlog.TickInterval, done) {
		env.Procedures.Tick()
		if env.Procedures.Overdue(callTicks) != "" {
			t.abandoned.Store(true)
			s.awaitTrial = func() { o.Runtime.Await(done, nil) }
			return nil
		}
	}
	return err
}

// Closer returns a function that waits until the Survey reads no more files. That
// takes as long as a call that checkReplay gave up on.
func (s *Survey) Closer() func() {
	if s.awaitTrial == nil {
		return func() {}
	}
	return s.awaitTrial
}

func (s *Survey) trialRuns() (runs []*trialRun) {
	if s.isFormerMember() {
		return nil
	}
	for _, id := range s.identity.Replicas {
		p, history := s.parts[id.Group], s.Histories.Of(id)
		if history == nil || p.firstCall == 0 {
			continue
		}
		marks := history.Marks().After(p.Index)
		if len(marks.After(p.firstCall-1)) == 0 {
			continue
		}
		run := &trialRun{Replica: id, marks: marks}
		for index := p.Index + 1; index <= marks[len(marks)-1].Index; index++ {
			run.positions = append(run.positions, history.Position(index))
		}
		runs = append(runs, run)
	}
	return runs
}

func (t *trialReplay) run() error {
	// It may outlast the start, so it shares no memory with the node.
	o := t.options
	o.ReadOnly, o.Budget = true, lsm.NewBudget(checkBudget, 0)
	defer o.Budget.Close()
	byReplica := map[raftlog.Replica]*trialRun{}
	for _, run := range t.runs {
		folder := Store(t.dir, run.Group)
		store, err := lsm.Open(folder, o)
		if err != nil {
			return err
		}
		defer store.Close() // It has written nothing.
		state, err := vshard.DecodeState(Manifest(folder), store.State())
		if err != nil {
			return err
		}
		run.applier, byReplica[run.Replica] = vshard.NewApplier(store, state, t.env, run.marks), run
	}
	var mismatch error
	err := raftlog.Read(WAL(t.dir), wal.Options{FS: o.FS, Runtime: o.Runtime}, func(r *raftlog.Record, at wal.Position) {
		if run := byReplica[r.Replica]; run != nil && mismatch == nil && !t.abandoned.Load() {
			mismatch = run.apply(r.Entries, at)
		}
	})
	return cmp.Or(mismatch, err)
}

// apply applies those of a record's entries that are due, and fails only for a mismatch.
func (r *trialRun) apply(entries []*pb.Entry, at wal.Position) error {
	for _, e := range entries {
		isDue := len(r.positions) > 0 && r.positions[0] == at && e.GetIndex() == r.applier.At().Index+1
		if !isDue {
			continue
		}
		r.positions = r.positions[1:]
		e.Data = bytes.Clone(e.GetData()) // The record's buffer is reused.
		_, err := r.applier.Apply(e)
		if _, differs := errors.AsType[*vshard.Mismatch](err); differs {
			return err
		}
		if err != nil {
			// The replica meets it too, and in a cluster the node goes on without that one.
			r.positions = nil
		}
	}
	return nil
}
