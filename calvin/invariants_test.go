package calvin

import (
	"errors"
	"fmt"
	"slices"

	"github.com/ordaindb/ordain/internal/engine/program"
)

// findings collects the invariants that do not hold.
type findings []error

func (f *findings) require(holds bool, invariant string, args ...any) {
	if !holds {
		*f = append(*f, fmt.Errorf("it should hold that "+invariant, args...))
	}
}

// check verifies all that holds between two entries.
func (s *Scheduler) check() error {
	var f findings
	batches := 0
	for o := s.locks.first; o != nil; o = o.next {
		f.require(o.rules.Version <= s.version, "the state's version covers that of owner %d", o.number)
		if !o.isBatch() {
			f.require(!o.active, "local owner %d runs as soon as it has its locks", o.number)
			continue
		}
		batches++
		hasSent := slices.ContainsFunc(o.reads, func(r remoteReads) bool { return r.from == s.self })
		f.require(hasSent == o.active, "owner %d has sent its reads if and only if it has its locks", o.number)
		f.require(len(o.reads) < len(o.participants), "owner %d runs as soon as it has all reads", o.number)
		f.require(o.sentClock <= s.clock, "the clock has not gone back since owner %d sent its reads", o.number)
		f.require(s.exchange.batches[o.id()] == o, "the exchange knows owner %d", o.number)
		f.require(s.exchange.early[o.id()] == nil, "owner %d has taken its early reads", o.number)
	}
	f.require(batches == len(s.exchange.batches), "the exchange knows only batches that wait")
	f.require(len(s.writes) == 0 && len(s.exchange.drafts) == 0, "no write or draft outlasts its entry")
	f.require(s.firstExpiry <= s.lastExpiry, "the expiries are in order")
	return errors.Join(append(f, s.locks.check())...)
}

// check works the table out again from the list of owners, and compares.
func (t *lockTable) check() error {
	var f findings
	var owners, ranged []*lockOwner
	var last *lockOwner
	requests, wanted := map[*lockedKey][]lockRequest{}, map[*lockedKey]int{}
	waiting := 0
	for o := t.first; o != nil; last, o = o, o.next {
		f.require(o.previous == last && (last == nil || last.number < o.number), "owner %d is in its place in the list", o.number)
		owners = append(owners, o)
		waiting += len(o.txns)
		if len(o.spans) > 0 {
			ranged = append(ranged, o)
		}
		for _, k := range o.keys {
			if k.lock == nil {
				continue
			}
			requests[k.lock] = append(requests[k.lock], lockRequest{owner: o, exclusive: k.access.Has(program.Writes)})
			if !o.active && k.access.Has(program.Reads) {
				wanted[k.lock]++
			}
		}
	}
	f.require(t.last == last && t.waiting == waiting && slices.Equal(t.ranged, ranged), "the table's totals are those of its owners")
	f.require(len(t.keys) == len(requests), "the table has only keys that are locked")

	blocked, held := map[*lockOwner]int{}, 0
	for k, all := range requests {
		holders := 1
		for holders < len(all) && !all[0].exclusive && !all[holders].exclusive {
			holders++
		}
		f.require(t.keys[string(k.Key)] == k, "%q is in the table", k.Key)
		f.require(k.holders == holders && k.exclusive == all[0].exclusive, "the first to ask for %q hold it", k.Key)
		f.require(slices.Equal(k.queue, all[holders:]), "the others queue for %q in order", k.Key)
		f.require(k.wanted == wanted[k], "%q counts those who will read it", k.Key)
		f.require(!k.touched && k.Fetch == 0 && k.Written == 0, "%q keeps nothing of the last entry", k.Key)
		held += k.held
		for _, r := range all[holders:] {
			blocked[r.owner]++
		}
	}
	f.require(t.held == held && held <= maxHeldBytes, "the values that are kept are counted and bounded")

	for i, o := range owners {
		for _, earlier := range slices.Backward(owners[:i]) {
			if spansConflict(o.spans, earlier.spans) || o.covers(earlier) || earlier.covers(o) {
				f.require(slices.Contains(earlier.followers, o), "owner %d follows the latest that it meets in a range", o.number)
				blocked[o]++
				break
			}
		}
		f.require(o.blocked == blocked[o], "owner %d counts what it waits for", o.number)
		f.require(o.active == (o.blocked == 0), "owner %d is active if and only if it has its locks", o.number)
	}
	return errors.Join(f...)
}
