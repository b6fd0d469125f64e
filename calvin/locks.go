package calvin

import (
	"bytes"
	"unsafe"

	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/lsm"
)

// maxHeldBytes bounds the values kept for units that wait for a lock. The rest
// is read again when they run, with the same result.
const maxHeldBytes = 16 << 20

// These bound the memory of the keys that a table keeps for reuse.
const maxSpareKeys, maxSpareKeySize = 1 << 10, 128

// lockTable grants shared and exclusive locks on keys in the order in which
// they were requested. span.go adds those on ranges.
type lockTable struct {
	keys map[string]*lockedKey
	// first and last are the ends of the list of units.
	first, last *unit
	numbered    uint64
	// ranged lists the units that have spans, in order.
	ranged []*unit
	// waiting counts the transactions in those units.
	waiting int
	// ready lists the units that got their last lock and have not yet acted on it.
	ready []*unit
	// touched lists the keys used by the current entry.
	touched []*lockedKey
	held    int
	// spare has keys that have left the table.
	spare []*lockedKey
}

// lockedKey is a key in the table. It carries the key's value from the entry
// that fetched it to the entry in which a waiting unit runs.
type lockedKey struct {
	cell
	// holders share the lock unless exclusive is set.
	holders   int
	exclusive bool
	queue     []lockRequest
	// wanted counts the units that will read the value once they have all
	// their locks.
	wanted  int
	held    int
	touched bool
}

type lockRequest struct {
	unit      *unit
	exclusive bool
}

// name shares the key's bytes, which do not change while it is in the table.
func (k *lockedKey) name() string { return unsafe.String(unsafe.SliceData(k.key), len(k.key)) }

func (k *lockedKey) admits(exclusive bool) bool {
	return k.holders == 0 || !exclusive && !k.exclusive
}

func (k *lockedKey) isFree(exclusive bool) bool { return len(k.queue) == 0 && k.admits(exclusive) }

// enter returns the table's key for each of the plan's, or nil for a key of
// another vShard.
func (t *lockTable) enter(p *Plan) []*lockedKey {
	keys, number := make([]*lockedKey, len(p.keys)), int32(0)
	for i := range p.keys {
		if p.keys[i].owner != p.self {
			continue
		}
		number++
		keys[i] = t.find(p.keys[i].stored)
		keys[i].fetch = number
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
		k.key = append(k.key, stored...)
		t.keys[k.name()] = k
	}
	t.touch(k)
	return k
}

func (t *lockTable) remove(k *lockedKey) {
	delete(t.keys, k.name())
	if len(t.spare) < maxSpareKeys && cap(k.key) <= maxSpareKeySize {
		*k = lockedKey{cell: cell{key: k.key[:0]}}
		t.spare = append(t.spare, k)
	}
}

func (t *lockTable) cellOf(stored []byte) *cell { return &t.find(stored).cell }

func (t *lockTable) touch(k *lockedKey) {
	if !k.touched {
		k.touched = true
		t.touched = append(t.touched, k)
	}
}

// bind points the keys of u at those that enter returned for its plan.
func (u *unit) bind(keys []*lockedKey) {
	for i := range u.keys {
		u.keys[i].lock = keys[u.keys[i].planSlot]
	}
}

// request asks for all the locks of u, which is bound.
func (t *lockTable) request(u *unit) {
	t.requestRanges(u)
	if u.previous = t.last; t.last != nil {
		t.last.next = u
	} else {
		t.first = u
	}
	t.last = u
	t.waiting += len(u.txns)
	for i := range u.keys {
		k := u.keys[i].lock
		if k == nil {
			continue
		}
		if u.keys[i].access&program.Reads != 0 {
			k.wanted++
		}
		if exclusive := u.keys[i].access&program.Writes != 0; k.isFree(exclusive) {
			k.holders, k.exclusive = k.holders+1, exclusive
		} else {
			k.queue = append(k.queue, lockRequest{unit: u, exclusive: exclusive})
			u.blocked++
		}
	}
	if u.blocked == 0 {
		t.ready = append(t.ready, u)
	}
}

// nextReady returns a unit that has just got all its locks, or nil.
func (t *lockTable) nextReady() *unit {
	if len(t.ready) == 0 {
		return nil
	}
	u := t.ready[0]
	t.ready[0] = nil
	t.ready = t.ready[1:]
	for i := range u.keys {
		if k := u.keys[i].lock; k != nil {
			t.touch(k)
			if u.keys[i].access&program.Reads != 0 {
				k.wanted--
			}
		}
	}
	return u
}

// release gives up the locks of u, which has run.
func (t *lockTable) release(u *unit) {
	if u.previous != nil {
		u.previous.next = u.next
	} else {
		t.first = u.next
	}
	if u.next != nil {
		u.next.previous = u.previous
	} else {
		t.last = u.previous
	}
	t.releaseRanges(u)
	u.previous, u.next = nil, nil
	t.waiting -= len(u.txns)
	for i := range u.keys {
		if k := u.keys[i].lock; k != nil {
			k.holders--
			t.touch(k)
			t.grant(k)
		}
	}
}

func (t *lockTable) grant(k *lockedKey) {
	for len(k.queue) > 0 && k.admits(k.queue[0].exclusive) {
		next := k.queue[0]
		k.queue[0] = lockRequest{}
		k.queue = k.queue[1:]
		k.holders, k.exclusive = k.holders+1, next.exclusive
		t.unblock(next.unit)
	}
}

func (t *lockTable) unblock(u *unit) {
	if u.blocked--; u.blocked == 0 {
		t.ready = append(t.ready, u)
	}
}

// loadWanted takes from the entry's storage what waiting units will need.
func (t *lockTable) loadWanted(x *executor) {
	loaded := 0
	for _, k := range t.touched {
		if k.wanted > 0 && k.fetch > 0 && loaded < maxHeldBytes {
			x.load(&k.cell)
			loaded += len(k.value.Data)
		}
	}
}

// endEntry drops the keys that nobody locks, and makes the others independent
// of the entry's memory.
func (t *lockTable) endEntry() {
	for _, k := range t.touched {
		t.held -= k.held
		k.touched, k.fetch, k.held = false, 0, 0
		switch {
		case k.holders == 0:
			t.remove(k)
		case k.wanted > 0 && t.held+len(k.value.Data) <= maxHeldBytes:
			k.value.Data, k.held = bytes.Clone(k.value.Data), len(k.value.Data)
			t.held += k.held
		default:
			k.value, k.loaded = lsm.Value{}, false
		}
	}
	clear(t.touched)
	t.touched = t.touched[:0]
}
