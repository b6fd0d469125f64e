package vshard

import (
	"bytes"
	"errors"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/platform/sched"
	"github.com/ordaindb/ordain/lsm"
)

const (
	// A page of a survey ends at surveyRows or surveyBytes.
	surveyRows  = 4096
	surveyBytes = 1 << 20
	// surveyPagesPerTick keeps surveys to a few percent of a core.
	surveyPagesPerTick = 4
)

// expiries finds out when the next value expires. A snapshot needs a tick of the
// clock, which is a synced write, only if one has expired since the last entry.
// The scheduler knows just the first and the last expiry, so once the first has
// passed, a survey reads the store for the next. Each tick that a read causes
// pays for one page.
type expiries struct {
	machine machine
	store   *lsm.Store
	runtime sched.Runtime
	// actor owns the machine and the survey.
	actor *sched.Actor
	// surveyed is called there whenever the survey may have changed soonest.
	surveyed func()

	// survey is nil before the first.
	survey *survey
	// pages counts those since the last Tick.
	pages int
}

type survey struct {
	// next is the key to go on from.
	next []byte
	// soonest is the soonest expiry found so far, or 0.
	soonest        uint64
	reading, ended bool
}

// soonest returns a time before which no live value expires, or 0 for never.
func (e *expiries) soonest() uint64 {
	first, s := e.machine.NextExpiry(), e.survey
	if first == 0 || first > e.machine.Clock() || s == nil || !s.ended {
		return first
	}
	return calvin.Sooner(s.soonest, e.machine.SoonestWritten())
}

// readPage reads one more page, if soonest has passed.
func (e *expiries) readPage() {
	soonest := e.soonest()
	isKnown := soonest == 0 || soonest > e.machine.Clock()
	isReading := e.survey != nil && e.survey.reading
	if isKnown || isReading || e.pages == surveyPagesPerTick {
		return
	}
	if e.survey == nil || e.survey.ended {
		e.survey = &survey{}
		e.machine.ForgetWritten()
	}
	e.pages++
	s, clock := e.survey, e.machine.Clock()
	s.reading = true
	e.runtime.Go(func() {
		found, next, err := surveyPage(e.store, s.next, clock)
		e.actor.Post(func() {
			s.reading = false
			if err == nil {
				s.soonest, s.next, s.ended = calvin.Sooner(s.soonest, found), next, next == nil
			}
			e.surveyed()
		})
	})
}

// surveyPage returns the soonest expiry among a page of the users' values, and
// the first key of the next page, or nil.
func surveyPage(store *lsm.Store, from []byte, at uint64) (soonest uint64, next []byte, err error) {
	it, err := store.NewIterator(lsm.IterOptions{Lower: from, At: at})
	if err != nil {
		return 0, nil, err
	}
	for rows, size := 0, 0; it.Next(); rows++ {
		if rows == surveyRows || size >= surveyBytes {
			next = bytes.Clone(it.Key())
			break
		}
		v := it.Value()
		if _, _, isDedupEntry, _ := keyspace.Split(it.Key()); !isDedupEntry {
			soonest = calvin.Sooner(soonest, v.Expires)
		}
		size += len(it.Key()) + len(v.Data)
	}
	return soonest, next, errors.Join(it.Err(), it.Close())
}
