package vshard

import (
	"errors"
	"fmt"
	"iter"
	"runtime"
	"slices"
	"time"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/lsm"
)

const (
	// maxAppliedAtOnce bounds a run of entries, so that messages and ticks get
	// their turn during a long replay.
	maxAppliedAtOnce = 64
	// An entry of yieldBytes takes so long to prepare that its write, which
	// waits for the same processor, should start first.
	yieldBytes = 2 << 10
)

// pipeline holds the entries between the log and the machine.
type pipeline struct {
	applied   uint64
	committed []*pb.Entry
	// fresh is set when entries were committed after the last applyCommitted.
	fresh bool
	// stages has the next few entries, committed or not, by index.
	stages [maxInFlight]*stage
	// abandoned has replaced stages that are still loading.
	abandoned []*stage
}

// requests counts those of the entries that have a stage.
func (p *pipeline) requests() (count int) {
	for _, s := range p.stages {
		if s != nil && s.plan != nil {
			count += s.plan.Len()
		}
	}
	return count
}

// stage is an entry whose keys are fetched, or being fetched. It is the
// calvin.Storage of that entry.
type stage struct {
	index uint64
	// began is set if somebody observes the replica.
	began time.Time
	plan  *calvin.Plan
	*lsm.Prefetch
	store *lsm.Store
	// loaded is closed once err is set. It is nil if there was nothing to load.
	loaded chan struct{}
	err    error
	// tried is set once speculation has had its chance. speculated is true from
	// when that ran the entry until the entry is applied.
	tried, speculated bool
	// spent is the time that speculation took.
	spent time.Duration
}

func (s *stage) GetKey(key []byte) (lsm.Value, error) { return s.store.Get(key, lsm.Latest) }

func (s *stage) PutKey(key []byte, v lsm.Value) { s.store.Put(key, v) }

func (s *stage) Expect(keys iter.Seq[[]byte]) { s.store.Expect(keys) }

func (s *stage) Rows(lower, upper []byte, reverse bool, at uint64, yield func([]byte, lsm.Value) bool) (err error) {
	it, err := s.store.NewIterator(lsm.IterOptions{Lower: lower, Upper: upper, At: at, Reverse: reverse})
	if err != nil {
		return err
	}
	// A procedure may leave its loop by a panic.
	defer func() { err = errors.Join(it.Err(), it.Close()) }()
	for it.Next() && yield(it.Key(), it.Value()) {
	}
	return nil
}

func (s *stage) isLoaded() bool {
	select {
	case <-s.loaded:
		return true
	default:
		return s.loaded == nil
	}
}

// NewStorage returns the storage for applying plan to store, with its keys
// fetched, and the function that releases it. It is for replay without a Replica.
func NewStorage(store *lsm.Store, plan *calvin.Plan) (storage calvin.Storage, release func(), err error) {
	s := newStage(store, plan)
	if s.Cold() {
		err = s.Load()
	}
	return s, s.Release, err
}

func newStage(store *lsm.Store, plan *calvin.Plan) *stage {
	s := &stage{plan: plan, store: store, Prefetch: store.NewPrefetch()}
	s.AddAll(plan.Keys)
	return s
}

// handler is the Replica as its raftlog.Group sees it.
type handler Replica

func (h *handler) Appending(entries []*pb.Entry) {
	r := (*Replica)(h)
	for i, s := range r.pipeline.stages {
		if s != nil && s.index >= entries[0].GetIndex() {
			r.pipeline.stages[i] = nil
			r.pipeline.abandoned = append(r.pipeline.abandoned, s)
		}
	}
	if len(entries[0].GetData()) >= yieldBytes {
		runtime.Gosched()
	}
	r.prepare(entries)
}

func (h *handler) Committed(entries []*pb.Entry) {
	h.pipeline.committed = append(h.pipeline.committed, entries...)
	h.pipeline.fresh = true
}

func hasContent(e *pb.Entry) bool { return e.GetType() == pb.EntryNormal && len(e.GetData()) > 0 }

// prepare decodes those entries that are near enough, and starts to fetch
// their keys. That overlaps the log's write, and comes before any lock.
func (r *Replica) prepare(entries []*pb.Entry) {
	for _, e := range entries {
		if e.GetIndex() > r.pipeline.applied+maxInFlight {
			return
		}
		slot := &r.pipeline.stages[e.GetIndex()%maxInFlight]
		if *slot != nil || !hasContent(e) {
			continue
		}
		plan, err := r.machine.Prepare(e.GetData())
		if err != nil {
			// It matters only if the entry commits.
			*slot = &stage{index: e.GetIndex(), err: r.entryError(e.GetIndex(), err)}
			continue
		}
		s := newStage(r.store, plan)
		s.index, s.began, *slot = e.GetIndex(), r.observedTime(), s
		if !r.config.NoPrefetch && s.Cold() {
			s.loaded = make(chan struct{})
			r.config.Runtime.Go(func() {
				s.err = s.Load()
				close(s.loaded)
				r.actor.Post(nil)
			})
		}
	}
}

// entryError names the entry in an error that is not the store's own.
func (r *Replica) entryError(index uint64, err error) error {
	return fault.In(r.config.Dir, fmt.Sprintf("entry %d of its log", index), err)
}

func (r *Replica) release(s *stage) {
	if s.speculated {
		r.config.Logger.Debug("discarded a speculation", "index", s.index)
	}
	if s.plan != nil {
		s.Release()
		r.machine.Recycle(s.plan)
	}
}

// dropStages waits for the loads under way and forgets all unapplied entries.
func (r *Replica) dropStages() {
	for _, s := range slices.Concat(r.pipeline.stages[:], r.pipeline.abandoned) {
		if s == nil {
			continue
		}
		if s.loaded != nil {
			r.config.Runtime.Await(s.loaded, nil)
		}
		r.release(s)
	}
	r.pipeline = pipeline{}
}

// applyCommitted applies entries for as long as their keys are there and the
// store has room.
func (r *Replica) applyCommitted() {
	p := &r.pipeline
	p.fresh = false
	p.abandoned = slices.DeleteFunc(p.abandoned, func(s *stage) bool {
		done := s.isLoaded()
		if done {
			r.release(s)
		}
		return done
	})
	for n := 0; len(p.committed) > 0 && r.running(); n++ {
		if n == maxAppliedAtOnce {
			p.fresh = true
			return
		}
		r.prepare(p.committed)
		e := p.committed[0]
		slot := &p.stages[e.GetIndex()%maxInFlight]
		if s := *slot; s != nil {
			if !s.isLoaded() || r.storeIsBehind() {
				return
			}
			*slot = nil
			r.fail(r.apply(s))
			r.release(s)
		}
		if r.running() {
			p.committed[0], p.committed, p.applied = nil, p.committed[1:], e.GetIndex()
			r.group.Applied(e)
			r.afterEntry(e)
		}
	}
}

// speculate lets a leader execute its next entry while that is still on its way
// to a quorum's disks.
func (r *Replica) speculate() {
	s := r.pipeline.stages[(r.pipeline.applied+1)%maxInFlight]
	if s == nil || s.tried || !r.next.Leads || r.scheduler == nil || r.config.NoSpeculation ||
		len(r.pipeline.committed) > 0 || !s.isLoaded() || s.err != nil {
		return
	}
	start := r.config.Runtime.Now()
	s.tried, s.speculated = true, r.scheduler.Speculate(s.index, s.plan, s)
	s.spent = r.config.Runtime.Now().Sub(start)
}

// storeIsBehind reports whether applying has to wait for a flush or compaction.
// On a full disk that could be for ever, and the log bounds what is left.
func (r *Replica) storeIsBehind() bool {
	r.checkpointIfDue()
	return r.store.Pressure() >= 1 && !r.checkpoints.storeFull
}

func (r *Replica) apply(s *stage) error {
	if s.err != nil {
		return s.err
	}
	start := r.config.Runtime.Now().Add(-s.spent)
	s.speculated = false
	outcomes, err := r.machine.Apply(s.index, s.plan, s)
	if errors.Is(err, wire.ErrMalformed) {
		return r.entryError(s.index, err)
	} else if err != nil {
		return err
	}
	end := r.config.Runtime.Now()
	r.checkpoints.executed += max(end.Sub(start), 0)
	r.observe(s, start, end)
	r.publishClock()
	if r.group.Replayed() && r.next.Diverged == "" {
		r.config.Host.Finish(outcomes, r.next.Leads)
	}
	if s.plan.Len() > 0 {
		r.next.Epochs++
	}
	r.next.Transactions += uint64(len(outcomes))
	return nil
}

func (r *Replica) observedTime() time.Time {
	if r.config.Observe == nil {
		return time.Time{}
	}
	return r.config.Runtime.Now()
}

func (r *Replica) observe(s *stage, start, end time.Time) {
	if r.config.Observe == nil {
		return
	}
	t := Timing{Requests: s.plan.Len(), Total: end.Sub(s.began), Execution: end.Sub(start)}
	if r.scheduler != nil {
		t.Waits = r.scheduler.LockWaits()
	}
	r.config.Observe(t)
}

func (r *Replica) afterEntry(e *pb.Entry) {
	r.health.progressed(e.GetIndex())
	r.noteDigest(e.GetIndex())
	r.checkpoints.logged += len(e.GetData())
	if e.GetType() != pb.EntryNormal {
		// A new member needs a snapshot that names it.
		r.checkpoint()
	}
	r.checkpointIfDue()
}
