package calvin

import (
	"bytes"
	"fmt"
	"hash/maphash"

	"github.com/ordaindb/ordain/internal/engine/keyspace"
	"github.com/ordaindb/ordain/internal/engine/program"
	"github.com/ordaindb/ordain/internal/engine/routing"
	"github.com/ordaindb/ordain/internal/platform/wire"
)

// Plan is a decoded entry with its keys worked out. It depends on no state, so
// it is made while the entry is still being written.
type Plan struct {
	Entry
	rules Rules
	txns  []transaction
	// groups and reads have an element for each letter, of whichever kind.
	groups [][]*unit
	reads  [][]contribution
	// access is the union of the epoch's transactions'.
	access program.Access
	// allAccess also covers the transactions of the sub-batches.
	allAccess program.Access

	keys  []planKey
	slots []int32
	// uses has what each of slots does with its key.
	uses  []program.Access
	table []int32 // open addressing: 1 + an index into keys, or 0
	arena []byte
	seed  maphash.Seed

	self   uint16
	routes *routing.Table
}

// planKey is one distinct key of a plan.
type planKey struct {
	stored []byte
	hash   uint64
	owner  uint16
	access program.Access
	// unit and slot number the key within the unit that was built last.
	unit *unit
	slot int32
}

// transaction is a request whose keys are numbered.
type transaction struct {
	Ordered
	// slots has one element for each mention of a key and, if there is a
	// record, a last one for that.
	slots []int32
	// firstUse is where its slots begin in the plan that it came from.
	firstUse int32
	// route is the hash of the first key, whose vShard is the transaction's home.
	route uint64
	// access and own are those of its program.Summary.
	access program.Access
	own    int32
	// behind is the key for which it fails rather than queue, if it does.
	behind []byte
	// oversize is set if its reads did not fit a contribution, so that it fails.
	oversize bool
}

// Keys yields the stored keys that the entry may touch on this vShard, and
// whether it needs the value of each. Storage numbers them in this order.
func (p *Plan) Keys(yield func(key []byte, read bool) bool) {
	for i := range p.keys {
		if k := &p.keys[i]; k.owner == p.self && !yield(k.stored, k.access&program.Reads != 0) {
			return
		}
	}
}

// Access returns the union of what the entry's transactions do, those of its
// sub-batches too.
func (p *Plan) Access() program.Access { return p.allAccess }

// Len returns the number of transactions in the entry's own epoch.
func (p *Plan) Len() int { return len(p.txns) }

const (
	// maxRecycledKeys keeps one huge epoch from holding its memory for ever.
	maxRecycledKeys = 16 << 10
	maxSparePlans   = 8
)

// planner makes plans and reuses their memory.
type planner struct {
	self   uint16
	routes *routing.Table
	spare  []*Plan
}

func (pl *planner) newPlan() *Plan {
	if n := len(pl.spare); n > 0 {
		p := pl.spare[n-1]
		pl.spare = pl.spare[:n-1]
		return p
	}
	return &Plan{self: pl.self, routes: pl.routes, seed: maphash.MakeSeed()}
}

// Recycle takes back a plan that the caller has finished with.
func (pl *planner) Recycle(p *Plan) {
	if len(pl.spare) == maxSparePlans || cap(p.slots) > 4*maxRecycledKeys || cap(p.arena) > 64*maxRecycledKeys {
		return
	}
	clear(p.txns)
	clear(p.keys)
	*p = Plan{txns: p.txns[:0], keys: p.keys[:0], slots: p.slots[:0], uses: p.uses[:0], table: p.table[:0], arena: p.arena[:0],
		seed: p.seed, self: p.self, routes: p.routes}
	pl.spare = append(pl.spare, p)
}

// Prepare decodes an entry. The plan points into data, which must not change.
// An error means that the log is damaged or from a later release.
func (pl *planner) Prepare(data []byte) (*Plan, error) {
	p := pl.newPlan()
	var err error
	if p.Entry, err = DecodeEntry(data); err != nil {
		return nil, err
	}
	p.rules = p.Entry.rules()
	p.resize(min(len(data)/8, 8*MaxEpochRequests))
	if err := p.addLetters(); err != nil {
		return nil, err
	}
	for in := wire.NewReader(p.Requests); in.Len() > 0; {
		p.txns = append(p.txns, transaction{Ordered: Ordered{Request: ReadRequest(&in), Position: uint32(len(p.txns))}})
		if err := in.Err(); err != nil {
			return nil, err
		}
		t := &p.txns[len(p.txns)-1]
		if err := p.addKeys(t); err != nil {
			return nil, err
		}
		if p.access |= t.access; pl.self != SequencerID && !p.isLocal(t) {
			return nil, fmt.Errorf("transaction %d has a key of another vShard: %w", t.Position, wire.ErrMalformed)
		}
	}
	if p.access&program.NoQueue != 0 {
		p.markQueued(p.txns)
	}
	return p, nil
}

func (p *Plan) isLocal(t *transaction) bool {
	if p.routes.VShards() == 1 {
		return true
	}
	var buffer [4]uint16
	owners := p.addOwners(buffer[:0], t)
	return len(owners) == 1 && owners[0] == p.self
}

// addOwners adds the vShards that t involves to a sorted set.
func (p *Plan) addOwners(set []uint16, t *transaction) []uint16 {
	set = routing.Include(set, p.routes.Owner(t.route))
	for _, slot := range t.slots {
		set = routing.Include(set, p.keys[slot].owner)
	}
	for _, s := range t.spans() {
		set = p.routes.AddOwners(set, s.Lower, s.Upper)
	}
	return set
}

// markQueued finds, among the transactions of an epoch or a group, those that
// would rather fail than follow an earlier one's write.
func (p *Plan) markQueued(txns []transaction) {
	written := map[int32]bool{}
	var cleared []span
	for i := range txns {
		t := &txns[i]
		t.accesses(func(key []byte, slot int32, _ program.Access) {
			if t.access&program.NoQueue != 0 && t.behind == nil && (written[slot] || anyHas(cleared, p.keys[slot].stored, false)) {
				t.behind = key
			}
		})
		if t.behind != nil {
			continue
		}
		t.accesses(func(_ []byte, slot int32, access program.Access) {
			written[slot] = written[slot] || access&program.Writes != 0
		})
		cleared = coalesce(append(cleared, t.spans()...))
	}
}

func (p *Plan) addLetters() error {
	if len(p.Messages) == 0 {
		return nil
	}
	p.groups, p.reads = make([][]*unit, len(p.Messages)), make([][]contribution, len(p.Messages))
	for i, l := range p.Messages {
		var err error
		if l.From == SequencerID {
			p.groups[i], err = p.addShare(l.Body)
		} else {
			p.reads[i], err = decodeContributions(l)
		}
		if err != nil {
			return fmt.Errorf("letter %d from %d: %w", l.Number, l.From, err)
		}
	}
	return nil
}

func (p *Plan) addShare(body []byte) ([]*unit, error) {
	share, err := decodeShare(body)
	if err != nil {
		return nil, err
	}
	units := make([]*unit, len(share.groups))
	for i, group := range share.groups {
		if units[i], err = p.addUnit(group, share.rules); err != nil {
			return nil, err
		}
	}
	return units, nil
}

// addKeys fills in what t has beside its request.
func (p *Plan) addKeys(t *transaction) error {
	first := len(p.slots)
	summary, err := program.Summarize(t.Code, func(key []byte, access program.Access) {
		start := p.reserve(1 + len(t.Tenant) + len(key))
		p.arena = keyspace.AppendKey(p.arena, t.Tenant, key)
		if k, added := p.intern(start, access); added {
			k.owner = p.routes.OwnerOf(key)
		}
	})
	if err != nil {
		return err
	}
	p.allAccess |= summary.Access
	if t.access, t.own = summary.Access, int32(summary.Own); p.routes.VShards() > 1 || len(t.DedupKey) > 0 {
		t.route = routing.Hash(summary.First)
	}
	if len(t.DedupKey) > 0 {
		// The same name on two vShards is two records, so the home is part of
		// what is looked up, though not of what is stored.
		start := p.reserve(4 + len(t.Tenant) + len(t.DedupKey))
		home := p.routes.Owner(t.route)
		p.arena = keyspace.AppendDedupKey(p.arena, t.Tenant, t.DedupKey)
		p.internAt(start, program.Reads|program.Writes, home)
	}
	t.slots, t.firstUse = p.slots[first:len(p.slots):len(p.slots)], int32(first)
	return nil
}

// reserve makes room for size bytes without moving the keys made so far.
func (p *Plan) reserve(size int) (start int) {
	if cap(p.arena)-len(p.arena) < size {
		p.arena = make([]byte, 0, max(size, min(2*cap(p.arena), 1<<20), 256))
	}
	return len(p.arena)
}

// anyOwner is the owner of a user's key that is not yet placed. Equal bytes
// imply an equal owner for those.
const anyOwner = 0xFFFF

func (p *Plan) intern(start int, access program.Access) (*planKey, bool) {
	return p.internAt(start, access, anyOwner)
}

// internAt gives a slot to the key at the arena's end, from start.
func (p *Plan) internAt(start int, access program.Access, owner uint16) (k *planKey, added bool) {
	if 2*len(p.keys) >= len(p.table) {
		p.resize(4 * len(p.keys))
	}
	p.uses = append(p.uses, access)
	stored := p.arena[start:len(p.arena):len(p.arena)]
	hash, mask := maphash.Bytes(p.seed, stored), uint64(len(p.table)-1)
	at := hash & mask
	for ; p.table[at] != 0; at = (at + 1) & mask {
		k = &p.keys[p.table[at]-1]
		if k.hash == hash && bytes.Equal(k.stored, stored) && (owner == anyOwner || owner == k.owner) {
			k.access |= access
			p.arena = p.arena[:start]
			p.slots = append(p.slots, p.table[at]-1)
			return k, false
		}
	}
	p.slots = append(p.slots, int32(len(p.keys)))
	p.keys = append(p.keys, planKey{stored: stored, hash: hash, access: access, owner: owner})
	p.table[at] = int32(len(p.keys))
	return &p.keys[len(p.keys)-1], true
}

func (p *Plan) resize(atLeast int) {
	size := 16
	for size < atLeast {
		size *= 2
	}
	p.table = append(p.table[:0], make([]int32, size)...)
	for i := range p.keys {
		at := p.keys[i].hash & uint64(size-1)
		for p.table[at] != 0 {
			at = (at + 1) & uint64(size-1)
		}
		p.table[at] = int32(i + 1)
	}
}

// usesOf returns what t, which came from p, does with each of its slots.
func (p *Plan) usesOf(t *transaction) []program.Access { return p.uses[t.firstUse:][:len(t.slots)] }

// accesses calls visit with each slot of t, its key, and what that mention does
// with it. The record's key is nil.
func (t *transaction) accesses(visit func(key []byte, slot int32, access program.Access)) {
	n := 0
	// The code was checked when its keys were numbered.
	_, _ = program.Walk(t.Code, func(key []byte, access program.Access) {
		visit(key, t.slots[n], access)
		n++
	})
	if len(t.DedupKey) > 0 {
		visit(nil, t.slots[n], program.Reads|program.Writes)
	}
}
