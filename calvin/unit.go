package calvin

import "github.com/ordaindb/ordain/internal/engine/program"

// unit is what takes locks as one: a group of cross-shard transactions, or a
// local transaction that has to wait. It outlives its plan, so it numbers its
// keys by itself.
type unit struct {
	txns []transaction
	keys []unitKey
	// spans are the ranges that it locks on this vShard.
	spans []span
	rules Rules
	// blocked counts its locks that are not yet granted. All that it waits for
	// because of a range count as one.
	blocked int
	// number rises along the list of units. followers wait for this one because
	// of a range, and are in that order.
	number    uint64
	followers []*unit
	// since is the clock at which it asked for its locks, or 0 if that is not known.
	since uint64
	// previous and next link the units that hold or want locks, in log order.
	previous, next *unit

	// participants lists the vShards of a group, sorted.
	participants []uint16
	// reads has what each participant contributed so far, this vShard too.
	reads []contribution
	// sentClock is the clock in this vShard's contribution. The group commits
	// above it.
	sentClock uint64
}

// beforeAll is the firstReader of the first transaction's record. That is
// contributed whatever else fits, since a retry must get its first outcome.
const beforeAll = -1

type unitKey struct {
	owner  uint16
	access program.Access
	// firstReader is the first of the unit's transactions to read the key.
	firstReader int32
	// counted is set once the value counts toward the contribution's size.
	counted bool
	// planSlot is the key's slot in the plan that the unit came from.
	planSlot int32
	// lock is nil for a key of another vShard.
	lock *lockedKey
}

func (u *unit) isGroup() bool { return u.txns[0].Sequenced }

func (u *unit) id() groupID { return groupID{epoch: u.txns[0].Epoch, position: u.txns[0].Position} }

// addUnit adds the keys of a unit's transactions to the plan.
func (p *Plan) addUnit(members []Ordered, rules Rules) (*unit, error) {
	txns := make([]transaction, len(members))
	var access program.Access
	for i := range members {
		txns[i].Ordered = members[i]
		if err := p.addKeys(&txns[i]); err != nil {
			return nil, err
		}
		access |= txns[i].access
	}
	if access&program.NoQueue != 0 {
		p.markQueued(txns)
	}
	return p.newUnit(txns, rules), nil
}

// newUnit takes over txns, whose slots are the plan's, and renumbers them.
func (p *Plan) newUnit(txns []transaction, rules Rules) *unit {
	mentions := 0
	for i := range txns {
		mentions += len(txns[i].slots)
	}
	u := &unit{txns: txns, rules: rules, keys: make([]unitKey, 0, min(mentions, len(p.keys)))}
	slots := make([]int32, 0, mentions)
	for i := range txns {
		first := len(slots)
		u.participants = p.addOwners(u.participants, &txns[i])
		u.spans = append(u.spans, txns[i].spansOn(p.self, p.routes)...)
		for n, access := range p.usesOf(&txns[i]) {
			planSlot := txns[i].slots[n]
			k := &p.keys[planSlot]
			if k.unit != u {
				k.unit, k.slot = u, int32(len(u.keys))
				u.keys = append(u.keys, unitKey{owner: k.owner, planSlot: planSlot})
			}
			own := &u.keys[k.slot]
			if access&^own.access&program.Reads != 0 {
				own.firstReader = int32(i)
			}
			own.access |= access
			slots = append(slots, k.slot)
		}
		txns[i].slots = slots[first:]
	}
	if first := &txns[0]; len(first.DedupKey) > 0 {
		u.keys[first.slots[len(first.slots)-1]].firstReader = beforeAll
	}
	u.spans = coalesce(u.spans)
	return u
}
