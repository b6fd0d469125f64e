package datadir

import (
	"errors"
	"fmt"
	"io/fs"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/cluster"
	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
	"github.com/ordaindb/ordain/vshard"
	"github.com/ordaindb/ordain/wal"
)

// Survey gathers what the identity, the stores and the log of a directory say of
// each other, for Misfits to judge. The stores are added first, and then the
// log's records in order.
type Survey struct {
	// Histories has every record that was added.
	Histories raftlog.Histories

	dir      string
	identity Identity
	parts    map[uint16]*part
	// logged has the replicas that wrote records, in the order of their first.
	logged []raftlog.Replica
	// storedMap is the cluster map in the metadata's checkpoint, if there is one.
	storedMap *cluster.Map
	// highestStamp and bytes sum up the entries so far.
	highestStamp, bytes uint64
	// findsCalls is set if the parts need their firstCall.
	findsCalls bool
	// awaitTrial, if not nil, waits for a trial replay that was abandoned.
	awaitTrial func()
}

// part is a listed replica whose store could be read.
type part struct {
	raftlog.Replica
	raftlog.Checkpoint
	// clock is that of the checkpoint. The sequencer has none.
	clock    uint64
	hasClock bool
	// exchanges is by the other group. It begins as the checkpoint has it.
	exchanges map[uint16]exchange
	// lastApplied is the last entry with content that the checkpoint holds.
	lastApplied stamped
	// hasMore is set if there is content after the checkpoint.
	hasMore bool
	// firstCall is the first entry after the checkpoint that may run a procedure, or 0.
	firstCall uint64
}

// exchange counts the messages between one group and another.
type exchange struct {
	sent, acknowledged uint64
	// received includes those in the log after the checkpoint.
	received uint64
}

// stamped is an entry, and the range in which applying it leaves the clock.
type stamped struct {
	index           uint64
	position        wal.Position
	lowest, highest uint64
}

// NewSurvey begins the Survey of dir, whose identity is id.
func NewSurvey(dir string, id Identity) *Survey {
	return &Survey{dir: dir, identity: id, parts: map[uint16]*part{}}
}

// AddStore takes in a listed replica's store, and the state that was decoded
// from it: the zero State if it has no checkpoint.
func (s *Survey) AddStore(id raftlog.Replica, store *lsm.Store, state vshard.State) {
	p := &part{Replica: id, Checkpoint: state.Checkpoint, exchanges: map[uint16]exchange{}}
	s.parts[id.Group] = p
	if state.Machine == nil {
		return
	}
	if scheduler, ok := state.Machine.(*calvin.Scheduler); ok {
		p.clock, p.hasClock = scheduler.Clock(), true
		// A transaction that waits in the checkpoint may be a call.
		if s.findsCalls && scheduler.Waiting() > 0 {
			p.firstCall = p.Index + 1
		}
	}
	outbox := state.Machine.Outbox()
	for peer := range outbox.Peers {
		acknowledged, sent := outbox.Sent(peer)
		p.exchanges[peer] = exchange{sent: sent, acknowledged: acknowledged, received: outbox.Received(peer)}
	}
	if id.Group == vshard.Metadata {
		s.storedMap = readMap(store)
	}
}

// readMap returns nil for a map that is absent or corrupt. Whoever needs it reports that.
func readMap(store *lsm.Store) *cluster.Map {
	value, err := store.Get(keyspace.AppendKey(nil, nil, cluster.MapKey), lsm.Latest)
	if err != nil {
		return nil
	}
	m, err := cluster.Decode(value.Data)
	if err != nil {
		return nil
	}
	return m
}

// AddRecord takes in the log's next record.
func (s *Survey) AddRecord(r *raftlog.Record, at wal.Position) {
	if s.Histories.Of(r.Replica) == nil {
		s.logged = append(s.logged, r.Replica)
	}
	s.Histories.Add(r, at)
	p := s.parts[r.Replica.Group]
	if p == nil || p.ID != r.Replica.ID {
		return
	}
	for _, e := range r.Entries {
		if raftlog.HasContent(e) {
			s.addEntry(p, e, at)
		}
	}
}

func (s *Survey) addEntry(p *part, e *pb.Entry, at wal.Position) {
	p.hasMore = p.hasMore || e.GetIndex() > p.Index
	entry, err := calvin.DecodeEntry(e.GetData())
	if err != nil {
		return // Whoever runs the entry reports that.
	}
	s.highestStamp = max(s.highestStamp, entry.Stamp)
	s.bytes += uint64(len(e.GetData()))
	if e.GetIndex() <= p.Index {
		// A clock follows the stamps, also those of other vShards, and moves by one
		// for a commit. Every commit takes at least a byte of log.
		p.lastApplied = stamped{index: e.GetIndex(), position: at, lowest: entry.Stamp, highest: s.highestStamp + s.bytes}
		return
	}
	if s.findsCalls && p.hasClock && p.firstCall == 0 && len(vshard.CallsIn(&entry)) > 0 {
		p.firstCall = e.GetIndex()
	}
	for _, m := range entry.Messages {
		if x := p.exchanges[m.From]; m.Number == x.received+1 {
			x.received++
			p.exchanges[m.From] = x
		}
	}
}

// ReadCheckpoint returns the state in a group's store, which lies in folder, or
// the zero State if there is none. m is nil if the identity is lost.
func ReadCheckpoint(store *lsm.Store, folder string, group uint16, m *cluster.Map) (vshard.State, error) {
	if store.State() == nil {
		return vshard.State{}, nil
	}
	state, err := vshard.DecodeState(Manifest(folder), store.State())
	if err != nil {
		return vshard.State{}, err
	}
	if state.Group != group || m != nil && state.Routes.VShards() != m.VShards {
		return vshard.State{}, misfit(folder, "it is the store of %s in a database with %d vShards", cluster.GroupName(state.Group), state.Routes.VShards())
	}
	return state, nil
}

// Examine reads dir as a start would, and changes nothing. It fails if the start
// would, if the parts do not belong together, or if env's procedures write other
// data than they did at first. Otherwise the log can be opened from the Survey's
// Histories, and its Closer must run before the file system is closed.
func Examine(dir string, id Identity, o lsm.Options, env exec.Env) (*Survey, error) {
	o.FS = ReadOnly(o.FS)
	if err := checkPresent(o.FS, dir, id); err != nil {
		return nil, err
	}
	s := NewSurvey(dir, id)
	s.findsCalls = len(env.Procedures.List()) > 0
	for _, r := range id.Replicas {
		if err := s.readStore(r, o); err != nil {
			return nil, err
		}
	}
	err := raftlog.Read(WAL(dir), wal.Options{FS: o.FS, Runtime: o.Runtime}, s.AddRecord)
	switch noLog := errors.Is(err, fs.ErrNotExist); {
	case noLog && len(id.Replicas) > 0:
		return nil, &fault.Corruption{File: WAL(dir), Cause: "the folder holds no log"}
	case err != nil && !noLog:
		return nil, err
	}
	if misfits := s.Misfits(); len(misfits) > 0 {
		return nil, misfits[0].Corruption
	}
	if err := s.checkReplay(o, env); err != nil {
		return nil, err
	}
	return s, nil
}

// readStore opens the store for writing, since only that looks for its tables.
// The file system discards whatever it writes.
func (s *Survey) readStore(id raftlog.Replica, o lsm.Options) error {
	folder := Store(s.dir, id.Group)
	store, err := lsm.Open(folder, o)
	if err != nil {
		return err
	}
	defer store.Close() // It can only fail in work that was discarded.
	state, err := ReadCheckpoint(store, folder, id.Group, s.identity.Map)
	if err != nil {
		return err
	}
	s.AddStore(id, store, state)
	return nil
}

func misfit(path, format string, args ...any) *fault.Corruption {
	return &fault.Corruption{File: path, Cause: fmt.Sprintf(format, args...) +
		". The directory's parts do not belong together: they were copied while the node ran, or come from different copies or databases"}
}
