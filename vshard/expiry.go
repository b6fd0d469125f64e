package vshard

import (
	"bytes"
	"errors"

	"github.com/ordaindb/ordain/calvin"
	"github.com/ordaindb/ordain/internal/engine/keyspace"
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

// soonestExpiry returns a time before which no live value expires, or 0 for never.
func (r *Replica) soonestExpiry() uint64 {
	first, s := r.scheduler.NextExpiry(), r.expiries.survey
	if first == 0 || first > r.scheduler.Clock() || s == nil || !s.ended {
		return first
	}
	return calvin.Sooner(s.soonest, r.scheduler.SoonestWritten())
}

// surveyExpiries reads one more page, if soonestExpiry has passed.
func (r *Replica) surveyExpiries() {
	e, soonest := &r.expiries, r.soonestExpiry()
	isKnown := soonest == 0 || soonest > r.scheduler.Clock()
	if isKnown || e.pages == surveyPagesPerTick || e.survey != nil && e.survey.reading {
		return
	}
	if e.survey == nil || e.survey.ended {
		e.survey = &survey{}
		r.scheduler.ForgetWritten()
	}
	e.pages++
	s, clock := e.survey, r.scheduler.Clock()
	s.reading = true
	r.config.Runtime.Go(func() {
		found, next, err := surveyPage(r.store, s.next, clock)
		r.do(func() {
			s.reading = false
			if err == nil {
				s.soonest, s.next, s.ended = calvin.Sooner(s.soonest, found), next, next == nil
			}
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
		if _, _, isRecord, _ := keyspace.Split(it.Key()); !isRecord {
			soonest = calvin.Sooner(soonest, v.Expires)
		}
		size += len(it.Key()) + len(v.Data)
	}
	return soonest, next, errors.Join(it.Err(), it.Close())
}
