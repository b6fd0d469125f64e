package uring

import (
	"errors"
	"io/fs"
	"sync"
)

// maxRings bounds the calls that are in the kernel at once. Further ones wait.
const maxRings = 32

// Pool is a set of rings that grows on demand. It is safe for concurrent use.
type Pool struct {
	mu       sync.Mutex
	returned sync.Cond
	idle     []*ring
	count    int
	closed   bool
}

// NewPool sets up a first ring and tries it. The error says why io_uring
// cannot be used in this process.
func NewPool() (*Pool, error) {
	r, err := newRing()
	if err != nil {
		return nil, err
	}
	probe := []Request{{Op: nop}}
	if r.run(probe); probe[0].Err != nil {
		return nil, errors.Join(probe[0].Err, r.close())
	}
	p := &Pool{idle: []*ring{r}, count: 1}
	p.returned.L = &p.mu
	return p, nil
}

// Do performs the requests, in no particular order, and sets the outcome of each.
func (p *Pool) Do(requests []Request) {
	r := p.take()
	if r == nil {
		for i := range requests {
			requests[i].N, requests[i].Err = 0, fs.ErrClosed
		}
		return
	}
	r.run(requests)
	p.mu.Lock()
	p.idle = append(p.idle, r)
	p.mu.Unlock()
	p.returned.Signal()
}

// take returns nil once the pool is closed.
func (p *Pool) take() *ring {
	p.mu.Lock()
	defer p.mu.Unlock()
	for !p.closed {
		if last := len(p.idle) - 1; last >= 0 {
			r := p.idle[last]
			p.idle = p.idle[:last]
			return r
		}
		// A limit on memory or descriptors may refuse another ring. The
		// ones that exist can still do all the work.
		if p.count < maxRings {
			if r, err := newRing(); err == nil {
				p.count++
				return r
			}
		}
		p.returned.Wait()
	}
	return nil
}

// Close waits for the calls in progress and releases the rings. Later
// requests fail with fs.ErrClosed.
func (p *Pool) Close() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return nil
	}
	p.closed = true
	p.returned.Broadcast()
	for len(p.idle) < p.count {
		p.returned.Wait()
	}
	var err error
	for _, r := range p.idle {
		err = errors.Join(err, r.close())
	}
	p.idle = nil
	return err
}
