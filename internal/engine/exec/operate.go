package exec

import (
	"bytes"
	"math"
	"slices"

	"github.com/ordaindb/ordain/internal/engine/opcode"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/lsm"
	"github.com/ordaindb/ordain/txn"
)

// operation runs the next operation. Once the transaction has aborted, x.in
// need not be at the one after.
func (x *Executor) operation() {
	switch op := opcode.Code(x.in.Byte()); op {
	case opcode.Require:
		if !x.condition() {
			x.abort(requireFailed, nil)
		}
	case opcode.If:
		holds := x.condition()
		x.branch(holds)
		x.branch(!holds)
	case opcode.At:
		op = opcode.Code(x.in.Byte())
		key, c := x.dependentKey(program.Lookup(op).KeyAccess())
		x.keyed(op, key, c)
	case opcode.Unchanged:
		x.validateKey()
	case opcode.Deadline:
		// Only the log knows the commit timestamp.
		last := x.in.Uint64()
		if x.now > last && x.prediction == nil {
			x.abort(expired, nil)
		}
	case opcode.NoQueue:
		// The planner has acted on it: see Txn.Behind.
	case opcode.Call:
		x.call(program.ReadCall(&x.in))
	case opcode.Scan, opcode.DeleteRange, opcode.UpdateWhere, opcode.DeleteWhere, opcode.RangeUnchanged:
		x.ranged(op, program.ReadRange(&x.in))
	default:
		key, c := x.key()
		x.keyed(op, key, c)
	}
}

func (x *Executor) validateKey() {
	key, c := x.key()
	readAt, wasLive := x.in.Uint64(), x.in.Bool()
	x.Load(c)
	isLive := c.Value.Live(x.now)
	overwritten := isLive && c.Value.Timestamp > readAt
	if isLive != wasLive || overwritten {
		x.abort(conflict, key)
	}
}

// branch runs or skips a block.
func (x *Executor) branch(taken bool) {
	switch {
	case x.status != Committed:
	case taken:
		size := x.in.Count()
		for end := x.in.Len() - size; x.in.Len() > end && x.status == Committed; {
			x.operation()
		}
	default:
		x.slots = x.slots[program.SkipBlock(&x.in):]
	}
}

// keyed runs an operation on one key, from its operands on.
func (x *Executor) keyed(op opcode.Code, key []byte, c *Cell) {
	switch op {
	case opcode.Get:
		if v := x.stored(key, c); v.kind == missing {
			x.answer(missingItem, key, nil)
		} else {
			x.answer(foundItem, key, v.text)
		}
	case opcode.Put:
		expires := x.expiry(x.in.Uint64())
		x.store(key, c, x.value(), expires)
	case opcode.Delete:
		x.write(key, c, lsm.Value{Deleted: true})
	case opcode.CompareAndSet:
		old, expected := x.stored(key, c), x.value()
		samePresence := (old.kind == missing) == (expected.kind == missing)
		if !samePresence || !bytes.Equal(old.text, x.text(expected)) {
			x.abort(compareFailed, key)
		}
		x.store(key, c, x.value(), 0)
	case opcode.Add, opcode.Append, opcode.Min, opcode.Max:
		old := x.stored(key, c)
		var expires uint64
		if old.kind != missing {
			expires = c.Value.Expires
		}
		x.store(key, c, x.combine(op, old, x.value()), expires)
	default:
		panic(noMeaning(op))
	}
}

// expiry returns when a value with that time to live expires, or 0 for never.
func (x *Executor) expiry(ttl uint64) uint64 {
	if ttl == 0 {
		return 0
	}
	return x.now + min(ttl, math.MaxUint64-x.now)
}

// combine returns what Add, Append, Min or Max makes of a key's old value.
func (x *Executor) combine(op opcode.Code, old, v operand) operand {
	switch op {
	case opcode.Add:
		return x.arithmetic(opcode.Plus, old, v)
	case opcode.Append:
		old.kind = text
		return x.concat(old, v)
	}
	n := x.integer(&v)
	switch {
	case old.kind == missing:
	case op == opcode.Min:
		n = min(n, x.integer(&old))
	default:
		n = max(n, x.integer(&old))
	}
	return operand{kind: integer, number: n}
}

// dependentKey evaluates a value that names a key.
func (x *Executor) dependentKey(access program.Access) ([]byte, *Cell) {
	v := x.value()
	if v.kind == missing {
		x.abort(missingKey, v.key)
	}
	key := x.text(v)
	return key, x.named(key, access, Mispredicted)
}

// namedKey is a key that the running transaction has locked.
type namedKey struct {
	key    []byte
	cell   *Cell
	access program.Access
}

// named returns the cell of a key that the code does not spell out there. If
// the transaction lacks that access to it, it aborts with the status otherwise.
func (x *Executor) named(key []byte, access program.Access, otherwise Status) *Cell {
	switch {
	case x.status != Committed:
	case len(key) == 0:
		x.abort(emptyKey, nil)
	case len(key) > txn.MaxKeySize:
		x.abort(keyTooLarge, key[:64])
	case x.prediction != nil:
		return x.prediction.declare(key, access)
	default:
		if len(x.names) == 0 {
			x.listNames()
		}
		at, found := slices.BinarySearchFunc(x.names, key, func(n namedKey, key []byte) int { return bytes.Compare(n.key, key) })
		needed := access & (program.Reads | program.Writes)
		if found && x.names[at].access&needed == needed {
			return x.names[at].cell
		}
		x.abort(otherwise, key)
	}
	return &Cell{Loaded: true}
}

func (x *Executor) listNames() {
	x.txn.Mentions(func(key []byte, slot int32, access program.Access) {
		x.names = append(x.names, namedKey{key: key, cell: x.cells[slot], access: access})
	})
	slices.SortFunc(x.names, func(a, b namedKey) int { return bytes.Compare(a.key, b.key) })
	distinct := x.names[:0]
	for _, n := range x.names {
		if last := len(distinct) - 1; last >= 0 && distinct[last].cell == n.cell {
			distinct[last].access |= n.access
		} else {
			distinct = append(distinct, n)
		}
	}
	x.names = distinct
}
