package lsm

import (
	"sync/atomic"
	"unsafe"
)

// Finding a key in a large memtable waits for memory three times in a row: for
// its slot, its node and its record. These functions touch each of those for
// many keys in one tight loop, so that the waits overlap. They use atomic loads
// because the compiler would drop plain ones.

// warmKeys is few enough for the processor to keep their pages' addresses.
const warmKeys = 64

func (m *memtable) warmNodes(keys []prefetchKey) {
	table := m.slots.Load()
	if table == nil {
		return
	}
	slots, mask := *table, len(*table)-1
	for i := range keys {
		slots[int(keys[i].hash)&mask].Load()
	}
	var nodes [warmKeys]ref
	for i := range keys {
		slot := slots[int(keys[i].hash)&mask].Load()
		for at := keys[i].hash + 1; slot != 0 && uint32(slot>>32) != keys[i].hash; at++ {
			slot = slots[int(at)&mask].Load()
		}
		nodes[i] = ref(slot)
	}
	for i, n := range nodes[:len(keys)] {
		if n != 0 {
			m.touch(n, nodeSize+len(keys[i].key))
		}
	}
}

// warmFrom touches the newest records of the keys from number first on, and
// returns the number at which it stopped.
func (p *Prefetch) warmFrom(first int, m *memtable) int {
	keys := p.keys[first:min(first+warmKeys, len(p.keys))]
	var records [warmKeys]ref
	for i := range keys {
		if n := keys[i].node; n != 0 {
			records[i] = m.node(n).newest.Load()
		}
	}
	for _, r := range records[:len(keys)] {
		if r != 0 {
			m.touch(r, recordSize)
		}
	}
	return first + len(keys)
}

// touch loads the word at r and the one that many bytes further on, which may
// be in the next cache line.
func (a *arena) touch(r ref, further int) {
	b := a.at(r)
	atomic.LoadUint32((*uint32)(unsafe.Pointer(&b[0])))
	atomic.LoadUint32((*uint32)(unsafe.Pointer(&b[min(further, len(b)-4)&^3])))
}
