package vshard

import (
	"errors"
	"io"
	"io/fs"
	"slices"

	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/raftlog"
)

const (
	chunkBytes = 1 << 20
	// A chunk is sent again after chunkRetryTicks without an answer, and the
	// transfer is given up after transferTicks.
	chunkRetryTicks = 5
	transferTicks   = 50
)

// snapshots streams the store's files between replicas, one chunk at a time. It
// belongs to the Raft actor.
type snapshots struct {
	config *Config
	store  *lsm.Store
	group  *raftlog.Group
	// do runs a step on the actor, and fail stops the replica unless the error is nil.
	do   func(step func())
	fail func(error)

	sending   []*sending
	receiving *receiving
}

// transfer is what both ends keep.
type transfer struct {
	id uint64
	// peer is the replica at the other end, and term the leader's.
	peer, term uint64
	number     uint64
	idle       int
	// busy is closed when the task that does the transfer's I/O has ended.
	busy chan struct{}
}

type sending struct {
	transfer
	snapshot *lsm.Image
	body     []byte
	last     bool
}

type receiving struct {
	transfer
	importer *lsm.Importer
	// state is set once the whole snapshot is on disk.
	state *State
}

type chunk struct {
	transfer, from, to, term, number uint64
	last                             bool
	data                             []byte
}

func readChunk(in *wire.Reader) chunk {
	return chunk{transfer: in.Fixed(), from: in.Uint64(), to: in.Uint64(), term: in.Uint64(), number: in.Uint64(),
		last: in.Bool(), data: in.Bytes()}
}

func (c *chunk) encode() []byte {
	b := wire.Fixed(append(make([]byte, 0, len(c.data)+64), chunkMessage), c.transfer)
	b = wire.Uint(b, c.from)
	b = wire.Uint(b, c.to)
	b = wire.Uint(b, c.term)
	b = wire.Uint(b, c.number)
	b = wire.Bool(b, c.last)
	return wire.Bytes(b, c.data)
}

// work runs slow on a task, and then runs next on the actor.
func (ss *snapshots) work(t *transfer, slow func() error, next func(error)) {
	busy := make(chan struct{})
	t.busy = busy
	ss.config.Runtime.Go(func() {
		err := slow()
		close(busy)
		ss.do(func() {
			if t.busy == busy {
				t.busy, t.idle = nil, 0
				next(err)
			}
		})
	})
}

// interrupt waits for the transfer's task and drops what was to follow it.
func (ss *snapshots) interrupt(t *transfer) {
	if t.busy != nil {
		ss.config.Runtime.Await(t.busy, nil)
		t.busy = nil
	}
}

func (ss *snapshots) begin(to, term uint64) {
	ss.endSending(to)
	snapshot, err := ss.store.Export()
	if err != nil {
		ss.fail(err)
		return
	}
	ss.config.Logger.Info("sending a snapshot", "node", NodeOf(to))
	s := &sending{transfer: transfer{id: ss.config.Runtime.Random(), peer: to, term: term}, snapshot: snapshot}
	ss.sending = append(ss.sending, s)
	ss.sendChunk(s)
}

func (ss *snapshots) sendChunk(s *sending) {
	s.number++
	c := chunk{transfer: s.id, from: ss.config.ID, to: s.peer, term: s.term, number: s.number}
	ss.work(&s.transfer, func() (err error) {
		c.data, err = io.ReadAll(io.LimitReader(s.snapshot, chunkBytes))
		return err
	}, func(err error) {
		if ss.fail(err); err == nil {
			c.last = len(c.data) < chunkBytes
			s.body, s.last = c.encode(), c.last
			ss.config.send(NodeOf(s.peer), s.body)
		}
	})
}

func (ss *snapshots) chunkAnswered(id, number uint64, ok bool) {
	i := slices.IndexFunc(ss.sending, func(s *sending) bool { return s.id == id && s.number == number && s.busy == nil })
	if i < 0 {
		return
	}
	if s := ss.sending[i]; ok && !s.last {
		ss.sendChunk(s)
	} else {
		ss.endSending(s.peer)
		ss.group.SnapshotSent(s.peer, ok)
	}
}

func (ss *snapshots) abandonSending(to uint64) {
	if ss.endSending(to) {
		ss.group.SnapshotSent(to, false)
	}
}

func (ss *snapshots) endSending(to uint64) (found bool) {
	i := slices.IndexFunc(ss.sending, func(s *sending) bool { return s.peer == to })
	if i < 0 {
		return false
	}
	s := ss.sending[i]
	ss.interrupt(&s.transfer)
	ss.fail(s.snapshot.Close())
	ss.sending = slices.Delete(ss.sending, i, i+1)
	return true
}

func (ss *snapshots) answerChunk(c *chunk, ok bool) {
	b := wire.Fixed([]byte{chunkReplyMessage}, c.transfer)
	b = wire.Uint(b, c.number)
	b = wire.Bool(b, ok)
	ss.config.send(NodeOf(c.from), b)
}

func (ss *snapshots) receiveChunk(c chunk) {
	in := ss.receiving
	if in != nil && in.id == c.transfer {
		if in.idle = 0; in.busy == nil && c.number == in.number {
			ss.answerChunk(&c, true)
		}
		if in.busy != nil || c.number != in.number+1 {
			return
		}
	} else {
		if c.to != ss.config.ID || c.number != 1 || c.term < ss.group.Term() || ss.group.Installing() {
			ss.answerChunk(&c, false)
			return
		}
		ss.endReceiving()
		in = &receiving{transfer: transfer{id: c.transfer, peer: c.from, term: c.term}, importer: ss.store.Import()}
		ss.receiving = in
	}
	in.number = c.number
	var state *State
	ss.work(&in.transfer, func() error {
		if _, err := in.importer.Write(c.data); err != nil || !c.last {
			return err
		}
		if err := in.importer.Finish(); err != nil {
			return err
		}
		decoded, err := DecodeState(ss.config.Dir, in.importer.State())
		state = &decoded
		return err
	}, func(err error) {
		if in.state = state; err != nil {
			ss.config.Logger.Warn("a snapshot was not received", "error", err)
			ss.endReceiving()
		}
		if ss.fail(ss.store.Err()); isDiskFailure(err) {
			ss.fail(err)
		}
		ss.answerChunk(&c, err == nil)
	})
}

// isDiskFailure tells this node's trouble from what the next transfer may not
// meet: a full disk, or a snapshot that arrived corrupt.
func isDiskFailure(err error) bool {
	_, ofFile := errors.AsType[*fs.PathError](err)
	return ofFile && !fault.IsFull(err)
}

// received returns the snapshot that has arrived whole, or nil.
func (ss *snapshots) received() *receiving {
	if in := ss.receiving; in != nil && in.state != nil {
		return in
	}
	return nil
}

func (ss *snapshots) endReceiving() {
	if in := ss.receiving; in != nil {
		ss.interrupt(&in.transfer)
		in.importer.Abort()
		ss.receiving = nil
	}
}

func (ss *snapshots) tick() {
	for _, s := range slices.Clone(ss.sending) {
		if s.busy != nil {
			continue
		}
		if s.idle++; s.idle > transferTicks || !ss.group.Leads() || s.term != ss.group.Term() {
			ss.abandonSending(s.peer)
		} else if s.idle%chunkRetryTicks == 0 {
			ss.config.send(NodeOf(s.peer), s.body)
		}
	}
	if in := ss.receiving; in != nil && in.busy == nil && in.state == nil {
		if in.idle++; in.idle > transferTicks {
			ss.endReceiving()
		}
	}
}

func (ss *snapshots) stop() {
	for len(ss.sending) > 0 {
		ss.endSending(ss.sending[0].peer)
	}
	ss.endReceiving()
}
