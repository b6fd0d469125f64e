package raftlog

import (
	"errors"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/ordaindb/ordain/internal/platform/fault"
	"github.com/ordaindb/ordain/wal"
)

// Log is a node's WAL, shared by its groups.
type Log struct {
	wal *wal.Log
	dir string

	mu sync.Mutex
	// recovered has the histories that no Group has taken yet. Until Discard,
	// they hold truncation back.
	recovered map[Replica]*History
	// needs has the lowest position that each open Group must find again.
	needs map[*Group]wal.Position

	// appended is the position of a record that was appended last, or nearly so.
	appended atomic.Uint64
	// Tick waits for awaited to become durable, and has for late ticks.
	awaited wal.Position
	late    int
}

// Read passes every record of the WAL in dir to visit, and changes nothing. It
// refuses what wal.Open would. The error matches fs.ErrNotExist if there is no WAL.
func Read(dir string, o wal.Options, visit func(*Record, wal.Position)) error {
	report, err := wal.Inspect(dir, o, wal.Visitor{Batch: func(_ wal.BatchInfo, records []wal.Record) error {
		for _, stored := range records {
			r, err := decodeStored(dir, stored)
			if err != nil {
				return err
			}
			visit(&r, stored.Position)
		}
		return nil
	}})
	if err == nil && report.Corruption != nil {
		return report.Corruption
	}
	return err
}

// Open opens or makes the WAL in dir, all of whose records were added to h. The
// Log takes the histories over.
func (h *Histories) Open(dir string, o wal.Options) (*Log, error) {
	w, err := wal.Open(dir, o)
	if err != nil {
		return nil, err
	}
	if end := w.Stats().Durable; h.last != 0 && end != h.last {
		cause := fmt.Sprintf("the log ended at record %d when it was first read, and then at %d", h.last, end)
		return nil, errors.Join(&fault.Corruption{File: dir, Cause: cause}, w.Close())
	}
	return &Log{wal: w, dir: dir, recovered: h.byReplica, needs: map[*Group]wal.Position{}}, nil
}

func decodeStored(dir string, stored wal.Record) (Record, error) {
	r, err := DecodeRecord(stored.Data)
	if err != nil {
		return r, fault.In(dir, fmt.Sprintf("record %d", stored.Position), err)
	}
	return r, nil
}

// Has reports whether the WAL held a record of r when it was opened, and no
// Group has taken it.
func (l *Log) Has(r Replica) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.recovered[r] != nil
}

// Discard gives up the records of the replicas that were not opened.
func (l *Log) Discard() {
	l.mu.Lock()
	defer l.mu.Unlock()
	clear(l.recovered)
}

// Stats returns the WAL's figures.
func (l *Log) Stats() wal.Stats { return l.wal.Stats() }

// Tick moves time on, and returns a number of ticks for which some record has
// been waiting for the disk. It is for one caller at a time.
func (l *Log) Tick() (late int) {
	if l.Stats().Durable < l.awaited {
		l.late++
	} else {
		l.awaited, l.late = wal.Position(l.appended.Load()), 0
	}
	return l.late
}

// Close closes the WAL. The groups must have stopped.
func (l *Log) Close() error { return l.wal.Close() }

// take hands a replica's history to its Group, which holds all of the WAL
// until it says otherwise.
func (l *Log) take(g *Group) History {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.needs[g] = 0
	h := l.recovered[g.config.Replica]
	if h == nil {
		return History{}
	}
	delete(l.recovered, g.config.Replica)
	return *h
}

// need records that g needs nothing below position, and truncates the WAL.
func (l *Log) need(g *Group, position wal.Position) {
	l.mu.Lock()
	l.needs[g] = position
	for _, p := range l.needs {
		position = min(position, p)
	}
	unclaimed := len(l.recovered) > 0
	l.mu.Unlock()
	if !unclaimed {
		l.wal.Truncate(position)
	}
}

// Forget gives up the records of a stopped group whose replica is deleted.
func (l *Log) Forget(g *Group) {
	l.mu.Lock()
	defer l.mu.Unlock()
	delete(l.needs, g)
}
