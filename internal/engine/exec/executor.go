package exec

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"

	"github.com/ordaindb/ordain/internal/engine/opcode"
	"github.com/ordaindb/ordain/internal/platform/wire"
	"github.com/ordaindb/ordain/lsm"
)

// readOverhead is what a read counts toward the reply, beside its bytes.
const readOverhead = 16

// Change is one write to a cell, and what undoes it.
type Change struct {
	Cell   *Cell
	value  lsm.Value
	loaded bool
}

// Executor runs one transaction at a time on cells.
type Executor struct {
	env     *Env
	storage Storage
	table   CellTable
	// view, if not nil, takes the place of storage and table for ranges.
	view *View
	// prediction is set while keys are being predicted.
	prediction *prediction
	err        error
	// arena holds the values made since Begin, and replies the replies.
	arena   []byte
	replies []byte
	// undo lists the changes of the last transaction.
	undo []Change
	// names has the running transaction's keys in order, once one is looked up.
	names []namedKey

	frame
}

// frame is the state of the running transaction.
type frame struct {
	txn   *Txn
	rules *Rules
	cells []*Cell
	// in and slots are the rest of its code and of its Slots.
	in    wire.Reader
	slots []int32
	// now is the commit timestamp.
	now   uint64
	reply []byte
	// row is the row that a predicate is at.
	row operand

	status    Status
	faultyKey []byte
	detail    string
	panicked  *Panic

	// These count bytes toward the limits.
	read, written, replied, examined int
}

// NewExecutor returns an Executor. One that only runs on loaded cells, and never
// on a range, needs no table and no Begin.
func NewExecutor(env *Env, table CellTable) *Executor { return &Executor{env: env, table: table} }

// Begin starts on a log entry. It forgets Err, and reuses the memory of the
// values made so far.
func (x *Executor) Begin(storage Storage) {
	x.storage, x.arena, x.err = storage, x.arena[:0], nil
}

// Release forgets Err, and lets go of the values made so far, which stay valid.
func (x *Executor) Release() { x.arena, x.err = nil, nil }

// UseView makes ranges read v in place of the storage, or the storage again if v is nil.
func (x *Executor) UseView(v *View) { x.view = v }

// Err returns the first failure of storage, *MissingProcedure or *EnginePanic
// since Begin. The replies and changes since then are void.
func (x *Executor) Err() error { return x.err }

// Fail makes err the result of Err, unless there is one already.
func (x *Executor) Fail(err error) {
	if x.err == nil {
		x.err = err
	}
}

// Run executes t at the commit timestamp now. The reply is the caller's to keep.
func (x *Executor) Run(t *Txn, cells []*Cell, rules *Rules, now uint64) Reply {
	x.frame = frame{txn: t, in: wire.NewReader(t.Code[:t.Own]), cells: cells, slots: t.Slots, rules: rules, now: now}
	x.undo, x.names = x.undo[:0], x.names[:0]
	switch {
	case t.Format > rules.Version:
		// The node that admitted it has learnt of a finalize before the leader.
		return Refusal(Busy)
	case len(t.DedupKey) > 0:
		return x.runOnce(t)
	}
	return x.operations(t)
}

// Changes lists the writes of the last Run, in order.
func (x *Executor) Changes() []Change { return x.undo }

// Work returns what the last Run or Needs counts toward Limits.Work.
func (x *Executor) Work() int { return x.read + x.written + x.examined/2 }

// Panic returns the panic of the procedure that the last Run called, or nil.
func (x *Executor) Panic() *Panic { return x.panicked }

func (x *Executor) operations(t *Txn) Reply {
	if cap(x.replies)-len(x.replies) < 64 {
		x.replies = make([]byte, 0, 4<<10)
	}
	x.reply = appendCommit(x.replies[len(x.replies):], x.now, t.Epoch, t.Position)
	switch {
	case t.Oversize:
		x.abort(readTooLarge, nil)
	case t.Behind != nil:
		x.abort(sequencerConflict, t.Behind)
	}
	number := 0 // of the operation, from 1
	for x.status == Committed && x.in.Len() > 0 {
		number++
		x.operation()
	}
	if x.status != Committed {
		x.RollBack()
		x.reply = appendFailure(x.reply[:0], x.status, number, x.faultyKey, x.detail)
	}
	// Callers keep the reply, so its bytes are never used again.
	x.replies = x.replies[:min(len(x.replies)+len(x.reply), cap(x.replies))]
	return slices.Clip(x.reply)
}

// noMeaning is the panic for a code that passes the checks and that the
// interpreter does not know.
func noMeaning(op opcode.Code) string {
	return fmt.Sprintf("a bug in Ordain: the interpreter has no case for code %d", op)
}

// abort keeps the first cause. The operation then runs to its end, on values
// that no longer matter.
func (x *Executor) abort(v Status, key []byte) {
	if x.status == Committed {
		x.status, x.faultyKey = v, bytes.Clone(key)
	}
}

// key reads a key of the code, and returns it and its cell.
func (x *Executor) key() ([]byte, *Cell) {
	c := x.cells[x.slots[0]]
	x.slots = x.slots[1:]
	return x.in.Bytes(), c
}

// Load reads the value of c from the storage, unless c has it.
func (x *Executor) Load(c *Cell) {
	if c.Loaded || x.err != nil {
		return
	}
	if c.Fetch > 0 {
		c.Value, x.err = x.storage.Get(int(c.Fetch - 1))
	} else {
		c.Value, x.err = x.storage.GetKey(c.Key)
	}
	c.Loaded = true
}

func (x *Executor) stored(key []byte, c *Cell) operand {
	if x.status != Committed {
		return operand{}
	}
	x.Load(c)
	if !c.Value.Live(x.now) {
		return operand{key: key}
	}
	x.countRead(key, len(c.Value.Data))
	return operand{kind: text, text: c.Value.Data, key: key}
}

func (x *Executor) countRead(key []byte, size int) {
	x.read += size
	if x.read > x.rules.Read {
		x.abort(readTooLarge, key)
	}
}

// answer adds an item to the reply.
func (x *Executor) answer(kind byte, key, value []byte) {
	x.replied += len(key) + len(value) + readOverhead
	if x.replied > x.rules.Reply {
		x.abort(replyTooLarge, key)
		return
	}
	x.reply = appendItem(x.reply, kind, key, value)
}

func (x *Executor) store(key []byte, c *Cell, v operand, expires uint64) {
	if v.kind == missing {
		x.abort(missingValue, v.key)
	}
	x.write(key, c, lsm.Value{Data: x.text(v), Expires: expires})
}

func (x *Executor) write(key []byte, c *Cell, v lsm.Value) {
	x.written += len(key) + len(v.Data)
	if x.written > x.rules.Write {
		x.abort(writeTooLarge, key)
	}
	x.set(c, v)
}

func (x *Executor) set(c *Cell, v lsm.Value) {
	x.undo = append(x.undo, Change{Cell: c, value: c.Value, loaded: c.Loaded})
	v.Timestamp, v.Position = x.now, x.txn.Position
	c.Value, c.Loaded = v, true
}

// RollBack undoes the Changes.
func (x *Executor) RollBack() {
	for i := len(x.undo) - 1; i >= 0; i-- {
		u := &x.undo[i]
		u.Cell.Value, u.Cell.Loaded = u.value, u.loaded
	}
	x.undo = x.undo[:0]
}

func (x *Executor) text(v operand) []byte {
	if v.kind != integer {
		return v.text
	}
	start := x.reserve(20)
	x.arena = strconv.AppendInt(x.arena, v.number, 10)
	return x.arena[start:]
}

// reserve makes room for size bytes without moving the values made so far.
func (x *Executor) reserve(size int) (start int) {
	if cap(x.arena)-len(x.arena) < size {
		x.arena = make([]byte, 0, max(size, min(2*cap(x.arena), 256<<10), 1<<10))
	}
	return len(x.arena)
}
