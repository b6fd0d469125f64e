package calvin

import (
	"maps"
	"slices"

	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/platform/wire"
)

// Sequencer turns epochs of cross-shard transactions into a share for each
// participating vShard.
type Sequencer struct {
	planner
	mail Outbox
	// version is the highest of the entries applied so far.
	version format.Version
}

// NewSequencer returns the Sequencer of a new database.
func NewSequencer(routes *routing.Table) *Sequencer {
	return &Sequencer{planner: planner{self: SequencerID, routes: routes}, mail: Outbox{self: SequencerID}, version: format.V1}
}

// Outbox implements Machine.
func (s *Sequencer) Outbox() *Outbox { return &s.mail }

// Use implements Machine. The sequencer runs nothing.
func (*Sequencer) Use(Env) {}

// Apply implements Machine. The outcomes come later, from the vShards.
func (s *Sequencer) Apply(index uint64, p *Plan, _ Storage) ([]Outcome, error) {
	s.mail.acknowledge(p.Acks)
	s.version = max(s.version, p.Version)
	shares := map[uint16][]byte{}
	encoded := make([]byte, 0, len(p.Requests)+4*len(p.txns)+4)
	var participants []uint16
	for _, group := range fuse(p) {
		encoded, participants = wire.Uint(encoded[:0], len(group)), participants[:0]
		for _, t := range group {
			encoded = t.AppendTo(wire.Uint(encoded, t.Position))
			participants = p.addOwners(participants, t)
		}
		for _, to := range participants {
			if shares[to] == nil {
				// Most transactions have two participants.
				room := make([]byte, 0, max(len(encoded), 2*len(p.Requests)/s.routes.VShards())*9/8+64)
				shares[to] = appendShareHeader(room, index, &p.rules)
			}
			shares[to] = append(shares[to], encoded...)
		}
	}
	for _, to := range slices.Sorted(maps.Keys(shares)) {
		s.mail.post(to, shares[to])
	}
	return nil, nil
}

// fuse groups the transactions that conflict, directly or through others. The
// groups, and the transactions in each, keep their order.
func fuse(p *Plan) [][]*transaction {
	// A forest in which every root is the first transaction of its group.
	parent := make([]int, len(p.txns))
	root := func(i int) int {
		for parent[i] != i {
			parent[i] = parent[parent[i]]
			i = parent[i]
		}
		return i
	}
	join := func(i, j int) {
		a, b := root(i), root(j)
		parent[max(a, b)] = min(a, b)
	}
	firstUser := make([]int, len(p.keys)) // 1 + an index into txns, or 0
	for i := range p.txns {
		parent[i] = i
		for _, slot := range p.txns[i].slots {
			switch {
			case p.keys[slot].access&program.Writes == 0:
			case firstUser[slot] == 0:
				firstUser[slot] = i + 1
			default:
				join(i, firstUser[slot]-1)
			}
		}
	}
	if p.access&program.Ranges != 0 {
		fuseRanges(p, join)
	}
	members := make([][]*transaction, len(p.txns))
	for i := range p.txns {
		members[root(i)] = append(members[root(i)], &p.txns[i])
	}
	return slices.DeleteFunc(members, func(group []*transaction) bool { return group == nil })
}

// fuseRanges joins the transactions that conflict through a range. An epoch
// with very many ranges becomes one group, which is cheaper than comparing them.
func fuseRanges(p *Plan, join func(i, j int)) {
	const mostCompared = 64
	spans, total := make([][]span, len(p.txns)), 0
	for i := range p.txns {
		spans[i] = coalesce(p.txns[i].spans())
		total += len(spans[i])
	}
	for i := range p.txns {
		if total > mostCompared {
			join(0, i)
			continue
		}
		meets := func(slot int32) bool {
			return anyHas(spans[i], p.keys[slot].stored, p.keys[slot].access&program.Writes != 0)
		}
		for j := 0; j < len(p.txns) && len(spans[i]) > 0; j++ {
			if spansConflict(spans[i], spans[j]) || slices.ContainsFunc(p.txns[j].slots, meets) {
				join(i, j)
			}
		}
	}
}

// share is the part of a sequencer epoch that concerns one vShard.
type share struct {
	rules  Rules
	groups [][]Ordered
}

// versionFollows starts a sub-batch of version 2 or later. One of version 1
// starts with its epoch, which is a log index and so never 0.
const versionFollows = 0

func appendShareHeader(b []byte, epoch uint64, rules *Rules) []byte {
	if rules.Version > format.V1 {
		b = append(b, versionFollows, byte(rules.Version))
	}
	b = wire.Uint(b, epoch)
	return rules.appendTo(b)
}

func decodeShare(body []byte) (share, error) {
	in := wire.NewReader(body)
	s := share{rules: Rules{Version: format.V1}}
	epoch := in.Uint64()
	if epoch == versionFollows {
		var err error
		if s.rules.Version, err = readVersionByte(&in, "sub-batch"); err != nil {
			return share{}, err
		}
		epoch = in.Uint64()
	}
	s.rules.Limits = readLimits(&in)
	for in.Len() > 0 {
		s.groups = append(s.groups, readMembers(&in, epoch, true))
	}
	return s, in.Err()
}

// readMembers reads the transactions of a unit, of which there is at least one.
func readMembers(in *wire.Reader, epoch uint64, sequenced bool) []Ordered {
	n := in.Count()
	if n == 0 || n > MaxEpochRequests {
		in.Fail()
		return nil
	}
	members := make([]Ordered, 0, n)
	for ; n > 0 && in.Err() == nil; n-- {
		members = append(members, Ordered{Position: in.Uint32(), Request: ReadRequest(in), Epoch: epoch, Sequenced: sequenced})
	}
	return members
}
