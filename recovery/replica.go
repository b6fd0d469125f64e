package recovery

import (
	"bytes"
	"errors"
	"fmt"
	"io/fs"
	"math"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/datadir"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/vshard"
	"github.com/ordaindb/ordain/wal"
)

// replica is what a directory holds of one group, and how far that has been run.
type replica struct {
	raftlog.Replica
	name, dir string
	// state is the checkpoint that it starts from. Only its Machine moves on.
	state vshard.State
	store *lsm.Store
	// applier runs the log on those two. It is nil until the first entry.
	applier *vshard.Applier
	// broken says why it cannot be run, or no further.
	broken error

	history raftlog.History
	// last is the index of the last entry that follows the checkpoint without a
	// gap, and lastRecord the position of the last record that does.
	last       uint64
	lastRecord wal.Position
	committed  uint64
	// lastContent is the highest index of an entry that there is something to run in.
	lastContent uint64

	applied uint64
	// confirmed is its state before the first entry not known to be committed.
	confirmed *standing
	// guessed counts the reads that met a damaged block, from entry firstGuess on.
	guessed    int
	firstGuess uint64
	// mismatch is the first difference from what was acknowledged that a salvage met.
	mismatch *vshard.Mismatch
}

// standing is what decides whether the states of several vShards fit together.
type standing struct {
	// sent has the number of the last message to each vShard.
	sent []uint64
	// Nothing more commits at or below the lower of these two.
	clock, undecided uint64
}

// openReplica opens a group's store and reads its checkpoint. Damage leaves the
// replica broken; the error is for what must stop any tool.
func (s *source) openReplica(id raftlog.Replica, o lsm.Options) (*replica, error) {
	r := &replica{Replica: id, name: cluster.GroupName(id.Group), dir: datadir.Store(s.dir, id.Group)}
	o.ReadOnly = true
	store, err := lsm.Open(r.dir, o)
	if errors.Is(err, fs.ErrNotExist) {
		err = &fault.Corruption{File: datadir.Manifest(r.dir), Cause: "the file is missing"}
	}
	if err == nil {
		s.hold(store.Close)
		r.store = store
		r.state, err = datadir.ReadCheckpoint(store, r.dir, id.Group, s.identity.Map)
	}
	if asDamage(err) != nil {
		r.state, r.broken, err = vshard.State{}, err, nil
	}
	r.applied = r.state.Index
	return r, err
}

// add takes the replica's next record into its history. Beyond damage, one that
// follows a lost entry is left out: what came before the loss is of more use.
func (r *replica) add(rec *record, beyondDamage bool) {
	history := r.history
	history.Add(&rec.Record, rec.position)
	previous := rec.Previous.Index
	if beyondDamage && previous > max(r.state.Index, raftlog.Founding().Index) && history.Position(previous) == 0 {
		return
	}
	r.history, r.last, r.lastRecord = history, previous+uint64(len(rec.Entries)), rec.position
	for _, entry := range rec.Entries {
		if raftlog.HasContent(entry) {
			r.lastContent = entry.GetIndex()
		}
	}
}

// resume lines the history up with the checkpoint.
func (r *replica) resume(logDir string) {
	c := r.state.Checkpoint
	if r.broken != nil {
		c.EntryID = raftlog.Founding()
	}
	var err error
	if r.committed, err = r.history.Resume(r.ID, c); err != nil && r.broken == nil {
		r.broken = &fault.Corruption{File: logDir, Cause: fmt.Sprintf("%s: %v", r.name, err)}
	}
	if r.history.Position(r.last) == 0 {
		r.last = c.Index
	}
}

// canRewind reports whether the log holds all that the group has ever applied.
// That rests on a group that starts with data never starting at the founding entry.
func (r *replica) canRewind() bool { return r.history.Position(raftlog.Founding().Index+1) != 0 }

// runs reports whether there is a state to apply entries to. A new member has
// none until its first snapshot.
func (r *replica) runs() bool { return r.broken == nil && r.state.Machine != nil }

// scheduler returns nil for the sequencer.
func (r *replica) scheduler() *calvin.Scheduler {
	s, _ := r.state.Machine.(*calvin.Scheduler)
	return s
}

func (r *replica) outbox() *calvin.Outbox { return r.state.Machine.Outbox() }

// standing returns where a vShard stood after its last committed entry.
func (r *replica) standing() *standing {
	if r.confirmed != nil {
		return r.confirmed
	}
	at := &standing{sent: make([]uint64, r.state.Routes.VShards()), clock: r.scheduler().Clock(), undecided: math.MaxUint64}
	for to := range at.sent {
		_, at.sent[to] = r.outbox().Sent(uint16(to))
	}
	if clock, found := r.scheduler().ClosedTimestamp(nil, nil); found {
		at.undecided = clock
	}
	return at
}

// salvaging is a Storage that steps over damage, and counts when it has.
type salvaging struct {
	calvin.Storage
	replica *replica
	plan    *calvin.Plan
	index   uint64
	keys    [][]byte
}

func (s *salvaging) Get(number int) (lsm.Value, error) {
	v, err := s.Storage.Get(number)
	if asDamage(err) == nil {
		return v, err
	}
	if s.keys == nil {
		for key := range s.plan.Keys {
			s.keys = append(s.keys, key)
		}
	}
	return s.guess(s.keys[number])
}

func (s *salvaging) GetKey(key []byte) (lsm.Value, error) {
	v, err := s.Storage.GetKey(key)
	if asDamage(err) == nil {
		return v, err
	}
	return s.guess(key)
}

func (s *salvaging) Rows(lower, upper []byte, reverse bool, at uint64, yield func([]byte, lsm.Value) bool) (err error) {
	it, err := s.replica.store.NewIterator(lsm.IterOptions{Lower: lower, Upper: upper, At: at, Reverse: reverse,
		OnDamage: func(*fault.Corruption, []byte, []byte) { s.countGuess() }})
	if err != nil {
		return err
	}
	// A procedure may leave its loop by a panic.
	defer func() { err = errors.Join(it.Err(), it.Close()) }()
	for it.Next() && yield(it.Key(), it.Value()) {
	}
	return nil
}

func (s *salvaging) countGuess() {
	if s.replica.guessed++; s.replica.guessed == 1 {
		s.replica.firstGuess = s.index
	}
}

func (s *salvaging) guess(key []byte) (v lsm.Value, err error) {
	s.countGuess()
	it, err := s.replica.store.NewIterator(lsm.IterOptions{Lower: key, Upper: append(bytes.Clone(key), 0), At: lsm.Latest,
		IncludeDead: true, OnDamage: func(*fault.Corruption, []byte, []byte) {}})
	if err != nil {
		return v, err
	}
	if it.Next() {
		v = it.Value()
		v.Data = bytes.Clone(v.Data)
	}
	return v, it.Close()
}
