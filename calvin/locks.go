package calvin

import (
	"bytes"
	"unsafe"

	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/lsm"
)

// maxHeldBytes bounds the values kept for owners that wait for a lock. The rest
// is read again when they run, with the same result.
const maxHeldBytes = 16 << 20

// These bound the memory of the keys that a table keeps for reuse.
const maxSpareKeys, maxSpareKeySize = 1 << 10, 128

// lockTable grants shared and exclusive locks on keys in the order in which
// they were requested. span.go adds those on ranges.
type lockTable struct {
	keys map[string]*lockedKey
	// first and last are the ends of the list of owners.
	first, last *lockOwner
	numbered    uint64
	// ranged lists the owners that have spans, in order.
	ranged []*lockOwner
	// waiting counts the transactions in those owners.
	waiting int
	// ready lists the owners that got their last lock and have not yet acted on it.
	ready []*lockOwner
	// touched lists the keys used by the current entry.
	touched []*lockedKey
	// held is the size of the values that are kept between entries.
	held int
	// spare has keys that have left the table.
	spare []*lockedKey
}

// lockedKey is a key in the table. It carries the key's value from the entry
// that fetched it to the entry in which a waiting owner runs.
type lockedKey struct {
	exec.Cell
	// holders share the lock unless exclusive is set.
	holders   int
	exclusive bool
	queue     []lockRequest
	// lastGranted is the number of the owner that got the lock last.
	lastGranted uint64
	// wanted counts the owners that will read the value once they have all
	// their locks.
	wanted int
	// held is what the value counts toward the table's held.
	held    int
	touched bool
}

type lockRequest struct {
	owner     *lockOwner
	exclusive bool
}

// name shares the key's bytes, which do not change while it is in the table.
func (k *lockedKey) name() string { return unsafe.String(unsafe.SliceData(k.Key), len(k.Key)) }

func (k *lockedKey) admits(exclusive bool) bool {
	shareable := !exclusive && !k.exclusive
	return k.holders == 0 || shareable
}

// acquire makes o a holder of the lock.
func (k *lockedKey) acquire(o *lockOwner, exclusive bool) {
	assert(o.number > k.lastGranted, "a lock is granted in log order")
	k.lastGranted = o.number
	k.holders++
	k.exclusive = exclusive
}

func (k *lockedKey) isFree(exclusive bool) bool { return len(k.queue) == 0 && k.admits(exclusive) }

// enter returns the table's key for each of the plan's, or nil for a key of
// another vShard.
func (t *lockTable) enter(p *Plan) []*lockedKey {
	keys, number := make([]*lockedKey, len(p.keys)), int32(0)
	for i := range p.keys {
		if p.keys[i].vShard != p.self {
			continue
		}
		number++
		keys[i] = t.find(p.keys[i].stored)
		keys[i].Fetch = number
	}
	return keys
}

// find returns the table's key, which is there at least until the entry ends.
func (t *lockTable) find(stored []byte) *lockedKey {
	k := t.keys[string(stored)]
	if k == nil {
		if last := len(t.spare) - 1; last >= 0 {
			k, t.spare = t.spare[last], t.spare[:last]
		} else {
			k = new(lockedKey)
		}
		k.Key = append(k.Key, stored...)
		t.keys[k.name()] = k
	}
	t.touch(k)
	return k
}

func (t *lockTable) remove(k *lockedKey) {
	delete(t.keys, k.name())
	if len(t.spare) < maxSpareKeys && cap(k.Key) <= maxSpareKeySize {
		*k = lockedKey{Cell: exec.Cell{Key: k.Key[:0]}}
		t.spare = append(t.spare, k)
	}
}

func (t *lockTable) isHeldExclusively(stored []byte) bool {
	k := t.keys[string(stored)]
	return k != nil && k.holders > 0 && k.exclusive
}

// CellOf implements exec.CellTable.
func (t *lockTable) CellOf(stored []byte) *exec.Cell { return &t.find(stored).Cell }

func (t *lockTable) touch(k *lockedKey) {
	if !k.touched {
		k.touched = true
		t.touched = append(t.touched, k)
	}
}

// bind points the keys of o at those that enter returned for its plan.
func (o *lockOwner) bind(keys []*lockedKey) {
	for i := range o.keys {
		o.keys[i].lock = keys[o.keys[i].planSlot]
	}
}

// request asks for all the locks of o, which is bound.
func (t *lockTable) request(o *lockOwner) {
	assert(o.number == 0, "an owner requests its locks once")
	t.numbered++
	o.number = t.numbered
	t.requestRanges(o)
	o.previous = t.last
	if t.last != nil {
		t.last.next = o
	} else {
		t.first = o
	}
	t.last = o
	t.waiting += len(o.txns)
	for i := range o.keys {
		k := o.keys[i].lock
		if k == nil {
			continue
		}
		if o.keys[i].access.Has(program.Reads) {
			k.wanted++
		}
		if exclusive := o.keys[i].access.Has(program.Writes); k.isFree(exclusive) {
			k.acquire(o, exclusive)
		} else {
			k.queue = append(k.queue, lockRequest{owner: o, exclusive: exclusive})
			o.blocked++
		}
	}
	if o.blocked == 0 {
		t.ready = append(t.ready, o)
	}
}

// nextReady returns an owner that has just got all its locks, or nil.
func (t *lockTable) nextReady() *lockOwner {
	if len(t.ready) == 0 {
		return nil
	}
	o := t.ready[0]
	t.ready[0] = nil
	t.ready = t.ready[1:]
	assert(o.blocked == 0 && !o.active, "an owner is ready once, when it has all its locks")
	o.active = true
	for i := range o.keys {
		if k := o.keys[i].lock; k != nil {
			t.touch(k)
			if o.keys[i].access.Has(program.Reads) {
				k.wanted--
			}
		}
	}
	return o
}

// release gives up the locks of o, which has run.
func (t *lockTable) release(o *lockOwner) {
	assert(o.active, "only an owner that holds its locks releases them")
	o.active = false
	if o.previous != nil {
		o.previous.next = o.next
	} else {
		t.first = o.next
	}
	if o.next != nil {
		o.next.previous = o.previous
	} else {
		t.last = o.previous
	}
	t.releaseRanges(o)
	o.previous, o.next = nil, nil
	t.waiting -= len(o.txns)
	for i := range o.keys {
		if k := o.keys[i].lock; k != nil {
			assert(k.holders > 0, "a lock that is released has a holder")
			k.holders--
			t.touch(k)
			t.grant(k)
		}
	}
}

// grant gives the lock to as many of the first in its queue as can share it.
func (t *lockTable) grant(k *lockedKey) {
	for len(k.queue) > 0 && k.admits(k.queue[0].exclusive) {
		next := k.queue[0]
		k.queue[0] = lockRequest{}
		k.queue = k.queue[1:]
		k.acquire(next.owner, next.exclusive)
		t.unblock(next.owner)
	}
}

func (t *lockTable) unblock(o *lockOwner) {
	assert(o.blocked > 0, "only a blocked owner is granted a lock")
	o.blocked--
	if o.blocked == 0 {
		t.ready = append(t.ready, o)
	}
}

// loadWanted takes from the entry's storage what waiting owners will need.
func (t *lockTable) loadWanted(x *exec.Executor) {
	loaded := 0
	for _, k := range t.touched {
		if k.wanted > 0 && k.Fetch > 0 && loaded < maxHeldBytes {
			x.Load(&k.Cell)
			loaded += len(k.Value.Data)
		}
	}
}

// endEntry drops the keys that nobody locks, and makes the others independent
// of the entry's memory.
func (t *lockTable) endEntry() {
	for _, k := range t.touched {
		t.held -= k.held
		k.touched, k.Fetch, k.held = false, 0, 0
		switch {
		case k.holders == 0:
			assert(len(k.queue) == 0 && k.wanted == 0, "nobody waits for a lock that has no holder")
			t.remove(k)
		case k.wanted > 0 && t.held+len(k.Value.Data) <= maxHeldBytes:
			k.Value.Data, k.held = bytes.Clone(k.Value.Data), len(k.Value.Data)
			t.held += k.held
		default:
			k.Value, k.Loaded = lsm.Value{}, false
		}
	}
	clear(t.touched)
	t.touched = t.touched[:0]
	assert(len(t.ready) == 0, "every ready owner acts before the entry ends")
	if t.first == nil {
		assert(t.waiting == 0 && t.held == 0 && len(t.keys) == 0 && len(t.ranged) == 0, "a table without owners is empty")
	} else {
		assert(t.first.active, "the first owner waits for no lock")
	}
}
