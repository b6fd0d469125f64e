package uring

import (
	"errors"
	"fmt"
	"runtime"
	"sync/atomic"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

const (
	// depth is the most requests that one ring has in flight.
	depth = 64
	// maxTransfer keeps a length within a completion's signed 32 bits.
	maxTransfer = 1 << 30
	// retryPause is the wait before the kernel is asked again after a refusal.
	retryPause = 200 * time.Microsecond
)

// Op is what a Request does.
type Op uint8

// The operations.
const (
	nop Op = iota
	// Read is pread.
	Read
	// Write is pwrite.
	Write
	// WriteSync is pwritev2 with RWF_DSYNC.
	WriteSync
	// Sync is fdatasync.
	Sync
)

// Request is one operation. N and Err are its outcome, as the system call of
// the same name would give it: the transfer may be short, or fail with EINTR.
type Request struct {
	Op  Op
	FD  int
	Buf []byte
	Off int64
	N   int
	Err error
}

var errNotSubmitted = errors.New("io_uring_enter")

// NotStarted reports whether the request failed in the ring, and never reached
// its file. The kernel cancels one for which it cannot start a worker thread,
// as at a limit on tasks. Nothing else here cancels a request.
func (q *Request) NotStarted() bool {
	if q.Err == nil {
		return false
	}
	return errors.Is(q.Err, unix.ECANCELED) || errors.Is(q.Err, unix.EAGAIN) || errors.Is(q.Err, errNotSubmitted)
}

type ring struct {
	fd                             int
	rings, entries                 []byte
	sqHead, sqTail, cqHead, cqTail *atomic.Uint32
	sq                             []submission
	cq                             []completion
	pinner                         runtime.Pinner
}

func newRing() (*ring, error) {
	var p setupParams
	fd, _, errno := unix.Syscall(unix.SYS_IO_URING_SETUP, depth, uintptr(unsafe.Pointer(&p)), 0)
	if errno != 0 {
		return nil, fmt.Errorf("io_uring_setup: %w%s", errno, usualCause(errno))
	}
	r := &ring{fd: int(fd)}
	if err := r.mapQueues(&p); err != nil {
		return nil, errors.Join(err, r.close())
	}
	return r, nil
}

func usualCause(errno unix.Errno) string {
	switch errno {
	case unix.EPERM, unix.EACCES:
		return " (forbidden by a seccomp filter, a security module or kernel.io_uring_disabled)"
	case unix.ENOSYS:
		return " (absent from this kernel, or hidden by a seccomp filter)"
	case unix.ENOMEM:
		return " (the locked-memory limit, ulimit -l, may be too low)"
	}
	return ""
}

func (r *ring) mapQueues(p *setupParams) (err error) {
	const needed = featureSingleMmap | featureCurrentPosition
	if p.features&needed != needed {
		return errors.New("io_uring lacks read and write before Linux 5.6")
	}
	const access, sharing = unix.PROT_READ | unix.PROT_WRITE, unix.MAP_SHARED | unix.MAP_POPULATE
	size := max(p.sq.array+p.sqEntries*4, p.cq.cqes+p.cqEntries*uint32(unsafe.Sizeof(completion{})))
	if r.rings, err = unix.Mmap(r.fd, offsetRings, int(size), access, sharing); err != nil {
		return fmt.Errorf("map io_uring queues: %w", err)
	}
	size = p.sqEntries * uint32(unsafe.Sizeof(submission{}))
	if r.entries, err = unix.Mmap(r.fd, offsetEntries, int(size), access, sharing); err != nil {
		return fmt.Errorf("map io_uring entries: %w", err)
	}
	at := func(offset uint32) unsafe.Pointer { return unsafe.Pointer(&r.rings[offset]) }
	r.sqHead, r.sqTail = (*atomic.Uint32)(at(p.sq.head)), (*atomic.Uint32)(at(p.sq.tail))
	r.cqHead, r.cqTail = (*atomic.Uint32)(at(p.cq.head)), (*atomic.Uint32)(at(p.cq.tail))
	r.sq = unsafe.Slice((*submission)(unsafe.Pointer(&r.entries[0])), p.sqEntries)
	r.cq = unsafe.Slice((*completion)(at(p.cq.cqes)), p.cqEntries)
	order := unsafe.Slice((*uint32)(at(p.sq.array)), p.sqEntries)
	for i := range order {
		order[i] = uint32(i)
	}
	return nil
}

func (r *ring) close() error {
	var err error
	for _, mapping := range [][]byte{r.rings, r.entries} {
		if mapping != nil {
			err = errors.Join(err, unix.Munmap(mapping))
		}
	}
	return errors.Join(err, unix.Close(r.fd))
}

// run performs the requests, and returns only when the kernel holds none of them.
func (r *ring) run(requests []Request) {
	runtime.LockOSThread()
	queued, finished := 0, 0
	for finished < len(requests) {
		for ; queued < len(requests) && queued-finished < depth; queued++ {
			r.push(&requests[queued], queued)
		}
		wait := queued - finished
		if queued < len(requests) {
			wait = depth / 2 // Top the queue up before the disk runs dry.
		}
		unsent := r.sqTail.Load() - r.sqHead.Load()
		switch errno := enter(r.fd, unsent, uint32(wait)); errno {
		case 0, unix.EINTR:
		default:
			// Fail what the kernel has not taken. What it has taken completes
			// without our help, so the loop goes on as a poll.
			unsent := int(r.sqTail.Load() - r.sqHead.Load())
			r.sqTail.Store(r.sqHead.Load())
			for i := queued - unsent; i < len(requests); i++ {
				requests[i].N, requests[i].Err = 0, fmt.Errorf("%w: %w%s", errNotSubmitted, errno, usualCause(errno))
			}
			queued -= unsent
			requests = requests[:queued]
			time.Sleep(retryPause)
		}
		finished += r.reap(requests)
	}
	r.pinner.Unpin()
	runtime.UnlockOSThread()
}

func enter(fd int, submit, wait uint32) unix.Errno {
	_, _, errno := unix.Syscall6(unix.SYS_IO_URING_ENTER, uintptr(fd), uintptr(submit), uintptr(wait), enterGetEvents, 0, 0)
	return errno
}

func (r *ring) push(q *Request, index int) {
	s := submission{fd: int32(q.FD), offset: uint64(q.Off), userData: uint64(index)}
	switch q.Op {
	case nop:
		s.opcode = opNop
	case Read:
		s.opcode = opRead
	case Write:
		s.opcode = opWrite
	case WriteSync:
		s.opcode, s.opFlags = opWrite, unix.RWF_DSYNC
	case Sync:
		s.opcode, s.opFlags = opFsync, fsyncDataOnly
	}
	if len(q.Buf) > 0 {
		r.pinner.Pin(&q.Buf[0])
		s.address = uint64(uintptr(unsafe.Pointer(&q.Buf[0])))
		s.length = uint32(min(len(q.Buf), maxTransfer))
	}
	tail := r.sqTail.Load()
	r.sq[tail%uint32(len(r.sq))] = s
	r.sqTail.Store(tail + 1)
}

// reap stores the outcomes that have arrived, and returns their number.
func (r *ring) reap(requests []Request) int {
	head, tail := r.cqHead.Load(), r.cqTail.Load()
	for i := head; i != tail; i++ {
		c := r.cq[i%uint32(len(r.cq))]
		q := &requests[c.userData]
		q.N, q.Err = int(c.result), nil
		if c.result < 0 {
			q.N, q.Err = 0, unix.Errno(-c.result)
		}
	}
	r.cqHead.Store(tail)
	return int(tail - head)
}
