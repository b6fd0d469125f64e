package vshard

import (
	"slices"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/ordaindb/ordain/raftlog"
)

// pipeline holds the entries between the log and the state machine.
type pipeline struct {
	committed []*pb.Entry
	// stages has the next few entries with content, committed or not, by index.
	stages [maxInFlight]*stage
	// unprepared is set while some of them may not be prepared.
	unprepared bool
	// abandoned has the stages of replaced entries, until their loads have ended.
	abandoned []*stage
}

func (p *pipeline) slot(index uint64) **stage { return &p.stages[index%maxInFlight] }

// appended takes an entry that is being written. It replaces any at its index or later.
func (p *pipeline) appended(e *pb.Entry, applied uint64) {
	for i, s := range p.stages {
		if s != nil && s.entry.GetIndex() >= e.GetIndex() {
			p.stages[i] = nil
			p.abandoned = append(p.abandoned, s)
		}
	}
	p.admit(e, applied)
}

// admit gives e a stage, if it is near enough to the last applied entry.
func (p *pipeline) admit(e *pb.Entry, applied uint64) {
	slot, isNear := p.slot(e.GetIndex()), e.GetIndex() <= applied+maxInFlight
	if isNear && *slot == nil && raftlog.HasContent(e) {
		*slot, p.unprepared = &stage{entry: e}, true
	}
}

// isLoading reports whether a task is still fetching the stage's keys.
func (s *stage) isLoading() bool {
	select {
	case <-s.loaded:
		return false
	default:
		return s.loaded != nil
	}
}

func (s *stage) isReady() bool { return s.prepared && !s.isLoading() }

// prepareStages decodes the next entries, and starts to fetch their keys. That
// overlaps the log's write, and comes before any lock.
func (a *applyActor) prepareStages() {
	p, applied := &a.pipeline, a.applied()
	for _, e := range p.committed[:min(len(p.committed), maxInFlight)] {
		p.admit(e, applied)
	}
	if !p.unprepared {
		return
	}
	for index := applied + 1; index <= applied+maxInFlight; index++ {
		s := *p.slot(index)
		if s == nil || s.prepared {
			continue
		}
		if a.mustBeQuick() && len(s.entry.GetData()) > quickBytes {
			a.handOff()
			return
		}
		a.prepare(s)
	}
	p.unprepared = false
}

func (a *applyActor) prepare(s *stage) {
	a.applier.prepare(s)
	s.prepared = true
	if a.config.Observe != nil {
		s.began = a.config.Runtime.Now()
	}
	if s.err != nil || a.config.NoPrefetch || !s.Cold() {
		return
	}
	s.loaded = make(chan struct{})
	a.config.Runtime.Go(func() {
		s.err = s.Load()
		close(s.loaded)
		a.wake()
	})
}

// releaseAbandoned releases the abandoned stages whose loads have ended.
func (a *applyActor) releaseAbandoned() {
	a.pipeline.abandoned = slices.DeleteFunc(a.pipeline.abandoned, func(s *stage) bool {
		if s.isLoading() {
			return false
		}
		a.discard(s)
		return true
	})
}

func (a *applyActor) discard(s *stage) {
	if s.speculated {
		a.config.Logger.Debug("discarded a speculation", "index", s.entry.GetIndex())
	}
	a.applier.release(s)
}

// dropStages waits for the loads under way and forgets all unapplied entries.
func (a *applyActor) dropStages() {
	for _, s := range slices.Concat(a.pipeline.stages[:], a.pipeline.abandoned) {
		if s == nil {
			continue
		}
		if s.loaded != nil {
			a.config.Runtime.Await(s.loaded, nil)
		}
		a.discard(s)
	}
	a.pipeline = pipeline{}
}

// speculate lets a leader execute its next entry while that is still on its way
// to a quorum's disks.
func (a *applyActor) speculate() {
	isNextUncommitted := a.leadership.leads && len(a.pipeline.committed) == 0
	if !isNextUncommitted || a.config.NoSpeculation {
		return
	}
	s := *a.pipeline.slot(a.applied() + 1)
	if s == nil || s.tried || !s.isReady() || s.err != nil {
		return
	}
	if a.mustBeQuick() && !a.isQuick(s) {
		a.handOff()
		return
	}
	a.speculating.Store(true)
	start := a.config.Runtime.Now()
	s.tried = true
	s.speculated = a.applier.machine.Speculate(s.entry.GetIndex(), s.plan, s)
	s.spent = a.config.Runtime.Now().Sub(start)
	a.speculating.Store(false)
}
