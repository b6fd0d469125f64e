package calvin

import (
	"maps"
	"slices"

	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/platform/wire"
)

// AppendState implements Machine.
func (s *Sequencer) AppendState(b []byte) []byte {
	b = append(b, byte(s.version))
	return s.outbox.appendTo(b)
}

// RestoreSequencer returns the Sequencer that AppendState described. It points
// into state.
func RestoreSequencer(routes *routing.Table, state []byte) (*Sequencer, error) {
	in := wire.NewReader(state)
	version, err := readFormatVersion(&in, "sequencer state")
	if err != nil {
		return nil, err
	}
	s := NewSequencer(routes)
	s.version = version
	s.outbox.read(&in)
	return s, in.End()
}

// endOfOwners ends the list of lock owners, each of which starts with its version.
const endOfOwners = 0

// AppendState implements Machine. The lock table is left out: requesting the
// owners' locks again, in order, gives the same one.
func (s *Scheduler) AppendState(b []byte) []byte {
	b = append(b, byte(s.version))
	b = wire.Fixed(b, s.clock)
	b = wire.Fixed(b, s.digest)
	b = wire.Uint(b, s.firstExpiry)
	b = wire.Uint(b, s.lastExpiry)
	b = s.outbox.appendTo(b)
	for o := s.locks.first; o != nil; o = o.next {
		b = o.appendTo(b)
	}
	b = append(b, endOfOwners)
	var early []remoteReads
	for _, id := range slices.SortedFunc(maps.Keys(s.exchange.early), batchID.compare) {
		early = append(early, s.exchange.early[id]...)
	}
	return appendReadsList(b, early)
}

func (o *lockOwner) appendTo(b []byte) []byte {
	b = append(b, byte(o.rules.Version))
	b = wire.Uint(b, o.txns[0].Epoch)
	b = wire.Bool(b, o.isBatch())
	b = appendLimits(b, &o.rules.Limits)
	b = wire.Uint(b, len(o.txns))
	for i := range o.txns {
		b = appendMember(b, &o.txns[i])
	}
	// A batch's can be worked out again, but a local transaction's epoch is gone.
	b = wire.Bytes(b, o.txns[0].Behind)
	return appendReadsList(b, o.reads)
}

func appendReadsList(b []byte, all []remoteReads) []byte {
	b = wire.Uint(b, len(all))
	for i := range all {
		b = wire.Uint(b, all[i].from)
		b = all[i].appendTo(b)
	}
	return b
}

func readReadsList(in *wire.Reader) []remoteReads {
	var all []remoteReads
	for n := in.Count(); n > 0 && in.Err() == nil; n-- {
		from := in.Uint16()
		all = append(all, readRemoteReads(in, from))
	}
	return all
}

// RestoreScheduler returns the Scheduler that AppendState described. It points
// into state.
func RestoreScheduler(self uint16, routes *routing.Table, state []byte) (*Scheduler, error) {
	in := wire.NewReader(state)
	version, err := readFormatVersion(&in, "scheduler state")
	if err != nil {
		return nil, err
	}
	s := NewScheduler(self, routes)
	s.version = version
	s.clock = in.Fixed()
	s.digest = in.Fixed()
	s.firstExpiry = in.Uint64()
	s.lastExpiry = in.Uint64()
	s.outbox.read(&in)
	for first := in.Byte(); first != endOfOwners; first = in.Byte() {
		if err := s.restoreOwner(&in, format.Version(first)); err != nil {
			return nil, err
		}
	}
	for _, r := range readReadsList(&in) {
		s.exchange.early[r.batch] = append(s.exchange.early[r.batch], r)
	}
	return s, in.End()
}

func (s *Scheduler) restoreOwner(in *wire.Reader, version format.Version) error {
	epoch := in.Uint64()
	sequenced := in.Bool()
	rules := exec.Rules{Version: version, Limits: readLimits(in)}
	members := readMembers(in, epoch, sequenced)
	behind := in.Bytes()
	reads := readReadsList(in)
	if in.Err() != nil || version > s.version {
		return wire.ErrMalformed
	}
	p := s.newPlan()
	o, err := p.addOwner(members, rules)
	if err != nil {
		return err
	}
	isLocal := len(members) == 1 && slices.Equal(o.participants, []uint16{s.self})
	if !sequenced && !isLocal {
		return wire.ErrMalformed
	}
	o.reads = reads
	if len(behind) > 0 {
		o.txns[0].Behind = behind
	}
	o.bind(s.locks.enter(p))
	s.locks.request(o)
	s.unfinished += len(o.txns)
	if sequenced {
		s.exchange.batches[o.id()] = o
	}
	// An owner that has its locks had them before, so it has sent its reads.
	if s.locks.nextReady() != nil {
		own := slices.IndexFunc(reads, func(r remoteReads) bool { return r.from == s.self })
		if own < 0 {
			return wire.ErrMalformed
		}
		o.sentClock = reads[own].clock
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

// ContinueDigest makes a Scheduler from NewSchedulerAt go on from the digest of
// the vShard that it is a copy of.
func (s *Scheduler) ContinueDigest(digest uint64) { s.digest = digest }
