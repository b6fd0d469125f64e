package vshard

import (
	"sync"
	"sync/atomic"

	pb "go.etcd.io/raft/v3/raftpb"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/raftlog"
)

// mailbox carries updates from one of a replica's actors to the other. Unlike a posted
// step, it allocates nothing and wakes nobody.
type mailbox[T any] struct {
	mu sync.Mutex
	// The sender fills buffers[filling], while the receiver reads the other.
	buffers [2]T
	filling int
	// full is true from a put until the next take.
	full atomic.Bool
}

// put lets add change the content. add must not block.
func (m *mailbox[T]) put(add func(*T)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	add(&m.buffers[m.filling])
	m.full.Store(true)
}

// take returns the content, or nil if there is none. The receiver empties it before
// it takes again.
func (m *mailbox[T]) take() *T {
	if !m.full.Load() {
		return nil
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	content := &m.buffers[m.filling]
	m.filling = 1 - m.filling
	m.full.Store(false)
	return content
}

// emptied returns s without its elements, for reuse.
func emptied[S ~[]E, E any](s S) S {
	clear(s)
	return s[:0]
}

// leadership is who leads the group, as the Raft actor sees it.
type leadership struct {
	// leads is true while this replica can propose.
	leads        bool
	term, leader uint64
}

// isNewTenure reports whether this replica has begun or ceased to lead since old.
func (l leadership) isNewTenure(old leadership) bool {
	return l.leads != old.leads || l.leads && l.term != old.term
}

// orders go from the Raft actor to the apply actor.
type orders struct {
	leadership leadership
	// err is why the replica has stopped.
	err                 error
	appended, committed []*pb.Entry
	queries             queries
	// acks has at most one acknowledgement from each group.
	acks []calvin.Ack
	// tick is the latest, or nil.
	tick *TickInfo
	// checkpoint asks for one, so that the WAL can be trimmed.
	checkpoint bool
}

func (o *orders) reset() {
	*o = orders{appended: emptied(o.appended), committed: emptied(o.committed), queries: emptied(o.queries), acks: o.acks[:0]}
}

// progress is the apply actor's state between two entries.
type progress struct {
	// applied is the last entry applied, and durable the store's checkpoint.
	applied, durable raftlog.Checkpoint
	clock, digest    uint64
	// lastCall is the last entry in which a procedure may have run.
	lastCall                        uint64
	waiting, outboxBytes            int
	epochs, transactions, snapshots uint64
	storeFull, disputed             bool
	diverged                        string
	err                             error
}

// report goes from the apply actor to the Raft actor.
type report struct {
	progress progress
	// entries were applied since the last report.
	entries []*pb.Entry
	// received says up to which number they have taken other groups' messages.
	received []calvin.Ack
	// stored is set if the store has ended a flush or a compaction.
	stored bool
	// wantClock is a time that a read or the store waits for, or 0.
	wantClock uint64
}

func (r *report) add(later *report) {
	r.progress = later.progress
	r.entries = append(r.entries, later.entries...)
	r.received = append(r.received, later.received...)
	r.stored = r.stored || later.stored
	r.wantClock = max(r.wantClock, later.wantClock)
}

func (r *report) reset() {
	r.entries, r.received = emptied(r.entries), r.received[:0]
	r.stored, r.wantClock = false, 0
}
