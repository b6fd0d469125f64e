package recovery

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"slices"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/datadir"
	"github.com/ordaindb/ordain/internal/engine/errs"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/txn"
	"github.com/ordaindb/ordain/vshard"
	"github.com/ordaindb/ordain/wal"
)

// engine runs a directory's log on its checkpoints, as the node would, but
// without Raft and with the writes kept in memory.
type engine struct {
	*source
	vShards int
	// replicas is sorted by group.
	replicas []*replica
	stores   lsm.Options
	// until, if not 0, is the last record to run.
	until wal.Position
	// readAt, if not 0, is the timestamp at which an output reads the stores.
	readAt uint64
	// salvage steps over damaged blocks.
	salvage bool
	// scratch holds the stores of the replicas that were rewound.
	scratch string
	// misfits are the parts that do not belong with the others.
	misfits []datadir.Misfit
}

// load opens the replicas and reads their histories.
func (s *source) load() (*engine, error) {
	e := &engine{source: s, stores: s.storeOptions()}
	ids := s.identity.Replicas
	if s.identityDamage != nil {
		var err error
		if ids, err = s.findReplicas(); err != nil {
			return nil, err
		}
	} else if s.identity.Map != nil {
		e.vShards = s.identity.Map.VShards
	}
	survey := datadir.NewSurvey(s.dir, s.identity)
	for _, id := range ids {
		r, err := s.openReplica(id, e.stores)
		if err != nil {
			return nil, err
		}
		if r.broken == nil {
			survey.AddStore(id, r.store, r.state)
		}
		e.replicas = append(e.replicas, r)
		// A store whose checkpoint is corrupt has no routes.
		if routes := r.state.Routes; routes != nil {
			e.vShards = max(e.vShards, routes.VShards())
		}
		if id.Group < vshard.Sequencer {
			e.vShards = max(e.vShards, int(id.Group)+1)
		}
	}
	slices.SortFunc(e.replicas, func(a, b *replica) int { return int(a.Group) - int(b.Group) })
	err := s.walk("reading the log", func(rec *record) error {
		if r := e.owner(rec); r != nil {
			r.add(rec, rec.position > s.log.LastGood)
		}
		survey.AddRecord(&rec.Record, rec.position)
		return nil
	})
	// Damage to these two explains any disagreement.
	if s.identityDamage == nil && s.log.Corruption == nil {
		e.misfits = survey.Misfits()
	}
	for _, r := range e.replicas {
		r.resume(datadir.WAL(s.dir))
	}
	return e, err
}

// findReplicas stands in for the NODE file. Of the replicas that a group has
// had here, the last has the highest ID.
func (s *source) findReplicas() (ids []raftlog.Replica, err error) {
	newest := map[uint16]uint64{}
	if err := s.walk("reading the log", func(rec *record) error {
		newest[rec.Replica.Group] = max(newest[rec.Replica.Group], rec.Replica.ID)
		return nil
	}); err != nil {
		return nil, err
	}
	groups := []uint16{vshard.Sequencer, vshard.Metadata}
	for group := range uint16(cluster.MaxVShards) {
		groups = append(groups, group)
	}
	names, err := s.files.List(s.dir)
	for _, group := range groups {
		if newest[group] != 0 || slices.Contains(names, cluster.GroupName(group)) {
			ids = append(ids, raftlog.Replica{Group: group, ID: newest[group]})
		}
	}
	return ids, err
}

func (e *engine) replica(group uint16) *replica {
	if i, found := slices.BinarySearchFunc(e.replicas, group, func(r *replica, g uint16) int { return int(r.Group) - int(g) }); found {
		return e.replicas[i]
	}
	return nil
}

// owner returns the replica that wrote rec, or nil if that has moved away.
func (e *engine) owner(rec *record) *replica {
	if r := e.replica(rec.Replica.Group); r != nil && r.ID == rec.Replica.ID {
		return r
	}
	return nil
}

// vShard returns the vShard with that number if it runs here, or nil.
func (e *engine) vShard(group uint16) *replica {
	if r := e.replica(group); r != nil && group < vshard.Sequencer && r.runs() {
		return r
	}
	return nil
}

// firstDamage returns the damage that would keep a node from starting.
func (e *engine) firstDamage() error {
	switch {
	case e.identityDamage != nil:
		return e.identityDamage
	case e.log.Corruption != nil:
		return e.log.Corruption
	case len(e.misfits) > 0:
		return e.misfits[0].Corruption
	}
	for _, r := range e.replicas {
		if r.broken != nil {
			return r.broken
		}
	}
	return nil
}

// isMisfit reports whether r's store disagrees with the log.
func (e *engine) isMisfit(r *replica) bool {
	return slices.ContainsFunc(e.misfits, func(m datadir.Misfit) bool { return m.Store == r.Replica })
}

func (e *engine) requireDatabase() error {
	if e.vShards == 0 {
		return errs.Newf(txn.ErrInvalidArgument, "%s holds no database: its node was never initialised or added to a cluster", e.dir)
	}
	return nil
}

// rewind makes r start from nothing, in place of its checkpoint. All that it
// then writes would not fit in memory, so it gets a store in a temporary folder.
func (e *engine) rewind(r *replica) (err error) {
	if e.scratch == "" {
		if e.scratch, err = os.MkdirTemp("", "ordain-replay-"); err != nil {
			return err
		}
		e.hold(func() error { return os.RemoveAll(e.scratch) })
	}
	if r.store, err = lsm.Open(filepath.Join(e.scratch, r.name), e.stores); err != nil {
		return err
	}
	e.hold(r.store.Close)
	state := vshard.NewState(r.Group, routing.Even(e.vShards))
	state.EntryID, state.Members = raftlog.Founding(), r.state.Members
	r.state, r.applied, r.broken = state, state.Index, nil
	return nil
}

// run applies all entries that are due.
func (e *engine) run() error {
	return e.walk("replaying the log", func(rec *record) error {
		r := e.owner(rec)
		for _, entry := range rec.Entries {
			if r == nil || !e.isDue(r, rec, entry) {
				continue
			}
			if _, err := e.step(r, rec, entry); err != nil {
				return err
			}
		}
		return nil
	})
}

// isDue reports whether entry is the next to apply.
//
// A cluster's member learns of a commit only with a later record, so the last
// entries are run although it cannot tell: they have most likely been
// acknowledged. The sequencer's are not, since its messages would be taken for
// those that the real entries have sent.
func (e *engine) isDue(r *replica, rec *record, entry *pb.Entry) bool {
	index := entry.GetIndex()
	return r.runs() && index == r.applied+1 && r.history.Position(index) == rec.position &&
		(e.until == 0 || rec.position <= e.until) &&
		(index <= r.committed || r.Group != vshard.Sequencer) &&
		(rec.position <= e.log.LastGood || !e.followsLoss(r, entry))
}

// followsLoss reports whether entry has a message that a lost entry wrote.
func (e *engine) followsLoss(r *replica, entry *pb.Entry) bool {
	if !raftlog.HasContent(entry) {
		return false
	}
	decoded, _ := calvin.DecodeEntry(entry.GetData()) // step reports what is wrong with it.
	return slices.ContainsFunc(decoded.Messages, func(l calvin.Message) bool {
		sender := e.vShard(l.From)
		if sender == nil {
			return false
		}
		_, sent := sender.outbox().Sent(r.Group)
		return l.Number > sent
	})
}

// step applies an entry that is due. The outcomes are valid until the next.
func (e *engine) step(r *replica, rec *record, entry *pb.Entry) ([]calvin.Outcome, error) {
	index := entry.GetIndex()
	if index > r.committed && r.Group < vshard.Sequencer {
		r.confirmed = r.standing()
	}
	r.applied = index
	// Waiting transactions point into the entry, and the record's buffer is reused.
	entry.Data = bytes.Clone(entry.GetData())
	outcomes, err := e.applier(r).Apply(entry)
	if bad, ok := errors.AsType[*vshard.EntryError](err); ok {
		return nil, rec.blame(index, bad.Err)
	}
	if mismatch, ok := errors.AsType[*vshard.Mismatch](err); ok && e.salvage {
		r.mismatch, err = mismatch, nil
	}
	if err != nil {
		return nil, err
	}
	return outcomes, e.relieve(r.store)
}

// applier returns that of r, which can no longer be rewound then.
func (e *engine) applier(r *replica) *vshard.Applier {
	if r.applier != nil {
		return r.applier
	}
	r.applier = vshard.NewApplier(r.store, r.state, e.env, r.history.Marks())
	r.applier.Intercept = func(index uint64, plan *calvin.Plan, storage calvin.Storage) calvin.Storage {
		// A message is kept until its receiver has it here too, for deliverAll.
		for i, ack := range plan.Acks {
			if receiver := e.vShard(ack.From); receiver != nil {
				plan.Acks[i].Number = min(ack.Number, receiver.outbox().Received(r.Group))
			}
		}
		if e.salvage {
			return &salvaging{Storage: storage, replica: r, plan: plan, index: index}
		}
		return storage
	}
	return r.applier
}

// relieve flushes a store that needs it, with all its versions, and waits if
// the disk is behind.
func (j *job) relieve(store *lsm.Store) error {
	if !store.NeedsCheckpoint() {
		return nil
	}
	if store.Checkpoint(nil, 0); store.Pressure() >= 1 {
		return store.Wait(j.ctx)
	}
	return store.Err()
}
