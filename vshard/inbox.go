package vshard

import (
	"sync"

	"github.com/ordaindb/ordain/calvin"
)

// maxSpareBytes is the largest buffer of requests that is kept for reuse.
const maxSpareBytes = 256 << 10

// inbox holds the requests that wait for an epoch. It is safe for concurrent use.
type inbox struct {
	// capacity is the size beyond which it takes no more.
	capacity int

	mu sync.Mutex
	// epochs is a queue whose last element is open.
	epochs []epoch
	bytes  int
	// wakeAt is the size of the open epoch at which the Raft actor wants to know.
	wakeAt int
	spare  []byte
}

// epoch is the encoded requests for one entry.
type epoch struct {
	requests []byte
	count    int
}

func (e *epoch) hasCapacity(size int) bool {
	return e.count < calvin.MaxEpochRequests && len(e.requests)+size <= calvin.MaxEpochBytes
}

// add puts a request in the open epoch, if there is room. wake says that an epoch
// has become ready to close.
func (in *inbox) add(request *calvin.Request) (added, wake bool) {
	size := len(request.Code) + len(request.Tenant) + len(request.DedupKey) + 32
	in.mu.Lock()
	if in.bytes > in.capacity {
		in.mu.Unlock()
		return false, false
	}
	last := len(in.epochs) - 1
	full := last >= 0 && !in.epochs[last].hasCapacity(size)
	if last < 0 || full {
		in.epochs, in.spare = append(in.epochs, epoch{requests: in.spare}), nil
		last++
	}
	open := &in.epochs[last]
	in.bytes -= len(open.requests)
	open.requests = request.AppendTo(open.requests)
	in.bytes += len(open.requests)
	open.count++
	wake = full || open.count == in.wakeAt
	in.mu.Unlock()
	return true, wake
}

// take closes the first epoch if it is full or has at least that many
// requests. Otherwise add tells when it has.
func (in *inbox) take(atLeast int) (e epoch) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.wakeAt = atLeast
	if len(in.epochs) > 1 || len(in.epochs) == 1 && in.epochs[0].count >= atLeast {
		e = in.epochs[0]
		n := copy(in.epochs, in.epochs[1:])
		in.epochs[n], in.epochs = epoch{}, in.epochs[:n]
		in.bytes -= len(e.requests)
	}
	return e
}

func (in *inbox) waiting() (count int) {
	in.mu.Lock()
	defer in.mu.Unlock()
	for _, e := range in.epochs {
		count += e.count
	}
	return count
}

func (in *inbox) recycle(buffer []byte) {
	if buffer != nil && cap(buffer) <= maxSpareBytes {
		in.mu.Lock()
		in.spare = buffer[:0]
		in.mu.Unlock()
	}
}

func (in *inbox) size() int {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.bytes
}
