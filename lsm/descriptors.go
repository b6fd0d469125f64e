package lsm

import (
	"container/list"
	"sync"

	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/internal/platform/vfs"
)

// descriptors bounds the tables that are open for reading. A descriptor is
// held for one read or one batch, never by an idle iterator.
type descriptors struct {
	mu    sync.Mutex
	limit int
	open  int
	// idle holds the open tables that nobody reads, least recently used first.
	idle     list.List
	released signal
}

// descriptor is a table's open file, guarded by descriptors.mu.
type descriptor struct {
	file  vfs.File
	users int
	idle  *list.Element
}

// descriptorUse is a store's part in descriptors, guarded by descriptors.mu.
type descriptorUse struct {
	busy   int
	closed bool
}

// signal wakes the waiters for a condition. Its owner's mutex guards it.
type signal struct{ c chan struct{} }

func (g *signal) next() <-chan struct{} {
	if g.c == nil {
		g.c = make(chan struct{})
	}
	return g.c
}

func (g *signal) raise() {
	if g.c != nil {
		close(g.c)
		g.c = nil
	}
}

// acquire returns t's file, to be given back with release. If every descriptor
// is in use, or the process has none left, it waits, or returns nil if wait is
// false. A caller that holds a descriptor must not wait.
func (d *descriptors) acquire(t *table, wait bool) (vfs.File, error) {
	use := &t.store.descriptors
	d.mu.Lock()
	defer d.mu.Unlock()
	for !use.closed && t.file == nil && d.open >= d.limit {
		switch {
		case d.idle.Len() > 0:
			d.closeIdle(d.idle.Front().Value.(*table))
		case wait:
			d.await(t.store)
		default:
			return nil, nil
		}
	}
	if use.closed {
		return nil, ErrClosed
	}
	use.busy++
	t.users++
	if t.idle != nil {
		d.idle.Remove(t.idle)
		t.idle = nil
	}
	if t.file == nil {
		if err := d.openFile(t, wait); err != nil {
			d.leave(t)
			if !wait && fault.IsShortage(err) {
				return nil, nil
			}
			return nil, err
		}
	}
	return t.file, nil
}

func (d *descriptors) openFile(t *table, wait bool) error {
	mode := vfs.Random
	if !wait {
		mode |= vfs.NoWait
	}
	d.open++
	d.mu.Unlock()
	file, err := t.store.fs.Open(t.path(), mode)
	d.mu.Lock()
	switch {
	case err != nil:
		d.open--
	case t.file != nil:
		d.closeFile(file)
	default:
		t.file = file
	}
	return err
}

func (d *descriptors) release(t *table) {
	d.mu.Lock()
	d.leave(t)
	d.mu.Unlock()
}

func (d *descriptors) leave(t *table) {
	t.store.descriptors.busy--
	if t.users--; t.users == 0 && t.file != nil {
		t.idle = d.idle.PushBack(t)
	}
	d.released.raise()
}

// forget closes the file of a table that nobody reads any more.
func (d *descriptors) forget(t *table) {
	d.mu.Lock()
	if t.idle != nil {
		d.closeIdle(t)
	}
	d.mu.Unlock()
}

// evict closes the file that has been idle for longest, and reports whether there was one.
func (d *descriptors) evict() bool {
	d.mu.Lock()
	defer d.mu.Unlock()
	oldest := d.idle.Front()
	if oldest != nil {
		d.closeIdle(oldest.Value.(*table))
	}
	return oldest != nil
}

// closeStore waits for s's reads, closes its files and refuses further ones.
func (d *descriptors) closeStore(s *Store) {
	d.mu.Lock()
	defer d.mu.Unlock()
	s.descriptors.closed = true
	for s.descriptors.busy > 0 {
		d.await(s)
	}
	var open []*table
	for e := d.idle.Front(); e != nil; e = e.Next() {
		if t := e.Value.(*table); t.store == s {
			open = append(open, t)
		}
	}
	for _, t := range open {
		if t.idle != nil {
			d.closeIdle(t)
		}
	}
	for s.descriptors.busy > 0 {
		d.await(s)
	}
}

// await, closeIdle and closeFile let go of the mutex for a while.
func (d *descriptors) await(s *Store) {
	released := d.released.next()
	d.mu.Unlock()
	s.runtime.Await(released, nil)
	d.mu.Lock()
}

func (d *descriptors) closeIdle(t *table) {
	file := t.file
	d.idle.Remove(t.idle)
	t.file, t.idle = nil, nil
	t.store.descriptors.busy++
	d.closeFile(file)
	t.store.descriptors.busy--
}

func (d *descriptors) closeFile(file vfs.File) {
	d.mu.Unlock()
	_ = file.Close() // It was only read, so nothing can be lost.
	d.mu.Lock()
	d.open--
	d.released.raise()
}
