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

// snapshots streams the store's files between replicas, one chunk at a time.
type snapshots struct {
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
	image *lsm.Image
	body  []byte
	last  bool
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
	b = wire.Uint(wire.Uint(wire.Uint(wire.Uint(b, c.from), c.to), c.term), c.number)
	return wire.Bytes(wire.Bool(b, c.last), c.data)
}

// work runs slow on a task, and then runs next on the actor.
func (r *Replica) work(t *transfer, slow func() error, next func(error)) {
	busy := make(chan struct{})
	t.busy = busy
	r.config.Runtime.Go(func() {
		err := slow()
		close(busy)
		r.do(func() {
			if t.busy == busy {
				t.busy, t.idle = nil, 0
				next(err)
			}
		})
	})
}

// interrupt waits for the transfer's task and drops what was to follow it.
func (r *Replica) interrupt(t *transfer) {
	if t.busy != nil {
		r.config.Runtime.Await(t.busy, nil)
		t.busy = nil
	}
}

func (r *Replica) sendSnapshot(to, term uint64) {
	r.endSending(to)
	if r.next.Diverged != "" {
		r.group.SnapshotSent(to, false)
		return
	}
	image, err := r.store.Export()
	if err != nil {
		r.fail(err)
		return
	}
	r.config.Logger.Info("sending a snapshot", "node", NodeOf(to))
	s := &sending{transfer: transfer{id: r.config.Runtime.Random(), peer: to, term: term}, image: image}
	r.snapshots.sending = append(r.snapshots.sending, s)
	r.sendChunk(s)
}

func (r *Replica) sendChunk(s *sending) {
	s.number++
	c := chunk{transfer: s.id, from: r.config.ID, to: s.peer, term: s.term, number: s.number}
	r.work(&s.transfer, func() (err error) {
		c.data, err = io.ReadAll(io.LimitReader(s.image, chunkBytes))
		return err
	}, func(err error) {
		if r.fail(err); err == nil {
			c.last = len(c.data) < chunkBytes
			s.body, s.last = c.encode(), c.last
			r.send(NodeOf(s.peer), s.body)
		}
	})
}

func (r *Replica) chunkAnswered(id, number uint64, ok bool) {
	i := slices.IndexFunc(r.snapshots.sending, func(s *sending) bool { return s.id == id && s.number == number && s.busy == nil })
	if i < 0 {
		return
	}
	if s := r.snapshots.sending[i]; ok && !s.last {
		r.sendChunk(s)
	} else {
		r.endSending(s.peer)
		r.group.SnapshotSent(s.peer, ok)
	}
}

func (r *Replica) abandonSending(to uint64) {
	if r.endSending(to) {
		r.group.SnapshotSent(to, false)
	}
}

func (r *Replica) endSending(to uint64) (found bool) {
	i := slices.IndexFunc(r.snapshots.sending, func(s *sending) bool { return s.peer == to })
	if i < 0 {
		return false
	}
	s := r.snapshots.sending[i]
	r.interrupt(&s.transfer)
	r.fail(s.image.Close())
	r.snapshots.sending = slices.Delete(r.snapshots.sending, i, i+1)
	return true
}

func (r *Replica) answerChunk(c *chunk, ok bool) {
	r.send(NodeOf(c.from), wire.Bool(wire.Uint(wire.Fixed([]byte{chunkReplyMessage}, c.transfer), c.number), ok))
}

func (r *Replica) receiveChunk(c chunk) {
	in := r.snapshots.receiving
	if in != nil && in.id == c.transfer {
		if in.idle = 0; in.busy == nil && c.number == in.number {
			r.answerChunk(&c, true)
		}
		if in.busy != nil || c.number != in.number+1 {
			return
		}
	} else {
		if c.to != r.config.ID || c.number != 1 || c.term < r.group.Term() || r.group.Installing() {
			r.answerChunk(&c, false)
			return
		}
		r.endReceiving()
		in = &receiving{transfer: transfer{id: c.transfer, peer: c.from, term: c.term}, importer: r.store.Import()}
		r.snapshots.receiving = in
	}
	in.number = c.number
	var state *State
	r.work(&in.transfer, func() error {
		if _, err := in.importer.Write(c.data); err != nil || !c.last {
			return err
		}
		if err := in.importer.Finish(); err != nil {
			return err
		}
		decoded, err := DecodeState(r.config.Dir, in.importer.State())
		state = &decoded
		return err
	}, func(err error) {
		if in.state = state; err != nil {
			r.config.Logger.Warn("a snapshot was not received", "error", err)
			r.endReceiving()
		}
		if r.fail(r.store.Err()); isDiskFailure(err) {
			r.fail(err)
		}
		r.answerChunk(&c, err == nil)
	})
}

// isDiskFailure tells this node's trouble from what the next transfer may not
// meet: a full disk, or an image that arrived damaged.
func isDiskFailure(err error) bool {
	_, ofFile := errors.AsType[*fs.PathError](err)
	return ofFile && !fault.IsFull(err)
}

// offerSnapshot passes a whole snapshot to Raft, once no entry is on its way
// to the machine: the library would count a dropped one against it for ever.
func (r *Replica) offerSnapshot() {
	in := r.snapshots.receiving
	if in == nil || in.state == nil || len(r.pipeline.committed) > 0 || r.group.Stuck() {
		return
	}
	r.group.OfferSnapshot(in.peer, in.term, in.state.Checkpoint)
	if r.flush(); !r.group.Installing() {
		r.endReceiving()
	}
}

func (h *handler) Install(c raftlog.Checkpoint) error {
	r, in := (*Replica)(h), h.snapshots.receiving
	if in == nil || in.state == nil || in.state.EntryID != c.EntryID {
		panic("vshard: Raft installs a snapshot that was not offered")
	}
	r.dropStages()
	if err := in.importer.Install(); err != nil {
		if !fault.IsFull(err) {
			r.fail(err)
		}
		return err
	}
	if r.group.At().Index > 0 {
		r.config.Logger.Debug("a snapshot replaces an older state", "waiting", r.next.Waiting)
	}
	r.snapshots.receiving = nil
	r.setMachine(in.state.Machine)
	r.standAt(c)
	// The digest moves with the index, even if the replica fails next.
	r.publishClock()
	r.restartDigests(c.Index)
	r.forgetDamage()
	r.next.Snapshots++
	r.config.Logger.Info("installed a snapshot", "index", c.Index)
	return nil
}

func (r *Replica) endReceiving() {
	if in := r.snapshots.receiving; in != nil {
		r.interrupt(&in.transfer)
		in.importer.Abort()
		r.snapshots.receiving = nil
	}
}

func (r *Replica) tickSnapshots() {
	for _, s := range slices.Clone(r.snapshots.sending) {
		if s.busy != nil {
			continue
		}
		if s.idle++; s.idle > transferTicks || !r.next.Leads || s.term != r.next.Term {
			r.abandonSending(s.peer)
		} else if s.idle%chunkRetryTicks == 0 {
			r.send(NodeOf(s.peer), s.body)
		}
	}
	if in := r.snapshots.receiving; in != nil && in.busy == nil && in.state == nil {
		if in.idle++; in.idle > transferTicks {
			r.endReceiving()
		}
	}
}

func (r *Replica) stopSnapshots() {
	for len(r.snapshots.sending) > 0 {
		r.endSending(r.snapshots.sending[0].peer)
	}
	r.endReceiving()
}
