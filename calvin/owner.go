package calvin

import (
	"github.com/ordaindb/ordain/internal/engine/exec"
	"github.com/ordaindb/ordain/internal/engine/program"
)

// lockOwner is what takes locks as one: a conflict batch of cross-shard
// transactions, or a local transaction that has to wait. It outlives its plan, so
// it numbers its keys by itself.
type lockOwner struct {
	txns []transaction
	keys []ownerKey
	// spans are the ranges that it locks on this vShard.
	spans []span
	rules exec.Rules
	// blocked counts its locks that are not yet granted. All that it waits for
	// because of a range count as one.
	blocked int
	// active is set once it has all its locks and nextReady has returned it.
	active bool
	// number rises along the list of owners. followers wait for this one because
	// of a range, and are in that order.
	number    uint64
	followers []*lockOwner
	// since is the clock at which it asked for its locks, or 0 if that is not known.
	since uint64
	// previous and next link the owners that hold or want locks, in log order.
	previous, next *lockOwner

	// participants lists the vShards of a batch, sorted.
	participants []uint16
	// reads has what the participants have read so far, this vShard too.
	reads []remoteReads
	// sentClock is the clock in this vShard's reads. The batch commits
	// above it.
	sentClock uint64
}

// beforeAll is the firstReader of the first transaction's deduplication entry.
// That is sent whatever else fits, since a retry must get its first outcome.
const beforeAll = -1

type ownerKey struct {
	vShard uint16
	access program.Access
	// firstReader is the first of the owner's transactions to read the key.
	firstReader int32
	// counted is set once the value counts toward the size of the reads.
	counted bool
	// planSlot is the key's slot in the plan that the owner came from.
	planSlot int32
	// lock is nil for a key of another vShard.
	lock *lockedKey
}

// isSent reports whether the key is in the reads that a vShard sends for the
// first covered transactions.
func (k *ownerKey) isSent(by uint16, covered int) bool {
	return k.vShard == by && k.access.Has(program.Reads) && int(k.firstReader) < covered
}

func (o *lockOwner) isBatch() bool { return o.txns[0].sequenced }

func (o *lockOwner) id() batchID {
	return batchID{epoch: o.txns[0].Epoch, position: o.txns[0].Position}
}

// addOwner adds the keys of an owner's transactions to the plan.
func (p *Plan) addOwner(members []Ordered, rules exec.Rules) (*lockOwner, error) {
	txns := make([]transaction, len(members))
	var access program.Access
	for i := range members {
		txns[i].init(&members[i])
		if err := p.addKeys(&txns[i]); err != nil {
			return nil, err
		}
		access |= txns[i].Access
	}
	if access.Has(program.NoQueue) {
		p.markQueued(txns)
	}
	return p.newOwner(txns, rules), nil
}

// newOwner takes over txns, whose slots are the plan's, and renumbers them.
func (p *Plan) newOwner(txns []transaction, rules exec.Rules) *lockOwner {
	mentions := 0
	for i := range txns {
		mentions += len(txns[i].Slots)
	}
	o := &lockOwner{txns: txns, rules: rules, keys: make([]ownerKey, 0, min(mentions, len(p.keys)))}
	slots := make([]int32, 0, mentions)
	for i := range txns {
		first := len(slots)
		o.participants = p.addParticipants(o.participants, &txns[i])
		o.spans = append(o.spans, txns[i].spansOn(p.self, p.routes)...)
		for n, access := range p.usesOf(&txns[i]) {
			planSlot := txns[i].Slots[n]
			k := &p.keys[planSlot]
			if k.owner != o {
				k.owner, k.slot = o, int32(len(o.keys))
				o.keys = append(o.keys, ownerKey{vShard: k.vShard, planSlot: planSlot})
			}
			own := &o.keys[k.slot]
			if access.Has(program.Reads) && !own.access.Has(program.Reads) {
				own.firstReader = int32(i)
			}
			own.access |= access
			slots = append(slots, k.slot)
		}
		txns[i].Slots = slots[first:]
	}
	if first := &txns[0]; len(first.DedupKey) > 0 {
		o.keys[first.Slots[len(first.Slots)-1]].firstReader = beforeAll
	}
	o.spans = coalesce(o.spans)
	return o
}
