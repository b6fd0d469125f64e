package calvin

import (
	"maps"
	"slices"

	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/platform/wire"
)

// AppendState implements Machine.
func (s *Sequencer) AppendState(b []byte) []byte {
	return s.mail.appendTo(append(b, byte(s.version)))
}

// RestoreSequencer returns the Sequencer that AppendState described. It points
// into state.
func RestoreSequencer(routes *routing.Table, state []byte) (*Sequencer, error) {
	in := wire.NewReader(state)
	version, err := readVersionByte(&in, "sequencer state")
	if err != nil {
		return nil, err
	}
	s := NewSequencer(routes)
	s.version = version
	s.mail.read(&in)
	return s, in.End()
}

// AppendState implements Machine. The lock table is left out: requesting the
// units' locks again, in order, gives the same one.
func (s *Scheduler) AppendState(b []byte) []byte {
	b = wire.Fixed(wire.Fixed(append(b, byte(s.version)), s.clock), s.digest)
	b = s.mail.appendTo(wire.Uint(wire.Uint(b, s.firstExpiry), s.lastExpiry))
	for u := s.locks.first; u != nil; u = u.next {
		b = u.rules.appendTo(wire.Bool(wire.Uint(append(b, byte(u.rules.Version)), u.txns[0].Epoch), u.isGroup()))
		b = wire.Uint(b, len(u.txns))
		for i := range u.txns {
			b = u.txns[i].AppendTo(wire.Uint(b, u.txns[i].Position))
		}
		// A group's can be worked out again, but a lone waiter's epoch is gone.
		b = appendContributions(wire.Bytes(b, u.txns[0].behind), u.reads)
	}
	var early []contribution
	for _, id := range slices.SortedFunc(maps.Keys(s.exchange.early), groupID.compare) {
		early = append(early, s.exchange.early[id]...)
	}
	return appendContributions(wire.Bool(b, false), early)
}

func appendContributions(b []byte, all []contribution) []byte {
	b = wire.Uint(b, len(all))
	for i := range all {
		b = all[i].appendTo(wire.Uint(b, all[i].from))
	}
	return b
}

func readContributions(in *wire.Reader) []contribution {
	var all []contribution
	for n := in.Count(); n > 0 && in.Err() == nil; n-- {
		all = append(all, readContribution(in, in.Uint16()))
	}
	return all
}

// RestoreScheduler returns the Scheduler that AppendState described. It points
// into state.
func RestoreScheduler(self uint16, routes *routing.Table, state []byte) (*Scheduler, error) {
	in := wire.NewReader(state)
	version, err := readVersionByte(&in, "scheduler state")
	if err != nil {
		return nil, err
	}
	s := NewScheduler(self, routes)
	s.version = version
	s.clock, s.digest, s.firstExpiry, s.lastExpiry = in.Fixed(), in.Fixed(), in.Uint64(), in.Uint64()
	s.mail.read(&in)
	for {
		// Each starts with the version of its rules, and a 0 ends the list.
		version := format.Version(in.Byte())
		if version == 0 {
			break
		}
		if version > s.version {
			return nil, wire.ErrMalformed
		}
		if err := s.restoreUnit(&in, version); err != nil {
			return nil, err
		}
	}
	for _, c := range readContributions(&in) {
		s.exchange.early[c.group] = append(s.exchange.early[c.group], c)
	}
	return s, in.End()
}

func (s *Scheduler) restoreUnit(in *wire.Reader, version format.Version) error {
	epoch, sequenced, limits := in.Uint64(), in.Bool(), readLimits(in)
	members, behind, reads := readMembers(in, epoch, sequenced), in.Bytes(), readContributions(in)
	if err := in.Err(); err != nil {
		return err
	}
	p := s.newPlan()
	u, err := p.addUnit(members, Rules{Version: version, Limits: limits})
	if err != nil {
		return err
	}
	if !sequenced && !slices.Equal(u.participants, []uint16{s.self}) {
		return wire.ErrMalformed
	}
	if u.reads = reads; len(behind) > 0 {
		u.txns[0].behind = behind
	}
	u.bind(s.locks.enter(p))
	s.locks.request(u)
	if sequenced {
		s.exchange.groups[u.id()] = u
	}
	// A group that has its locks had them before, and has contributed.
	if s.locks.nextReady() != nil {
		own := slices.IndexFunc(reads, func(c contribution) bool { return c.from == s.self })
		if own < 0 {
			return wire.ErrMalformed
		}
		u.sentClock = reads[own].clock
	}
	s.locks.endEntry()
	s.Recycle(p)
	return nil
}

// NewSchedulerAt returns the Scheduler of a vShard that is filled from a
// backup taken at clock, with values that expire up to lastExpiry.
func NewSchedulerAt(self uint16, routes *routing.Table, clock, lastExpiry uint64) *Scheduler {
	s := NewScheduler(self, routes)
	s.clock = clock
	if lastExpiry > clock {
		s.firstExpiry, s.lastExpiry = clock+1, lastExpiry
	}
	return s
}
