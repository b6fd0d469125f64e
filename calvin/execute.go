package calvin

import (
	"bytes"
	"strconv"
	"time"

	"github.com/cespare/xxhash/v2"

	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/platform/wire"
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
	env     *Env
	// table finds the cell of a row in a range. In a group's run it is the
	// group, which also has the rows in place of storage.
	table cellTable
	group *groupView
	// forecast is set while keys are being predicted.
	forecast *forecast
	// err is the first failure of storage, a missing procedure or an EnginePanic.
	// The entry is then not applied.
	err error
	// arena holds the values made in this entry, and replies its replies.
	arena   []byte
	replies []byte
	// undo lists the changes of the last transaction.
	undo []undo
	// names has the running transaction's keys in order, once one is looked up.
	names []namedKey

	frame
}

// frame is the state of the running transaction.
type frame struct {
	txn    *transaction
	in     wire.Reader
	cells  []*cell
	slots  []int32
	limits *Rules
	// now is the commit timestamp.
	now   uint64
	reply []byte
	// row is the row that a predicate is at.
	row operand

	verdict   Status
	faultyKey []byte
	detail    string
	// panicked is set if a procedure has panicked.
	panicked *Panic

	read, written, replied, examined int
}

// work returns what the last transaction counts toward its entry's work.
func (f *frame) work() int { return f.read + f.written + f.examined/2 }

// run executes t and returns its reply. x.undo then lists the cells that it changed.
func (x *executor) run(t *transaction, cells []*cell, limits *Rules, now uint64) Reply {
	x.frame = frame{txn: t, in: wire.NewReader(t.Code[:t.own]), cells: cells, slots: t.slots, limits: limits, now: now}
	x.undo, x.names = x.undo[:0], x.names[:0]
	if len(t.DedupKey) == 0 {
		return x.operations(t)
	}
	record, fingerprint := cells[t.slots[len(t.slots)-1]], xxhash.Sum64(t.Code[:t.own])
	if reply := x.recall(record, t.Sequence, fingerprint); reply != nil {
		return reply
	}
	reply := x.operations(t)
	if x.verdict == Mispredicted {
		return reply
	}
	start := x.reserve(32 + len(reply))
	x.arena = append(wire.Uint(wire.Fixed(wire.Fixed(x.arena, t.route), fingerprint), t.Sequence), reply...)
	x.set(record, lsm.Value{Data: x.arena[start:], Expires: now + recordLifetime})
	x.written += len(reply)
	return reply
}

// DedupRoute returns the hash that places the record with this stored value.
func DedupRoute(value []byte) uint64 {
	in := wire.NewReader(value)
	return in.Fixed()
}

// Recall returns the first outcome of the transaction code, given the stored
// value of its idempotency key's record. It returns nil if the record is another
// transaction's.
func Recall(record, code []byte) Reply {
	summary, _ := program.Summarize(code, nil) // The code has been checked.
	fingerprint, _, reply := readRecord(record)
	if fingerprint != xxhash.Sum64(code[:summary.Own]) {
		return nil
	}
	return reply
}

func readRecord(value []byte) (fingerprint, sequence uint64, reply Reply) {
	in := wire.NewReader(value)
	in.Fixed() // The route.
	fingerprint = in.Fixed()
	sequence = in.Uint64()
	return fingerprint, sequence, in.Rest()
}

// recall returns the reply to a transaction that must not run again, or nil.
func (x *executor) recall(record *cell, sequence, fingerprint uint64) Reply {
	x.load(record)
	if !record.value.Live(x.now) {
		return nil
	}
	firstFingerprint, firstSequence, reply := readRecord(record.value.Data)
	switch {
	case firstSequence < sequence:
		return nil
	case firstSequence > sequence:
		return Refusal(superseded)
	case firstFingerprint != fingerprint:
		return Refusal(idReused)
	}
	x.read += len(reply)
	return bytes.Clone(reply)
}

func (x *executor) operations(t *transaction) Reply {
	if cap(x.replies)-len(x.replies) < 64 {
		x.replies = make([]byte, 0, 4<<10)
	}
	x.reply = appendCommit(x.replies[len(x.replies):], x.now, t.Epoch, t.Position)
	for n := 1; x.in.Len() > 0; n++ {
		switch {
		case t.oversize:
			x.abort(readTooLarge, nil)
			n = 0
		case t.behind != nil:
			x.abort(sequencerConflict, t.behind)
			n = 0
		default:
			x.operation()
		}
		if x.verdict != Committed {
			x.rollBack()
			x.reply = append(appendFailure(x.reply[:0], x.verdict, n, x.faultyKey), x.detail...)
			break
		}
	}
	// Callers keep the reply, so its bytes are never used again.
	x.replies = x.replies[:min(len(x.replies)+len(x.reply), cap(x.replies))]
	return x.reply[:len(x.reply):len(x.reply)]
}

// abort keeps the first cause. The operation then runs to its end, on values
// that no longer matter.
func (x *executor) abort(v Status, key []byte) {
	if x.verdict == Committed {
		x.verdict, x.faultyKey = v, bytes.Clone(key)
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
	x.countRead(key, len(c.value.Data))
	return operand{kind: text, text: c.value.Data, key: key}
}

func (x *executor) countRead(key []byte, size int) {
	if x.read += size; x.read > x.limits.Read {
		x.abort(readTooLarge, key)
	}
}

func (x *executor) answer(kind byte, key, value []byte) {
	if x.replied += len(key) + len(value) + readOverhead; x.replied > x.limits.Reply {
		x.abort(replyTooLarge, key)
		return
	}
	x.reply = appendItem(x.reply, kind, key, value)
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
	v.Timestamp, v.Position = x.now, x.txn.Position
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
