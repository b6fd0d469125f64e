package calvin

import (
	"maps"
	"slices"

	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/platform/format"
	"github.com/ordaindb/ordain/internal/platform/wire"
)

// Sequencer turns epochs of cross-shard transactions into a sub-batch for
// each participating vShard.
type Sequencer struct {
	planner
	outbox Outbox
	// version is the highest of the entries applied so far.
	version format.Version
}

// NewSequencer returns the Sequencer of a new database.
func NewSequencer(routes *routing.Table) *Sequencer {
	return &Sequencer{planner: planner{self: SequencerID, routes: routes}, outbox: Outbox{self: SequencerID}, version: format.V1}
}

// Outbox implements Machine.
func (s *Sequencer) Outbox() *Outbox { return &s.outbox }

// Use implements Machine. The sequencer runs nothing.
func (*Sequencer) Use(exec.Env) {}

// Apply implements Machine. The outcomes come later, from the vShards.
func (s *Sequencer) Apply(index uint64, p *Plan, _ Storage) ([]Outcome, error) {
	s.outbox.acknowledge(p.Acks)
	s.version = max(s.version, p.Version)
	subBatches := map[uint16][]byte{}
	encoded := make([]byte, 0, len(p.Requests)+4*len(p.txns)+4)
	var participants []uint16
	for _, batch := range conflictBatches(p) {
		encoded = wire.Uint(encoded[:0], len(batch))
		participants = participants[:0]
		for _, t := range batch {
			encoded = appendMember(encoded, t)
			participants = p.addParticipants(participants, t)
		}
		for _, to := range participants {
			if subBatches[to] == nil {
				// Most transactions have two participants.
				buffer := make([]byte, 0, max(len(encoded), 2*len(p.Requests)/s.routes.VShards())*9/8+64)
				subBatches[to] = appendSubBatchHeader(buffer, index, &p.rules)
			}
			subBatches[to] = append(subBatches[to], encoded...)
		}
	}
	for _, to := range slices.Sorted(maps.Keys(subBatches)) {
		s.outbox.add(to, subBatches[to])
	}
	return nil, nil
}

// conflictBatches joins the transactions that conflict, directly or through others.
// The batches, and the transactions in each, keep their order.
func conflictBatches(p *Plan) [][]*transaction {
	// A forest in which every root is the first transaction of its batch.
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
		for _, slot := range p.txns[i].Slots {
			switch {
			case !p.keys[slot].access.Has(program.Writes):
			case firstUser[slot] == 0:
				firstUser[slot] = i + 1
			default:
				join(i, firstUser[slot]-1)
			}
		}
	}
	if p.access.Has(program.Ranges) {
		joinByRanges(p, join)
	}
	members := make([][]*transaction, len(p.txns))
	for i := range p.txns {
		members[root(i)] = append(members[root(i)], &p.txns[i])
	}
	return slices.DeleteFunc(members, func(batch []*transaction) bool { return batch == nil })
}

// joinByRanges joins the transactions that conflict through a range. An epoch
// with very many ranges becomes one batch, which is cheaper than comparing them.
func joinByRanges(p *Plan, join func(i, j int)) {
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
			return anyConflicts(spans[i], p.keys[slot].stored, p.keys[slot].access.Has(program.Writes))
		}
		for j := 0; j < len(p.txns) && len(spans[i]) > 0; j++ {
			if spansConflict(spans[i], spans[j]) || slices.ContainsFunc(p.txns[j].Slots, meets) {
				join(i, j)
			}
		}
	}
}
