package calvin

import (
	"bytes"
	"math"
	"strconv"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/ordaindb/ordain/internal/opcode"
	"github.com/ordaindb/ordain/internal/wire"
	"github.com/ordaindb/ordain/lsm"
)

const (
	// recordLifetime is how long a retry finds the first outcome.
	recordLifetime = uint64(24 * time.Hour)
	// readOverhead is what a read counts toward the reply, beside its bytes.
	readOverhead = 16
)

// cell is the newest value of one key, as execution sees it.
type cell struct {
	key    []byte
	value  lsm.Value
	loaded bool
	// fetch is 1 + the key's number in the Storage of this entry, or 0.
	fetch int32
	// written is 1 + the index of the key's last write in this entry, or 0.
	written int32
}

type undo struct {
	cell   *cell
	value  lsm.Value
	loaded bool
}

// executor runs one transaction at a time on cells.
type executor struct {
	storage Storage
	// err is the first failure of storage. The entry is then not applied.
	err error
	// arena holds the values made in this entry, and replies its replies.
	arena   []byte
	replies []byte
	// undo lists the changes of the last transaction.
	undo []undo

	frame
}

// frame is the state of the running transaction.
type frame struct {
	in     wire.Reader
	cells  []*cell
	slots  []int32
	limits *Limits
	// now and position are the version of what it writes.
	now      uint64
	position uint32

	verdict   Verdict
	faultyKey []byte

	read, written, replied int
}

// run executes t and returns its reply. x.undo then lists the cells that it
// changed, and x.read and x.written the work that it did.
func (x *executor) run(t *transaction, cells []*cell, limits *Limits, now uint64, position uint32) Reply {
	x.frame = frame{in: wire.NewReader(t.Code), cells: cells, slots: t.slots, limits: limits, now: now, position: position}
	x.undo = x.undo[:0]
	if len(t.Record) == 0 {
		return x.operations(t)
	}
	record, fingerprint := cells[t.slots[len(t.slots)-1]], xxhash.Sum64(t.Code)
	if reply := x.recall(record, t.Sequence, fingerprint); reply != nil {
		return reply
	}
	reply := x.operations(t)
	start := x.reserve(32 + len(reply))
	x.arena = append(wire.Uint(wire.Fixed(wire.Fixed(x.arena, t.route), fingerprint), t.Sequence), reply...)
	x.set(record, lsm.Value{Data: x.arena[start:], Expires: now + recordLifetime})
	x.written += len(reply)
	return reply
}

// RecordRoute returns the hash that places the record with this stored value.
func RecordRoute(value []byte) uint64 {
	in := wire.NewReader(value)
	return in.Fixed()
}

// recall returns the reply to a transaction that must not run again, or nil.
func (x *executor) recall(record *cell, sequence, fingerprint uint64) Reply {
	x.load(record)
	if !record.value.Live(x.now) {
		return nil
	}
	in := wire.NewReader(record.value.Data)
	in.Fixed()
	switch firstFingerprint, firstSequence := in.Fixed(), in.Uint64(); {
	case firstSequence < sequence:
		return nil
	case firstSequence > sequence:
		return Refusal(superseded)
	case firstFingerprint != fingerprint:
		return Refusal(idReused)
	}
	x.read += in.Len()
	return bytes.Clone(in.Rest())
}

func (x *executor) operations(t *transaction) Reply {
	if cap(x.replies)-len(x.replies) < 64 {
		x.replies = make([]byte, 0, 4<<10)
	}
	reply := appendCommit(x.replies[len(x.replies):], x.now, t.Epoch, t.Position)
	for n := 1; x.in.Len() > 0; n++ {
		if reply = x.operation(reply); x.verdict != Committed {
			x.rollBack()
			reply = appendFailure(reply[:0], x.verdict, n, x.faultyKey)
			break
		}
	}
	// Callers keep the reply, so its bytes are never used again.
	x.replies = x.replies[:min(len(x.replies)+len(reply), cap(x.replies))]
	return reply[:len(reply):len(reply)]
}

func (x *executor) operation(reply []byte) []byte {
	op := opcode.Code(x.in.Byte())
	if op == opcode.Require {
		if !x.condition() {
			x.abort(requireFailed, nil)
		}
		return reply
	}
	key, c := x.key()
	switch op {
	case opcode.Get:
		v := x.stored(key, c)
		if x.replied += len(key) + len(v.text) + readOverhead; x.replied > x.limits.Reply {
			x.abort(replyTooLarge, key)
			return reply
		}
		return appendRead(reply, key, v.text, v.kind != missing)
	case opcode.Put:
		var expires uint64
		if ttl := x.in.Uint64(); ttl != 0 {
			expires = x.now + min(ttl, math.MaxUint64-x.now)
		}
		x.store(key, c, x.value(), expires)
	case opcode.Delete:
		x.write(key, c, lsm.Value{Deleted: true})
	case opcode.Add:
		old := x.stored(key, c)
		var expires uint64
		if old.kind != missing {
			expires = c.value.Expires
		}
		x.store(key, c, x.arithmetic(opcode.Plus, old, x.value()), expires)
	case opcode.CompareAndSet:
		old, expected := x.stored(key, c), x.value()
		if (old.kind == missing) != (expected.kind == missing) || !bytes.Equal(old.text, x.text(expected)) {
			x.abort(compareFailed, key)
		}
		x.store(key, c, x.value(), 0)
	}
	return reply
}

// abort keeps the first cause. The operation then runs to its end, on values
// that no longer matter.
func (x *executor) abort(v Verdict, key []byte) {
	if x.verdict == Committed {
		x.verdict, x.faultyKey = v, key
	}
}

func (x *executor) key() ([]byte, *cell) {
	c := x.cells[x.slots[0]]
	x.slots = x.slots[1:]
	return x.in.Bytes(), c
}

func (x *executor) load(c *cell) {
	if c.loaded || x.err != nil {
		return
	}
	if c.fetch > 0 {
		c.value, x.err = x.storage.Get(int(c.fetch - 1))
	} else {
		c.value, x.err = x.storage.GetKey(c.key)
	}
	c.loaded = true
}

func (x *executor) stored(key []byte, c *cell) operand {
	if x.verdict != Committed {
		return operand{}
	}
	x.load(c)
	if !c.value.Live(x.now) {
		return operand{key: key}
	}
	if x.read += len(c.value.Data); x.read > x.limits.Read {
		x.abort(readTooLarge, key)
	}
	return operand{kind: text, text: c.value.Data, key: key}
}

func (x *executor) store(key []byte, c *cell, v operand, expires uint64) {
	if v.kind == missing {
		x.abort(missingValue, v.key)
	}
	x.write(key, c, lsm.Value{Data: x.text(v), Expires: expires})
}

func (x *executor) write(key []byte, c *cell, v lsm.Value) {
	if x.written += len(key) + len(v.Data); x.written > x.limits.Write {
		x.abort(writeTooLarge, key)
	}
	x.set(c, v)
}

func (x *executor) set(c *cell, v lsm.Value) {
	x.undo = append(x.undo, undo{cell: c, value: c.value, loaded: c.loaded})
	v.Timestamp, v.Position = x.now, x.position
	c.value, c.loaded = v, true
}

func (x *executor) rollBack() {
	for i := len(x.undo) - 1; i >= 0; i-- {
		u := &x.undo[i]
		u.cell.value, u.cell.loaded = u.value, u.loaded
	}
	x.undo = x.undo[:0]
}

func (x *executor) text(v operand) []byte {
	if v.kind != integer {
		return v.text
	}
	start := x.reserve(20)
	x.arena = strconv.AppendInt(x.arena, v.number, 10)
	return x.arena[start:]
}

// reserve makes room for size bytes without moving the values made so far.
func (x *executor) reserve(size int) (start int) {
	if cap(x.arena)-len(x.arena) < size {
		x.arena = make([]byte, 0, max(size, min(2*cap(x.arena), 256<<10), 1<<10))
	}
	return len(x.arena)
}
